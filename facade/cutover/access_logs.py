"""The requests in access logs, and who sent each."""

import codecs
import gzip
import io
import json
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, cast
from urllib.parse import quote

from facade.errors import BadRequest

UNKNOWN_CLIENT = "(unknown)"
_LONGEST_LINE, _LONGEST_NAME = 1 << 16, 80
_REQUEST_LINE = re.compile(r'(?:^|["\s])(GET|HEAD|POST) ((?:/|https?://)[^\s"]*)')
_OWN_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]{12}\+00:00")
# Our own line for a request that has no fields, as it is no old client's.
_OWN_LINE = re.compile(r"""(?:\] |"message": ")([A-Z]{3,7}) '(/[^']*)' (\d{3}) [\d.]+ ms""")
_ORIGIN = re.compile(r"(?i)https?://[^/?#]*")
_PEER = re.compile(r"(?<!\S)(\d{1,3}(?:\.\d{1,3}){3}|[\da-f]*:[\da-f]*:[\da-f:.]*)(?=[\s,])")
_FRAGMENT = re.compile(r"(?<!=)#[^&=]*$")
_ESCAPE = re.compile(r"\\(?:x([0-9A-Fa-f]{2})|(.))")
_TIME = re.compile(r"(\d\d)/(\w{3})/(\d{4}):(\d\d) ([+-])(\d\d)(\d\d)")
_PAST = {f"{s // 60:02}:{s % 60:02}": timedelta(seconds=s) for s in range(3600)}
_MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec"
_PRODUCT = re.compile(r"(?<![^\s;])[^\W\d][\w.+-]*(?: [^\W\d][\w.+-]*)*")
# Words that browsers, and programs with a browser inside, say for each other's sake.
_BORROWED = (
    *("Chrome", "Firefox", "Safari", "Mobile Safari", "Mobile"),
    *("Version", "Gecko", "AppleWebKit", "Mozilla"),
)


class LoggedRequest(NamedTuple):
    """One line of a log. `target` is the path and the query.

    `served_as` is the WMTS query that an address of `legacy.paths` stood for, in our own log.
    """

    method: str
    target: str
    client: str = UNKNOWN_CLIENT
    time: datetime | None = None
    status: int | None = None
    served_as: str = ""


def read_logs(
    paths: Iterable[str | Path], on_unread: Callable[[], object] = lambda: None
) -> Iterator[LoggedRequest]:
    """The requests in these files, of which `-` is standard input. Raises BadRequest."""
    for path in paths:
        try:
            for line in _lines(str(path)):
                if logged := logged_request(line):
                    yield logged
                elif line:
                    on_unread()
        except (OSError, EOFError, zlib.error) as error:
            reason = getattr(error, "strerror", None) or error
            raise BadRequest(f"{path} cannot be read: {reason}.") from None


def _lines(path: str) -> Iterator[str]:
    with ExitStack() as stack:
        source = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        raw = io.BufferedReader(cast("io.RawIOBase", source))
        stack.callback(raw.detach)
        if raw.peek(2).startswith(b"\x1f\x8b"):
            raw = io.BufferedReader(cast("io.RawIOBase", gzip.GzipFile(fileobj=raw)))
        is_wide = raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = io.TextIOWrapper(raw, "utf-16" if is_wide else "utf-8-sig", "replace")
        stack.callback(text.detach)
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE and not line.endswith("\n"):
                while (rest := text.readline(_LONGEST_LINE)) and not rest.endswith("\n"):
                    pass
                line = "?"  # No server takes such a request, and its start would mislead.
            yield line.strip()


def logged_request(line: str) -> LoggedRequest | None:
    """The request in a line of any known format; None if it has none."""
    if line[-1:] == "}" and (start := line.find('{"')) >= 0:
        with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
            return _of_own_log(json.loads(line[start:]), line[:start])
    if '] "' in line and (logged := _of_common_format(line)):
        return logged
    if (address := pasted_address(line)).lower().startswith(("/", "http://", "https://")):
        return LoggedRequest("GET", _target(address))
    if own := _OWN_LINE.search(line):
        return LoggedRequest(own[1], quote(own[2]), status=int(own[3]))
    if parts := _REQUEST_LINE.search(line):  # Of HAProxy, a load balancer or the like
        return LoggedRequest(parts[1], _target(parts[2]))
    return None


