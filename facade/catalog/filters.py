"""Which of a backend's layers the settings publish, and which of their entries match nothing."""

import difflib
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from facade.backends.service import RepairNote
from facade.catalog.groups import LayerGroups
from facade.catalog.names import safe_id
from facade.config import BackendSettings


def is_wanted(name: str, settings: BackendSettings) -> bool:
    """Whether `include` and `exclude` let the layer be published."""
    return _matches(name, settings.include) and not _matches(name, settings.exclude)


def published_names(
    offered: list[str], groups: LayerGroups, settings: BackendSettings, notes: list[RepairNote]
) -> list[str]:
    """The wanted layers, without those that would or might draw an excluded one."""
    excluded = {name for name in groups.names if _matches(name, settings.exclude)}
    names = []
    for name in (name for name in offered if is_wanted(name, settings)):
        drawn = groups.drawn_by(name) if settings.exclude else frozenset()
        if drawn is None:
            text = f"group {name!r}: its members are not known, so it may draw an excluded layer"
            notes.append(RepairNote("skipped", text))
        elif found := drawn & excluded:
            text = f"group {name!r}: it would draw an excluded layer, {min(found)!r}"
            notes.append(RepairNote("skipped", text))
        else:
            names.append(name)
    return names


def unmatched(names: Sequence[str], settings: BackendSettings) -> Iterator[RepairNote]:
    """A note for each entry of `include`, `exclude` and `layers` that matches none of the names."""
    for key in ("include", "exclude", "layers"):
        for entry in getattr(settings, key) if key in settings.model_fields_set else ():
            if entry in names or (key != "layers" and any(fnmatchcase(n, entry) for n in names)):
                continue
            text = f"{key}: {entry!r} matches no layer"
            if nearest := _nearest(entry, names, settings):
                text += f"; the nearest is {nearest!r}"
            if "," in entry and key != "layers":
                text += f"; for several, write [{entry}]"
            yield RepairNote("no effect", text)


def _matches(name: str, globs: Sequence[str]) -> bool:
    return any(name == glob or fnmatchcase(name, glob) for glob in globs)


def _nearest(entry: str, names: Sequence[str], settings: BackendSettings) -> str | None:
    """The layer's name that is most like the entry, which may be a collection's id by mistake."""
    spellings = {
        spelling.lower(): name
        for name in names
        for spelling in (name.rpartition(":")[2], settings.prefix + safe_id(name), name)
    }
    for cutoff in (0.6, 0):  # The first is much quicker among thousands of names.
        if found := difflib.get_close_matches(entry.lower(), spellings, 1, cutoff):
            return spellings[found[0]]
    return None
