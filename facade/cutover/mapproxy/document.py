"""A mapproxy.yaml with the files that it includes, as values that know whether they were read."""

import html
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from pydantic import TypeAdapter, ValidationError

from facade.backends.http.secrets import HIDDEN
from facade.config.loading import decode_file
from facade.config.messages import fault_of
from facade.cutover.access_logs import printable
from facade.errors import ConfigError

VARIABLE = "\0"  # Stands on both sides of the name of a variable that the settings are to keep.
MARKED = re.compile(rf"{VARIABLE}(\w+){VARIABLE}")
_MOST_BYTES, _MOST_VALUES, _MOST_FILES, _DEEPEST = 16 << 20, 500_000, 1000, 64
_REFERENCE = re.compile(r"\$(\w+)|\$\{([^}]+)\}")
_ENTITY = re.compile(r"&(amp|lt|gt|quot|apos|#\d{1,7}|#x[\da-fA-F]{1,6});")
# Where another file's list replaces an included one. Any other is added to it.
_REPLACED = ("bbox", "tile_size", "max_output_pixels", "sources", "grids", "res")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # As in MapProxy: it takes more tabs.


@dataclass(eq=False)
class Node:
    """One value, with its place. A key that is not there gives a node without a value.

    Whatever takes a value marks it as read, so the rest is what has not been carried over.
    """

    value: Any
    file: str
    path: tuple[str, ...]
    is_read: bool = False
    notes: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return self.value is not None

    def __contains__(self, key: str) -> bool:
        return isinstance(self.value, dict) and key in self.value

    def __getitem__(self, key: str) -> "Node":
        found = self.mapping().get(key)
        return Node(None, self.file, (*self.path, key)) if found is None else found

    @property
    def place(self) -> str:
        # A comma in a password makes a key of the rest, between braces.
        keys = (HIDDEN if re.search("@|://", key) else key for key in self.path)
        dotted = ".".join(keys).replace(".[", "[")
        return fit_to_show(f"{self.file}: {dotted}" if dotted else self.file)

    @property
    def children(self) -> "list[Node]":
        value = self.value
        return [*value.values()] if isinstance(value, dict) else value if _is_list(value) else []

    def error(self, why: str) -> ConfigError:
        return ConfigError(f"{self.place}: {fit_to_show(why)}")

    def note(self, text: str) -> None:
        """Say how the facade differs here."""
        if text not in self.notes:
            self.notes.append(text)

    def accept(self) -> None:
        """Count all of it as carried over."""
        self.is_read = True
        for child in self.children:
            child.accept()

    def drop(self, consequence: str) -> None:
        """Say what follows from leaving all of it out."""
        self.accept()
        self.note(consequence)

    def mapping(self) -> "dict[str, Node]":
        if not isinstance(self.value, dict | None):
            raise self.error("expected keys and values")
        return self.value or {}

    def entries(self) -> "dict[str, Node]":
        """A mapping, which may be written as a list of mappings to keep its order."""
        parts = self.value if _is_list(self.value) else [self]
        return {key: node for part in parts for key, node in part.mapping().items()}

    def items(self) -> "list[Node]":
        """A list. A single value counts as a list of one."""
        return self.children if _is_list(self.value) else [self] if self else []

    def text(self, default: str = "", *, keeps_variables: bool = False) -> str:
        """The text, with the environment's variables filled in as MapProxy does, or marked."""
        if isinstance(self.value, dict | list):
            raise self.error("expected a single value")
        self.is_read = True

        def filled(found: re.Match[str]) -> str:
            if (name := found[1] or found[2]) not in os.environ:
                if found[2] or name.isupper():
                    self.note(
                        "names a variable that is not set, and so stays text. If MapProxy has "
                        "it, set it and import again"
                    )
                return found[0]
            if keeps_variables and name.isidentifier():
                return f"{VARIABLE}{name}{VARIABLE}"
            return os.environ[name]

        return _REFERENCE.sub(filled, str(self.value).replace(VARIABLE, "")) if self else default

    def prose(self, default: str = "") -> str:
        """A text for capabilities. MapProxy puts it into XML as it is, so people write &amp;."""
        return _ENTITY.sub(lambda found: html.unescape(found[0]), self.text(default)).strip()

    def texts(self) -> list[str]:
        return [item.text() for item in self.items()]

    def flag(self, default: bool = False) -> bool:
        if (word := self.text(str(default)).lower()) not in ("true", "false", "1", "0"):
            raise self.error("expected true or false")
        return word in ("true", "1")

    def number(self, default: float = 0) -> float:
        return self._number(self.text(str(default)))

    def numbers(self, count: int | None = None) -> list[float]:
        """A list of numbers, which may be one text with commas."""
        found = [self._number(word) for text in self.texts() for word in text.split(",")]
        if count and len(found) != count:
            raise self.error(f"expected {count} numbers")
        return found

    def checked(self, kind: Any, value: Any, consequence: str) -> Any:
        """The value if the settings take it as this kind; else None, and a note."""
        if fault := _fault(kind, value):
            self.drop(f"{fault}; {consequence}")
            return None
        return value

    def _number(self, word: str) -> float:
        try:
            number = float(word)
        except ValueError:
            number = math.nan
        if not abs(number) < 1e15:
            raise self.error("expected a number")
        return int(number) if number.is_integer() else number


def is_taken(kind: Any, value: Any) -> bool:
    """Whether the settings take the value as this kind."""
    return not _fault(kind, value)