def pasted_address(text: str) -> str:
    """A URL or a query from a list or a document, as a client would send it."""
    text = text[1:-1] if text[:1] in "\"'" and text[:1] == text[-1:] else text
    return _FRAGMENT.sub("", text).replace("&amp;", "&")


def _of_common_format(line: str) -> LoggedRequest | None:
    """Also of the combined format, and of either with more fields before it or after it."""
    line = _ESCAPE.sub(_unescaped, line) if "\\" in line else line
    start, _, rest = line.partition('] "')
    request, numbers, referrer, _, program, _ = (rest + '"""""').split('"', 5)
    method, _, target = request.partition(" ")
    if not (method.isupper() and target.startswith(("/", "http://", "https://"))):
        return None
    peer, _, time = start.rpartition("[")
    status = int(numbers[1:4]) if numbers[1:4].isdecimal() else None
    client = _client(referrer, program) or _peer(peer)
    return LoggedRequest(method, _target(target), client, _moment(time), status)


def _of_own_log(fields: dict[str, Any], start: str) -> LoggedRequest:
    texts = [fields[name] for name in ("method", "target")]
    texts += [fields.get(name, "") for name in ("referrer", "user_agent", "served_as")]
    method, target, referrer, program, served_as = map(str, texts)
    written = _OWN_TIME.search(fields.get("time") or start)  # A journal puts more before it.
    time = written and datetime.fromisoformat(written[0])
    client = _client(referrer, program) or UNKNOWN_CLIENT
    return LoggedRequest(method, _target(target), client, time, int(fields["status"]), served_as)


def _target(text: str) -> str:
    start, mark, _ = text.rpartition(" HTTP/")
    text = start if mark else text
    if not text.startswith("/") and (origin := _ORIGIN.match(text)):
        text = "/" + text[origin.end() :].removeprefix("/")
    return text


def _unescaped(escape: re.Match[str]) -> str:
    """As a URL has what nginx writes as `\\xC3`, and Apache as `\\"`."""
    return f"%{escape[1]}" if escape[1] else quote(escape[2])


def _moment(text: str) -> datetime | None:
    if (hour := _hour(text[:14] + text[20:])) and (past := _PAST.get(text[15:20])) is not None:
        return hour + past
    with suppress(ValueError, OverflowError):  # nginx's $time_iso8601
        return datetime.fromisoformat(text).astimezone(UTC)
    return None


@lru_cache(256)
def _hour(text: str) -> datetime | None:
    """Without strptime, whose months are those of the locale."""
    if not (found := _TIME.fullmatch(text)):
        return None
    day, month, year, hour, sign, hours, minutes = found.groups()
    with suppress(ValueError, OverflowError):
        zone = timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
        number = _MONTHS.index(month.title()) // 3 + 1
        return datetime(int(year), number, int(day), int(hour), tzinfo=zone).astimezone(UTC)
    return None


def _client(referrer: str, user_agent: str) -> str:
    """The referring site, else the program; blank if neither is known."""
    host = referrer.partition("://")[2].partition("/")[0]
    return (host and _site(host[:300])) or _program(user_agent[:300])


@lru_cache(4096)
def _site(host: str) -> str:
    return host.partition("?")[0].partition("#")[0].rpartition("@")[2].lower()[:_LONGEST_NAME]


@lru_cache(4096)
def _program(user_agent: str) -> str:
    """The program's name without its version, so that an update makes no new client."""
    robot = re.search(r"compatible; ?([^;)]*)", user_agent)
    text = robot[1] if robot else re.sub(r"\([^)]*\)", ";", user_agent)
    names: list[str] = _PRODUCT.findall(text)
    own = [name for name in names if name not in _BORROWED]
    return next(iter(own or sorted(names, key=_BORROWED.index)), "")[:_LONGEST_NAME]


def _peer(start: str) -> str:
    """The client's address or host name, which stands first unless the virtual host does."""
    found = _PEER.search(start[:200])
    first = start.partition(" ")[0].strip("-")
    return (found[1] if found else first[:_LONGEST_NAME]) or UNKNOWN_CLIENT


def printable(text: str) -> str:
    """Text from a log, without what would steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)
