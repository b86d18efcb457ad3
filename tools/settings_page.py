"""Writes docs/settings.md from the settings' schema, around the prose in settings.md.j2."""

import json
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, Template

from facade.config.backend import SHARED
from facade.config.schema import json_schema

PAGE = Path(__file__).parents[1] / "docs/settings.md"


class Tables:
    """The page's tables of keys, and the keys that none has listed yet."""

    def __init__(self) -> None:
        schema = json_schema()
        self._sections = {"Settings": schema, **schema["$defs"]}
        self.unlisted = {
            (name, key)
            for name, section in self._sections.items()
            for key in section["properties"]
            if not (name == "LayerSettings" and key in SHARED)  # The backend's row marks those.
        }

    def __call__(
        self, section: str, first: str = "", last: str = "", under: str = "", but: str = ""
    ) -> str:
        """A section's keys from `first` to `last`, without those in `but`, which others show."""
        keys = [*self._sections[section]["properties"]]
        chosen = keys[keys.index(first or keys[0]) : keys.index(last or keys[-1]) + 1]
        self.unlisted -= {(section, key) for key in but.split()}
        lines = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
        for (default, meaning), rows in groupby(
            self._rows(section, chosen, under), lambda r: r[1:]
        ):
            lines.append(f"| {', '.join(row[0] for row in rows)} | {default} | {meaning} |")
        return "\n".join(lines).replace("|  |", "| |")

    def text(self, section: str, key: str) -> str:
        """The description of a key whose own keys have a table."""
        self.unlisted.remove((section, key))
        return str(self._sections[section]["properties"][key]["description"])

    def _rows(self, section: str, keys: list[str], prefix: str) -> Iterator[tuple[str, str, str]]:
        keys = [key for key in keys if (section, key) in self.unlisted]  # A clip holds clips.
        self.unlisted -= {(section, key) for key in keys}
        for key in keys:
            own = self._sections[section]["properties"][key]
            meaning, _, default = own["description"].partition(" Default: ")
            if key in self._sections[section].get("required", ()):
                default = "required"
            mark = " †" * (section == "BackendSettings" and key in SHARED)
            meaning = re.sub(r"docs/(\S+\.md)(#[\w-]+)?", r"[\1](\1\2)", meaning).removesuffix(".")
            yield f"`{prefix}{key}`{mark}", default.removesuffix(".") or _shown(own), meaning
            if inner := _inner(own):
                names = [*self._sections[inner[0]]["properties"]]
                yield from self._rows(inner[0], names, f"{prefix}{key}{inner[1]}.")


def _inner(key: dict[str, Any]) -> tuple[str, str] | None:
    """The section under a key, unless it has a table of its own, and any step that leads to it."""
    found = re.search(r'("additionalProperties".*?)?#/\$defs/(\w+)', json.dumps(key))
    if not found or found[2] in ("LayerSettings", "FilesSettings"):
        return None
    return found[2], ".NAME" if found[1] else ""


def _shown(key: dict[str, Any]) -> str:
    if "default" not in key:
        return ""
    values = key["default"] if isinstance(key["default"], list) else [key["default"]]
    text = ", ".join(value if isinstance(value, str) else json.dumps(value) for value in values)
    return f"`[{text}]`" if len(values) > 1 else f"`{text}`"


def page() -> str:
    """The whole page. Raises ValueError if a key is in none of its tables."""
    prose, tables = Path(__file__).with_name("settings.md.j2").read_text(), Tables()
    text = Template(prose, undefined=StrictUndefined, keep_trailing_newline=True).render(
        keys=tables
    )
    if tables.unlisted:
        raise ValueError(f"settings.md.j2 has no table for {sorted(tables.unlisted)}")
    return text


if __name__ == "__main__":
    PAGE.write_text(page())
