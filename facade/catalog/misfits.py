"""The entries of the settings that do not fit what the backends have."""

import difflib
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase

from facade.backends.files.service import OpenFiles
from facade.backends.files.tile_files import FileFault
from facade.backends.service import RepairNote
from facade.catalog.collection import Collection, LayerCollection
from facade.catalog.names import nearest_id, safe_id
from facade.config import BackendSettings
from facade.config.access import AccessSettings
from facade.config.fields import matches
from facade.config.given_names import Bearer
from facade.config.legacy import PathSettings
from facade.config.settings import ServiceSettings


def unmatched_layers(names: Sequence[str], settings: BackendSettings) -> Iterator[RepairNote]:
    """A note for each entry of `include`, `exclude` and `layers` that matches none of the names."""
    for key in ("include", "exclude", "layers"):
        for entry in getattr(settings, key) if key in settings.model_fields_set else ():
            if entry in names or (key != "layers" and any(fnmatchcase(n, entry) for n in names)):
                continue
            text = f"{key}: {entry!r} matches no layer"
            text += _hint(_nearest_layer(entry, names, settings))
            if "," in entry and key != "layers":
                text += f"; for several, write [{entry}]"
            yield RepairNote("no effect", text)


def _nearest_layer(entry: str, names: Sequence[str], settings: BackendSettings) -> str | None:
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


def unmatched_rules(access: AccessSettings | None, ids: Sequence[str]) -> Iterator[str]:
    """A fault for each entry of a rule's `collections` or `except` that matches none of the ids."""
    for number, rule in enumerate(access.rules if access else ()):
        for key, entries in (("collections", rule.collections), ("except", rule.excepted)):
            for entry in (e for e in entries if not any(matches(id_, [e]) for id_ in ids)):
                hint = _hint(nearest_id(entry, ids))
                yield f"access.rules.{number}.{key}: {entry!r} matches no collection{hint}"
        if any(matches(id_, rule.collections) for id_ in ids) and not any(map(rule.grants, ids)):
            yield f"access.rules.{number}: its except leaves no collection"


def unmatched_paths(
    paths: Mapping[str, PathSettings], collections: Iterable[Collection], grid_ids: Container[str]
) -> Iterator[str]:
    """A line for each collection and each grid of `legacy.paths` that is not among these."""
    names = {name for c in collections for name in (c.id, c.given_name, c.layer.name)}
    for address, served in paths.items():
        if served.collection and served.collection not in names:
            yield f"legacy.paths.{address}: there is no collection {served.collection}"
        if served.grid not in grid_ids:
            yield f"legacy.paths.{address}: there is no grid {served.grid}"


def unmatched_order(settings: ServiceSettings, ids: Sequence[str]) -> Iterator[str]:
    """A line for each entry of `service.order` that is not among these ids."""
    for id_ in sorted(set(settings.order).difference(ids)):
        yield f"service.order: {id_!r} is no listed collection{_hint(nearest_id(id_, ids))}"


def _hint(nearest: str | None) -> str:
    return f"; the nearest is {nearest!r}" if nearest else ""


def name_clashes(
    given: Mapping[str, Bearer], layers: Iterable[LayerCollection]
) -> Iterator[tuple[str, RepairNote]]:
    """A note, after its backend's name, for each layer whose name or id is given to another."""
    for each in layers:
        own = Bearer(each.backend.name, each.layer.name)
        for word in dict.fromkeys([each.given_name or own.name, each.id]):
            if given.get(word, own) != own:
                text = f"in WMS, WMTS and TMS {word!r} stands for {given[word]}"
                yield each.backend.name, RepairNote("clash", f"{text}, not for layer {own.name!r}")


def notes_on_files(collections: Iterable[Collection]) -> Iterator[tuple[str, RepairNote]]:
    """What keeps the files under a collection from being of use, after its backend's name."""
    for each in collections:
        parts, is_composed = each.parts, not isinstance(each, LayerCollection)
        own = [a for a in parts[0].adoptions[:1] if a.is_of_composed == is_composed]
        backend, where = parts[0].backend.name, f"the files of {each.id!r}"
        if not own or (is_composed and own[0].files[0].name != each.id):
            continue
        if any(part.backend.settings.forward_headers for part in parts):
            text = f"{where}: with forward_headers, the backend must first let the client in"
            yield backend, RepairNote("no effect", text)
        elif any(part.ttl is None for part in parts):
            text = f"{where} are of use for just an hour after they were written; set `ttl`"
            yield backend, RepairNote("caching", text)
        for files in own[0].files:
            for kind, text in _notes_on(files):
                yield backend, RepairNote(kind, f"{where} at {files.settings.path}: {text}")


def _notes_on(files: OpenFiles) -> Sequence[RepairNote]:
    try:
        found = {each.layer.name: each.notes for each in files.current()}
    except FileFault as fault:
        return [RepairNote("skipped", str(fault))]
    tables = ", ".join([*found][:20])
    return found.get(files.name, [RepairNote("skipped", f"set `table` to one of {tables}")])
