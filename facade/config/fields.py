"""The kinds of value that settings take, each with its check.

Sizes and durations are read as people write them. What could be read in two ways is refused.
"""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from PIL import ImageColor
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    NonNegativeInt,
    ValidationInfo,
)

LEAST_SECRET = 16  # characters
NEVER = 1000 * 365 * 86400  # What `ttl: never` stands for, in seconds.
_LEAST_SIZE = 100_000
_NUMBER = r"(\d+(?:\.\d+)?|\.\d+)"
_SIZE = re.compile(_NUMBER + r" *(?:[kmgtpe]i?(?:b|bit)?|b|bit)?", re.IGNORECASE | re.ASCII)
_TERM = re.compile(_NUMBER + r" *([A-Za-z]+) *", re.ASCII)
# In much of the world, 2.500 is two thousand five hundred.
_GROUPED = re.compile(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?!\d)")
_SECONDS = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 7 * 86400),
}
# With these a client could choose layers, or make the backend fetch from a host of its choice.
_NEVER_FORWARDED = {
    *("service", "version", "request", "layers", "layer", "query_layers", "styles", "style"),
    *("bbox", "crs", "srs", "width", "height", "format", "transparent", "bgcolor", "time"),
    *("tilematrixset", "tilematrix", "tilerow", "tilecol", "map", "sld", "sld_body", "f"),
}


class Section(BaseModel):
    """The base of each part of the settings: frozen, and with no unknown keys.

    A text under a field describes it and any bare fields just above, in `schema` and in the manual.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
        allow_inf_nan=False,
    )


def like(pattern: str, wording: str) -> AfterValidator:
    """A check of a text by a pattern. Its message says what the text must do in plain words."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"must {wording}")
        return text

    return AfterValidator(check)


def _plain(text: str, example: str) -> str:
    text = " ".join(text.split())
    if "," in text or _GROUPED.search(text):
        raise ValueError(f"{text!r} can be read in two ways; write it like {example}")
    return text


def _size(value: object) -> object:
    text = _plain(str(value), "2.5GB or 2500MB") if isinstance(value, str | int | float) else ""
    if re.fullmatch(r"\d(_?\d){,20}(\.0)?", text):
        if 0 < (count := int(float(text))) < 10 * _LEAST_SIZE:
            raise ValueError(f"{text} would be so many bytes; add a unit, such as {text}MB")
        return count
    if len(text) > 40 or not _SIZE.fullmatch(text):
        raise ValueError("must be a size, such as 500MB or 2.5GB")
    return text


def _meant(size: ByteSize) -> ByteSize:
    if 0 < size < _LEAST_SIZE:
        raise ValueError(f"{size} bytes hold hardly a tile; the least is 100KB")
    return size


def readable_size(count: int) -> str:
    """A number of bytes as the commands and the log print it, such as 1.2 MB."""
    return ByteSize(count).human_readable(decimal=True, separator=" ")


def _seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = _plain(value, "1.5h or 90m")
    if re.fullmatch(r"[-+\d._]+(e[-+]?\d+)?", text, re.IGNORECASE):
        return text
    terms = _TERM.findall(text)
    # A capital M is a month to some.
    if (
        not terms
        or _TERM.sub("", text)
        or any(u == "M" or u.lower() not in _SECONDS for _, u in terms)
    ):
        raise ValueError("must be seconds, or a duration such as 90s, 10m, 1h or 7d")
    return round(sum(float(number) * _SECONDS[unit.lower()] for number, unit in terms), 3)


def seconds_of(text: str) -> float:
    """A duration, as the settings take it. Raises ValueError."""
    if not 0 <= (seconds := float(str(_seconds(text)))) < NEVER:
        raise ValueError("must be a duration such as 90s, 10m, 1h or 7d")
    return seconds


def _or_never(value: object) -> object:
    return NEVER if str(value).strip().lower() == "never" else value