def _fault(kind: Any, value: Any) -> str:
    try:
        TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        return fault_of(error.errors()[0])
    return ""


def first_of(*nodes: Node) -> Node:
    """The first that has a value, such as a cache's own before the global one."""
    return next(filter(None, nodes), nodes[0])


def fit_to_show(text: str) -> str:
    """The text on one line, without any login of a URL."""
    return re.sub(r"(?<=:/)/?[^/]+@", f"/{HIDDEN}@", printable(text))


class Document:
    """A whole set-up. Its relative paths start at the folder of the first file."""

    def __init__(self, path: Path) -> None:
        self._folder = path.absolute().parent
        self._values = self._files = 0
        self.root = self._load(path, ())
        self.globals = self.root["globals"]

    def path(self, text: str) -> Path:
        return self._folder / text

    def _load(self, path: Path, including: tuple[Path, ...]) -> Node:
        real = Path(os.path.realpath(path))
        if real in including:
            raise ConfigError(f"{fit_to_show(str(path))}: includes itself, through `base`")
        if len(including) > _DEEPEST or self._files >= _MOST_FILES:
            raise ConfigError(f"{fit_to_show(str(path))}: `base` includes too many files")
        self._files += 1
        own = self._read(path)
        if not isinstance(own.value, dict):
            raise own.error("expected keys and values, such as `layers:` and `sources:`")
        for name in own.value.pop("base").texts() if "base" in own else ():
            included = Path(os.path.normpath(path.parent / name))
            own = _merged(own, self._load(included, (*including, real)))
        return own

    def _read(self, path: Path) -> Node:
        whole = Node(None, str(path), ())
        try:
            if path.stat().st_size > _MOST_BYTES or not path.is_file():
                raise ConfigError(f"is no file of at most {_MOST_BYTES >> 20} MiB")
            text = decode_file(path.read_bytes()).rstrip("\x1a")
            self._values += _size(yaml.parse(text, _LOADER), _MOST_VALUES - self._values)
            return _node(yaml.load(text, _LOADER), whole.file, ())
        except OSError as error:
            raise whole.error(str(error.strerror)) from None
        except yaml.MarkedYAMLError as error:
            # What PyYAML quotes may be a password.
            problem = re.sub(r"""(tag|alias|anchor|handle) ['"].*""", r"\1", str(error.problem))
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = "; is it indented with a tab?" * ("cannot start any token" in problem)
            raise whole.error(f"line {line}: {problem}{hint}") from None
        except (yaml.YAMLError, ValueError, KeyError, AttributeError):
            raise whole.error("holds a character, a date or a number that YAML forbids") from None
        except ConfigError as error:
            raise whole.error(str(error)) from None


def _size(events: Iterator[yaml.Event], most: int) -> int:
    """How many values there are once each alias is spelled out. Raises ConfigError past `most`."""
    count = 0
    anchors: dict[str | None, tuple[int, int]] = {}  # Each one's values, and its depth.
    opened: list[tuple[str | None, int]] = []
    depths = [0]
    for event in events:
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            anchors[event.anchor] = most, 0  # For an alias inside itself.
            count += 1
            depths.append(0)
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), depths.pop() + 1
            anchors[anchor], depths[-1] = (count - before, depth), max(depths[-1], depth)
        elif isinstance(event, yaml.AliasEvent):
            values, depth = anchors.get(event.anchor, (1, 0))
            count, depths[-1] = count + values, max(depths[-1], depth)
        elif isinstance(event, yaml.ScalarEvent):
            values = 1 + len(event.value) // 100
            count, anchors[event.anchor] = count + values, (values, 0)
        if count > most:
            raise ConfigError(f"has over {_MOST_VALUES} values, with its aliases and includes")
        if len(opened) + depths[-1] > _DEEPEST:
            raise ConfigError(f"is nested more than {_DEEPEST} deep")
    return count


def _is_list(value: object) -> bool:
    return isinstance(value, list)


def _node(value: Any, file: str, path: tuple[str, ...]) -> Node:
    if isinstance(value, dict):
        value = {str(key): _node(item, file, (*path, str(key))) for key, item in value.items()}
    elif _is_list(value):
        names = (item.get("name") if isinstance(item, dict) else None for item in value)
        labels = (name if isinstance(name, str) else n for n, name in enumerate(names))
        value = [_node(v, file, (*path, f"[{k}]")) for k, v in zip(labels, value, strict=True)]
    return Node(value, file, path)


def _merged(own: Node, base: Node, key: str = "") -> Node:
    """What MapProxy makes of a value and the one at its place in an included file."""
    if not own and isinstance(base.value, dict | list):
        return base
    if isinstance(own.value, dict) and isinstance(base.value, dict):
        both = {k: _merged(v, base[k], k) for k, v in own.value.items() if k in base}
        own.value = base.value | own.value | both
    elif _is_list(own.value) and _is_list(base.value) and key == "layers":
        named = {_name(layer): layer for layer in reversed(own.value) if _name(layer)}
        pairs = [(named.pop(_name(layer), None), layer) for layer in base.value]
        taken = {ours for ours, _ in pairs}
        added = [layer for layer in own.value if layer not in taken]
        own.value = [_merged(ours, theirs) if ours else theirs for ours, theirs in pairs] + added
    elif _is_list(own.value) and _is_list(base.value) and key not in _REPLACED:
        own.value = base.value + own.value if own.value else None
    return own


def _name(layer: Node) -> str:
    return str(layer["name"].value) if "name" in layer else ""
