"""From a backend's names to ids that fit a URL."""

import difflib
import re
from collections.abc import Container, Iterable


def safe_id(name: str) -> str:
    """The name, without what a path segment or a comma-separated list cannot carry."""
    return re.sub(r"[/,\x00-\x1f\x7f]|^\.(?=\.?$)", "_", name)


def unique_ids(names: Iterable[str]) -> dict[str, str]:
    """An id for each name. A name that needs no change keeps it."""
    ids = {name: safe_id(name) for name in names}
    taken = {name for name, id_ in ids.items() if name == id_}
    for name, id_ in ids.items():
        if name != id_:
            ids[name] = free_id(id_, taken)
            taken.add(ids[name])
    return ids


def nearest_id(unknown: str, ids: Iterable[str]) -> str | None:
    """The id that was most likely meant, if any is like it."""
    alike = difflib.get_close_matches(unknown, ids, 1) if len(unknown) <= 100 else []
    return alike[0] if alike else None


def free_id(wanted: str, taken: Container[str]) -> str:
    """The wanted id, or else the first of `wanted-2`, `wanted-3` ... that is not taken."""
    candidate, number = wanted, 1
    while candidate in taken:
        candidate = f"{wanted}-{(number := number + 1)}"
    return candidate