def _http_url(text: str) -> str:
    try:
        parts = urlsplit(text := text.strip())
    except ValueError:  # Its message may quote a password.
        parts = urlsplit("")
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("must be an http:// or https:// URL")
    try:
        _ = parts.port
    except ValueError:
        raise ValueError("has a port that is not a number up to 65535") from None
    return text


def is_tilejson(url: str) -> bool:
    """Whether the setting `xyz` names a document: it has no placeholder, in anybody's spelling."""
    return not re.search(r"\{[\w-]+(:\w+)?\}|%7B[\w-]+%7D|%\(\w+\)", url, re.IGNORECASE)


def is_template(url: str) -> bool:
    """Whether a URL has all the placeholders that name a tile."""
    return "{quadkey}" in url or ("{z}" in url and "{x}" in url and ("{y}" in url or "{-y}" in url))


def _template(text: str) -> str:
    plain = re.sub(r"\{(z|x|-?y):\w+\}", r"{\1}", text)
    if not (is_template(plain) or "{bbox}" in text or "{tc}" in text or is_tilejson(text)):
        raise ValueError(
            "must hold {z}, {x} and {y} (or {-y} for rows from the bottom), or {quadkey}, {bbox} "
            "or {tc}; or be the URL of a TileJSON"
        )
    return text


def matches(name: str, globs: Iterable[str]) -> bool:
    """Whether a name is among these names and patterns."""
    return any(name == glob or fnmatchcase(name, glob) for glob in globs)


def _collection_id(text: str) -> str:
    if re.search(r"[/,\\?#%\s\x00-\x1f\x7f]", text) or not text.strip("."):
        raise ValueError("must be an id that fits a URL: no space, and none of / , \\ ? # %")
    return text


def _crs_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z]+:\w+", text := text.strip()):
        raise ValueError("must be a code such as EPSG:25832")
    return text.upper()


def _redis_url(text: str) -> str:
    hosts = text.rpartition("@")[2].partition("?")[0]
    if not text.startswith(("redis://", "rediss://", "unix://")) or re.search(r":\d+[,;]", hosts):
        raise ValueError(
            "must be a redis://, rediss:// or unix:// URL of one server; "
            "Sentinel and Cluster are not supported"
        )
    return text


def _s3_url(text: str) -> str:
    text, part = text.strip().rstrip("/"), r"(?!\.+(?:/|$))[\w.=-]+"
    if not re.fullmatch(rf"s3://[a-z0-9][a-z0-9._-]+[a-z0-9](/{part})*", text, re.ASCII):
        raise ValueError(
            "must be like s3://bucket/prefix, with the bucket in lower case, and only letters, "
            "digits and . _ = - / in the prefix; a server's address goes in s3_endpoint"
        )
    return text


def _endpoint(text: str) -> str:
    if not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w./~-]*)?", text, re.ASCII):
        raise ValueError("must be like https://host:port, with no user, password or query")
    return text.rstrip("/")


def is_of_dimension(parameter: str) -> bool:
    """Whether a WMS takes a dimension's value from this parameter."""
    return bool(re.fullmatch(r"time|elevation|dim_.+", parameter.lower()))


def is_of_resolution(parameter: str) -> bool:
    """Whether a WMS takes its resolution from this parameter."""
    return parameter.lower() in ("dpi", "map_resolution", "format_options")


def _fixable(name: str) -> str:
    if not (is_of_resolution(name) or is_of_dimension(name)):
        raise ValueError("is no dimension and no resolution; write the server's own in its URL")
    return name


def _forwardable(name: str) -> str:
    if name.lower() in _NEVER_FORWARDED:
        raise ValueError(f"{name} cannot be left to clients")
    return name


def _header_value(text: str) -> str:
    if not re.fullmatch(r"[\t -~\xa0-\xff]*", text := text.strip()):
        raise ValueError("must be one line of Latin-1 text")
    return text


