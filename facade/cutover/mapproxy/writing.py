"""Settings as YAML that people like to keep: short lines, and a comment where a key needs one."""

import math
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import yaml

from facade.config.fields import NEVER
from facade.cutover.mapproxy.document import MARKED

_WIDTH = 100
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_HEADING = """\
# Imported from MapProxy. Try these settings with `ogc-facade check`.
# New tiles go to the facade's own store, which holds 2GB unless you say otherwise:
# cache: {dir: /var/cache/ogc-facade, max_size: 50GB}
"""
_SECTIONS = {
    "collections": "Layers of several sources, each from the bottom up.",
    "grids": "MapProxy's grids. The old tiles and addresses depend on every number here.",
    "legacy": "MapProxy's addresses.",
}
# Each is written once, where its key first is in a backend or a collection.
_COMMENTS = {
    "version": "As MapProxy asked. Without it, the newest is used.",
    "auth": "Write ${NAME} to take the password from the environment.",
    "cache": "MapProxy stored nothing of this.",
    "ttl": "How long a tile is fresh, old or new.",
    "client_ttl": "How long browsers may keep a tile.",
    "maps": "WMS maps are stitched from cached tiles.",
    "quality": "PNGs have a palette.",
    "include": "The server's other layers stay unpublished.",
    "background": "The server is asked for opaque pictures.",
    "queryable": "MapProxy gave no feature info.",
    "files": "MapProxy's cache, which is read in place and never changed.",
}


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None if data.isprintable() else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def as_yaml(settings: dict[str, Any], left_out: list[str]) -> str:
    """The settings, under a comment that names the layers which they lack."""
    lacking = textwrap.wrap(f"Layers that were left out: {', '.join(map(repr, left_out))}", 98)
    heading = _HEADING + "".join(f"# {line}\n" for line in lacking if left_out)
    parts, unsaid = [heading], dict(_COMMENTS)
    for key, value in _spelled(settings).items():
        lines = [f"# {_SECTIONS[key]}"] if key in _SECTIONS else []
        lines += _lines(key, value, "", unsaid if key in ("backends", "collections") else {})
        parts.append("\n".join(lines) + "\n")
    return "\n".join(parts)


def _spelled(value: Any, key: str = "") -> Any:
    """The value as the settings write it."""
    if isinstance(value, dict):
        return {name: _spelled(item, name) for name, item in value.items()}
    if isinstance(value, list):
        items = [_spelled(item) for item in value]
        return items[0] if key == "files" and len(items) == 1 else items
    if isinstance(value, str):
        # Our settings have no escape for ${, but the default of an unset variable gives one.
        text = value.replace("${", "${LITERAL_DOLLAR:-$}{")
        return MARKED.sub(r"${\1}", text)
    if key in ("ttl", "client_ttl") and value:
        unit = next(unit for unit, seconds in _UNITS.items() if value % seconds == 0)
        return "never" if key == "ttl" and value == NEVER else f"{value // _UNITS[unit]}{unit}"
    return value


def _lines(key: str, value: Any, indent: str, unsaid: dict[str, str]) -> Iterator[str]:
    is_setting = len(indent) in (4, 8)  # Between those are names.
    if is_setting and (comment := unsaid.pop(key, None)):
        yield f"{indent}# {comment}"
    start = f"{indent}{_flow(key)}:"
    is_bare = isinstance(value, str) and re.fullmatch(r"[A-Za-z]+:[!-~]*[\w}]", value)
    line = f"{start} {value if is_bare else _flow(value)}"
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    is_flat = not any(isinstance(part, dict) for part in parts)
    has_news = isinstance(value, dict) and len(indent) in (2, 6) and unsaid.keys() & value.keys()
    if not parts or (len(line) <= _WIDTH and is_flat and indent and not has_news):
        yield line
    elif isinstance(value, dict):
        yield start
        for name, item in value.items():
            yield from _lines(name, item, indent + "  ", unsaid)
    elif is_flat:
        rows = [f"{start} ["]
        for item in map(_flow, value):
            if len(rows[-1]) + len(item) >= _WIDTH and not rows[-1].endswith("["):
                rows.append(f"{indent}  ")
            rows[-1] += f"{item}, "
        yield from (*map(str.rstrip, rows[:-1]), f"{rows[-1][:-2]}]")
    else:
        yield start
        for item in value:
            rows = [f"{indent}    {_flow(item)}"]
            if len(rows[0]) > _WIDTH and isinstance(item, dict):
                rows = [row for k, v in item.items() for row in _lines(k, v, f"{indent}    ", {})]
            yield from (f"{indent}  - {rows[0].lstrip()}", *rows[1:])


def _flow(value: Any) -> str:
    """A value on one line, which can stand between brackets."""
    text = yaml.dump(
        [value],
        Dumper=_Dumper,
        default_flow_style=True,
        sort_keys=False,
        allow_unicode=True,
        width=math.inf,
    )
    return text.strip()[1:-1]
