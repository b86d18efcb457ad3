"""From a YAML file, as people save it, to validated settings."""

import codecs
import os
import re
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from yaml.constructor import ConstructorError

from facade.config.messages import explained
from facade.config.settings import Settings
from facade.errors import ConfigError

_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}]*))?\}")
COLOURS = ("transparent_color", "background")
_NEEDS_QUOTES = "a text that starts with ! or { needs quotes"
_TABS_THAT_INDENT_NOTHING = re.compile(r"^\t[ \t]*(?=[#\r]|$)", re.MULTILINE)
_INDENT_OR_TAB = re.compile(r"^[ \t]*[^\s#]|(?P<tab>\t)", re.MULTILINE)
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class _TextLoader(yaml.SafeLoader):
    """A YAML loader for settings.

    Leaves scalars as typed, so that `1.10`, `007` and `no` stay names; refuses repeated keys.
    """

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value!r} is repeated", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_TextLoader.yaml_implicit_resolvers = {
    initial: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for initial, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def load_settings(path: str | os.PathLike[str] | None) -> Settings:
    """Read and validate a settings file. Relative paths in it start at its folder."""
    path = Path(path or os.environ.get("FACADE_CONFIG") or "backends.yaml")
    try:
        settings = parse_settings(_read_yaml(decode_file(path.read_bytes())), path.parent)
        return settings.model_copy(update={"cache": settings.cache.from_file(path)})
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    except RecursionError:
        raise ConfigError(f"{path}: is nested too deeply, or holds itself by an alias") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def parse_settings(document: object, folder: Path = Path()) -> Settings:
    """Validated settings, with `${NAME}` filled in. Raises ConfigError."""
    if not isinstance(document, Mapping):
        raise ConfigError("expected keys and values, with at least `backends:`")
    try:
        return Settings.model_validate(_expand(document, ""), context={"folder": folder})
    except ValidationError as error:
        raise ConfigError(explained(error)) from None


def require_extra(setting: str, extra: str, *modules: str) -> None:
    """Raise ConfigError unless the modules that a setting needs are installed."""
    if not all(map(find_spec, modules)):
        raise ConfigError(f"{setting}: needs the `{extra}` extra: pip install '.[{extra}]'")


def decode_file(raw: bytes) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32."""
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else None
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    try:
        return raw.decode(marked or unmarked or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"line {line} is not UTF-8; save the file as UTF-8") from None


def _read_yaml(text: str) -> object:
    # Pasting from a web page turns indentation into no-break spaces.
    text = re.sub(r"(?m)^[ \xa0]+", lambda indent: " " * len(indent[0]), text)
    try:
        return yaml.load(_without_spacing_tabs(text.rstrip("\x1a")), _TextLoader)
    except yaml.MarkedYAMLError as error:
        # PyYAML's own message quotes the line, which may hold a secret.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if isinstance(error, ConstructorError):
            raise ConfigError(f"line {line}: {_NEEDS_QUOTES}") from None
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise ConfigError(f"line {line}: {error.problem}{hint}") from None
    except (ValueError, KeyError, AttributeError):  # As in `!!int x`.
        raise ConfigError(_NEEDS_QUOTES) from None
    except yaml.YAMLError:
        raise ConfigError("holds a control character, which YAML does not allow") from None


def _without_spacing_tabs(text: str) -> str:
    """The same YAML with spaces for the tabs between its tokens, where PyYAML takes none.

    Tabs in values stay. So do those that indent, which YAML forbids.
    """
    if "\t" not in text:
        return text
    text = _TABS_THAT_INDENT_NOTHING.sub("", text)
    spaced = _INDENT_OR_TAB.sub(lambda found: " " if found["tab"] else found[0], text)
    pieces, done = [], 0
    for token in yaml.scan(spaced, _TextLoader):
        if not isinstance(token, yaml.ScalarToken):
            continue
        assert token.start_mark and token.end_mark
        start, end = token.start_mark.index, token.end_mark.index
        if token.style in ("|", ">"):  # Its text begins below the line with this sign.
            start += len(text[start:end].splitlines()[0])
        value = text[start:end]
        if token.plain and "\t" in value:  # PyYAML takes that only in quotes.
            value = "'" + value.replace("'", "''") + "'"
        pieces += [spaced[done:start], value]
        done = end
    return "".join([*pieces, spaced[done:]])


def _expand(value: object, path: str) -> object:
    """Fill in environment variables, and drop keys that were left without a value."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            if key is None:
                raise ConfigError(f"{path}: a key needs a name, and null needs quotes".lstrip(": "))
            # To drop one of these would open what it was meant to close.
            if item is None and (path == "access.rules" or (path, key) == ("", "access")):
                raise ConfigError(f"{path}.{key}: needs a value".lstrip("."))
        return {
            key: _expand(item, f"{path}.{key}".lstrip("."))
            for key, item in value.items()
            # An unquoted #ffffff is a comment, which must not pass for no colour.
            if item is not None or path in ("backends", "collections") or key in COLOURS
        }
    if isinstance(value, list | tuple):
        return [_expand(item, path) for item in value]
    if not isinstance(value, str):
        return value

    def substitute(variable: re.Match[str]) -> str:
        name, default = variable.groups()
        if default is None and name not in os.environ:
            raise ConfigError(f"{path}: the environment variable {name} is not set")
        return os.environ.get(name) or default or ""

    return _VARIABLE.sub(substitute, value)
