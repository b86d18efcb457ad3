"""What differs between two documents, such as feature info: structure, values and coordinates."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from html import unescape
from itertools import zip_longest
from typing import Any

from facade.backends.featureinfo.from_text import read_html
from facade.backends.xml import Element, parse_xml, strip_namespaces
from facade.cutover.replay.differences import Cause, Difference
from facade.errors import BackendError

# Each value of a document, under its path. A path's steps are names, and places in lists.
Path = tuple[str | int, ...]
Leaves = dict[Path, Any]
_FEATURES = re.compile("(?i)(feature|member)s?$")
_VOLATILE = {"timeStamp", "links", "@timeStamp", "@schemaLocation", "@updateSequence"}
_GENERATED_ID = re.compile(r"\bfid--?[0-9a-f]+_[0-9a-f]+_-?[0-9a-f]+\b")
_COORDINATES = {
    *("coordinates", "bbox", "pos", "posList", "coord", "lowerCorner", "upperCorner"),
    "BoundingBox",
}
# With a leading zero it is a code.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,300})(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)
_LINK = re.compile(r"""(?i)\s(?:href|src)\s*=\s*["']([^"']*)""")


def differences(old: str, new: str, *, is_html: bool) -> list[Difference]:
    """The differences of two texts in JSON, XML or HTML, or else line by line."""
    before, after = (_leaves(_tree(_GENERATED_ID.sub("fid", t), is_html)) for t in (old, new))
    # A member that is added beside the features, such as a count, or an id, harms no client.
    added = [p for p in after if p not in before and len(p) > 1 and not _is_label(p)]
    names = [dict.fromkeys(map(_name, leaves)) for leaves in (before, after)]
    found, compared = [], [*before, *added]
    # An empty answer lacks the features' names without having another structure.
    if _has_features(before) == _has_features(after):
        gone = [("{} is gone", name) for name in names[0] if name not in names[1]]
        more = [("{} is new", name) for name in map(_name, added) if name not in names[0]]
        found = [Difference(Cause.STRUCTURE, f, (n,), n) for f, n in dict.fromkeys(gone + more)]
        compared = [path for path in compared if all(_name(path) in each for each in names)]
    for path in compared:
        was, now = before.get(path, ...), after.get(path, ...)
        is_place = not _COORDINATES.isdisjoint(path) and "properties" not in path
        is_text = "properties" in path and isinstance(was, str)  # Parcel "1.10" is not "1.1".
        if was != now if is_text else not _is_same(was, now, is_place=is_place):
            quotes = _name(path), *("nothing" if v is ... else repr(v) for v in (was, now))
            cause = Cause.COORDINATES if is_place and ... not in (was, now) else Cause.VALUES
            found.append(Difference(cause, "{}: {} became {}", quotes, path))
    return found


def _tree(text: str, is_html: bool) -> Any:
    """The document as lists and dictionaries."""
    if is_html:
        links = [unescape(link) for link in _LINK.findall(text)]
        with suppress(BackendError):
            text = "".join(feature.properties["text"] for feature in read_html(text))
        return {"line": text.splitlines(), "link": links}
    with suppress(ValueError, RecursionError):
        tree = json.loads(text, parse_constant=str)
        is_object = isinstance(tree, dict)
        return {k: v for k, v in tree.items() if k not in _VOLATILE} if is_object else tree
    with suppress(BackendError):
        strip_namespaces(root := parse_xml(text.encode(errors="replace")))
        return {root.tag: _of_element(root)}
    return {"line": [" ".join(line.split()) for line in text.splitlines() if line.strip()]}


def _of_element(element: Element) -> dict[str, Any]:
    attributes = {"@" + str(name).rpartition("}")[2]: value for name, value in element.items()}
    tree: dict[str, Any] = {k: v for k, v in attributes.items() if k not in _VOLATILE}
    for child in element:
        tree.setdefault(child.tag, []).append(_of_element(child))
    text = (element.text or "").strip()
    return tree | {"": text} if text or not len(element) else tree


def _leaves(tree: Any) -> Leaves:
    def walk(node: Any, path: Path) -> Iterator[tuple[Path, Any]]:
        if len(path) > 100 or not isinstance(node, dict | list):
            yield path, node
        elif isinstance(node, dict):
            for name, value in node.items():
                yield from walk(value, (*path, name))
        else:
            # A database may give the same features in another order.
            is_set = path and _FEATURES.search(str(path[-1]))
            for number, item in enumerate(sorted(node, key=_order) if is_set else node):
                yield from walk(item, (*path, number))

    return dict(walk(tree, ()))


def _order(feature: Any) -> str:
    is_json = isinstance(feature, dict) and "properties" in feature
    return json.dumps(
        [feature["properties"], feature.get("geometry")] if is_json else feature, sort_keys=True
    )


def _name(path: Path) -> str:
    return "/".join(step for step in path if isinstance(step, str) and step) or "the document"


def _is_label(path: Path) -> bool:
    return path[-1] in ("id", "@id", "@fid") and "properties" not in path


def _has_features(leaves: Leaves) -> bool:
    """Whether there is more than an empty answer's frame."""
    steps = (str(step) for path in leaves for step in path[:-1])
    return any(step == "line" or _FEATURES.search(step) for step in steps)


def _is_same(old: Any, new: Any, *, is_place: bool) -> bool:
    """Whether two values are equal but for a number's spelling, and a coordinate's rounding."""
    if isinstance(old, str) != isinstance(new, str):
        return False
    words = (re.split(r"[\s,]+" if is_place else r"\s+", str(value)) for value in (old, new))
    for a, b in zip_longest(*words, fillvalue=""):
        if a == b:
            continue
        if not (_NUMBER.fullmatch(a) and _NUMBER.fullmatch(b)) or not re.search("[.eE]", a + b):
            return False
        slack = (1e-6 if abs(float(a)) <= 360 else 0.1) if is_place else 0
        if not math.isclose(float(a), float(b), rel_tol=1e-12, abs_tol=slack):
            return False
    return True