def _extent(box: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    west, south, east, north = box
    if not (abs(west) <= 180 and abs(east) <= 180 and -90 <= south <= north <= 90):
        raise ValueError("must be west, south, east, north in degrees")
    return box


def _colour(value: object) -> tuple[int, ...]:
    text = "" if value is None else str(value).strip().lower()
    if digits := re.fullmatch(r"(?:#|0x)?([0-9a-f]{6})|#([0-9a-f]{3})", text):
        return ImageColor.getrgb(f"#{digits[1] or digits[2]}")
    if text in ImageColor.colormap:
        return ImageColor.getrgb(text)
    raise ValueError('must be a colour such as "#ffffff", in quotes, or a name such as white')


def _background(value: object) -> str:
    return "server" if value == "server" else "0x{:02X}{:02X}{:02X}".format(*_colour(value))


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("must be a path")
    if (first := str(path).partition("/")[0]).startswith("~"):
        try:
            home = Path(first).expanduser()
        except RuntimeError:
            raise ValueError(f"no home folder is known for {first}; write the whole path") from None
        if first != "~" and not home.is_dir():
            raise ValueError(f"{first} is {home}, which does not exist; write the whole path")
    return (folder / path.expanduser()).absolute()


def _some_room(size: ByteSize) -> ByteSize:
    if not size:
        raise ValueError("must be at least 100KB; to store nothing, give backends `cache: false`")
    return size


def _token(text: str) -> str:
    if len(text := text.strip()) < LEAST_SECRET or not re.fullmatch(r"[!-~]+", text):
        raise ValueError(f"must be at least {LEAST_SECRET} ASCII characters, with no space")
    return text


def existing(path: Path) -> Path:
    """The path, if something is there. Raises ValueError."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise ValueError(f"{path} does not exist") from None
    except OSError as error:
        raise ValueError(f"{path!s:.300} cannot be read ({error.strerror})") from None
    return path


one_or_many = BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])
# A validator's second argument is what it takes, for the JSON Schema.
_Amount = Annotated[str, Field(pattern=r"^ *\+?[\d.]")]
in_seconds = BeforeValidator(_seconds, _Amount)
Size = Annotated[ByteSize, BeforeValidator(_size, _Amount), AfterValidator(_meant)]
Url = Annotated[str, AfterValidator(_http_url)]
Names = Annotated[tuple[str, ...], one_or_many]
Location = Annotated[Path, AfterValidator(_beside_settings)]
File = Annotated[Location, AfterValidator(existing)]
CollectionId = Annotated[str, AfterValidator(_collection_id)]
plain_word = like(r"[A-Za-z0-9_-]+", "hold only ASCII letters, digits, _ and -")
HeaderName = Annotated[str, plain_word]
CrsName = Annotated[str, AfterValidator(_crs_name)]
CrsNames = Annotated[tuple[CrsName, ...], one_or_many]
Lifetime = Annotated[NonNegativeInt, in_seconds]
LongLifetime = Annotated[Lifetime, BeforeValidator(_or_never, _Amount | Literal["never"])]
UrlTemplate = Annotated[Url, AfterValidator(_template)]
RedisUrl = Annotated[str, AfterValidator(_redis_url)]
S3Url = Annotated[str, AfterValidator(_s3_url)]
Endpoint = Annotated[Url, AfterValidator(_endpoint)]
ForwardableParameter = Annotated[str, AfterValidator(_forwardable)]
FixedParameter = Annotated[str, AfterValidator(_fixable)]
HeaderValue = Annotated[str, AfterValidator(_header_value)]
BearerToken = Annotated[str, AfterValidator(_token)]
Extent = Annotated[tuple[float, float, float, float], AfterValidator(_extent)]
OptionalRgb = Annotated[tuple[int, int, int] | None, BeforeValidator(_colour, str)]
Background = Annotated[str | None, BeforeValidator(_background, str)]
NonZeroSize = Annotated[Size, AfterValidator(_some_room)]
