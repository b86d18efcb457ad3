"""MapProxy's grids, worked out as it does."""

import math
from dataclasses import dataclass
from typing import Any

import pyproj

from facade.catalog.grids import load_grids
from facade.config.grids import GridSettings
from facade.cutover.mapproxy.document import Document, Node, first_of
from facade.cutover.mapproxy.drawing import Undrawable, as_id, given
from facade.errors import ConfigError
from facade.geo.crs import usable_crs
from facade.geo.registry import REGISTERED

_HALF = 20037508.342789244
_WORLDS: dict[str, list[float]] = {
    "EPSG:4326": [-180, -90, 180, 90],
    "EPSG:3857": [-_HALF, -_HALF, _HALF, _HALF],
}
_BUILT_IN = {
    "GLOBAL_GEODETIC": {"srs": "EPSG:4326", "origin": "sw"},
    "GLOBAL_MERCATOR": {"srs": "EPSG:900913", "origin": "sw"},
    "GLOBAL_WEBMERCATOR": {"srs": "EPSG:3857", "origin": "nw"},
}
_FROM_TOP = {"nw": True, "ul": True, "sw": False, "ll": False}
_MOST_LEVELS = 64
_ROOT_OF_2 = math.sqrt(2)


@dataclass(frozen=True)
class Grid:
    """One grid. `name` and `srs` are as MapProxy has them in the paths of its caches."""

    id: str
    name: str
    srs: str
    bbox: list[float]
    resolutions: list[float]
    tile_size: list[float]
    is_from_top: bool

    @property
    def row(self) -> str:
        """The placeholder for a row as this grid counts it."""
        return "{y}" if self.is_from_top else "{-y}"

    @property
    def settings(self) -> dict[str, Any]:
        """Its entry of `grids`."""
        listed = list(self.resolutions)
        while listed[1:] and listed[-1] == listed[-2] / 2:
            listed.pop()
        if len(self.resolutions) - len(listed) < 3:
            listed = self.resolutions
        width, height = self.tile_size
        return given(
            id=self.id,
            crs=code_of(self.srs),
            bbox=self.bbox,
            resolutions=listed,
            levels=listed != self.resolutions and len(self.resolutions),
            level_digits=2,
            origin=not self.is_from_top and "bottom-left",
            tile_size=self.tile_size if width != height else width != 256 and width,
        )


class Grids:
    """The grids of a set-up, each made when it is first asked for."""

    def __init__(self, document: Document) -> None:
        self._tile_size = document.globals["grid"]["tile_size"]
        self._nodes = {
            name: Node({k: Node(v, name, (k,)) for k, v in keys.items()}, name, ())
            for name, keys in _BUILT_IN.items()
        } | document.root["grids"].mapping()
        self._inherited: dict[str, dict[str, Node]] = {}
        self._open: list[str] = []
        self.made: dict[str, Grid] = {}

    def named(self, reference: Node) -> Grid:
        """The grid that this value names, or the default. Raises ConfigError or Undrawable."""
        name = self._known(reference)
        if name not in self.made:
            if name in self._open or len(self._open) > _MOST_LEVELS:
                raise reference.error(f"the grid {name!r} is aligned with itself, or too many")
            self._open.append(name)
            try:
                self.made[name] = self._make(name)
            except Undrawable as lack:
                self._nodes[name].drop(f"{lack}, so the layers in this grid are left out")
                raise Undrawable(f"the grid {name!r} is not carried over") from None
            finally:
                self._open.pop()
        return self.made[name]

    def _known(self, reference: Node) -> str:
        if (name := reference.text("GLOBAL_MERCATOR")) not in self._nodes:
            raise reference.error(f"there is no grid {name!r}")
        return name

    def _keys(self, name: str) -> Node:
        """A grid's keys, over those of its base."""
        node = self._nodes[name]
        keys = node.mapping()
        if node["base"]:
            base = self._known(node["base"])
            theirs = self._inherited.get(base) or self._nodes[base].mapping()
            if self._nodes[base]["base"]:
                node["base"].note(
                    "MapProxy follows the base of a base only if it has used that grid before, "
                    "and so does this import; compare the grid with MapProxy's capabilities"
                )
            keys = {key: value for key, value in theirs.items() if key != "name"} | keys
        self._inherited[name] = keys
        return Node(keys, node.file, node.path)

    def _make(self, name: str) -> Grid:
        node, keys = self._nodes[name], self._keys(name)
        node.is_read = True
        srs = keys["srs"].text("EPSG:900913")
        crs = usable_crs(code_of(srs))
        if crs is None:
            raise Undrawable("its CRS is none that PROJ knows for the Earth")
        if keys["bbox"]:
            bbox = keys["bbox"].numbers(4)
        elif not (bbox := _WORLDS.get(min(crs.equivalent_codes), [])):
            raise node.error("needs a bbox")
        if keys["bbox_srs"]:
            bbox = transformed(bbox, keys["bbox_srs"], code_of(srs))
        size = first_of(keys["tile_size"], self._tile_size)
        tile_size: list[float] = size.numbers(2) if size else [256, 256]
        if min(tile_size) < 1 or bbox[0] >= bbox[2] or bbox[1] >= bbox[3]:
            raise node.error("its bbox or its tile_size is empty")
        if (is_from_top := _FROM_TOP.get(keys["origin"].text("sw").lower())) is None:
            raise keys["origin"].error("expected nw, ul, sw or ll")
        whole = max((bbox[2] - bbox[0]) / tile_size[0], (bbox[3] - bbox[1]) / tile_size[1])
        cells = self._resolutions(keys, whole)
        if len(cells) > _MOST_LEVELS:
            node.note(f"only its first {_MOST_LEVELS} levels are served")
        name = keys["name"].text(name)
        id_ = self._id(node, name)
        grid = Grid(id_, name, srs, bbox, cells[:_MOST_LEVELS], tile_size, is_from_top)
        try:
            load_grids([GridSettings.model_validate(grid.settings)])
        except (ConfigError, ValueError):
            raise Undrawable(
                "a grid needs resolutions that differ and are not too fine, and tiles of at most "
                "4096 pixels"
            ) from None
        return grid

    def _id(self, node: Node, name: str) -> str:
        id_ = as_id(name)
        while id_ in REGISTERED or any(id_ == grid.id for grid in self.made.values()):
            id_ += "_mapproxy"
        if id_ != name:
            node.note(f"its name is taken or unfit for a URL, so addresses must have {id_!r}")
        return id_

    def _resolutions(self, keys: Node, whole: float) -> list[float]:
        if cells := keys["res"].numbers():
            return sorted(cells, reverse=True)
        first, last = keys["min_res"].number() or whole, keys["max_res"].number()
        count, stated = int(keys["num_levels"].number()), keys["res_factor"]
        factor = _ROOT_OF_2 if stated.text() == "sqrt2" else stated.number(2)
        if factor <= 1 or first <= max(last, 0) or min(last, count) < 0:
            raise keys.error("needs a res_factor above 1, and a min_res above its max_res")
        if keys["align_resolutions_with"]:
            theirs = self.named(keys["align_resolutions_with"]).resolutions
            cells = [cell for cell in theirs if last <= cell <= first][: count or None]
            step = round(cells[0] / cells[1], 8) if cells[1:] else None
            if stated.text() == "sqrt2" and step == 2:
                return [each for cell in cells for each in (cell, cell / _ROOT_OF_2)]
            return cells[::2] if factor == 2 and step == round(_ROOT_OF_2, 8) else cells
        if last and count > 1:
            step = (math.log10(first) - math.log10(last)) / (count - 1)
            levels = range(min(count, _MOST_LEVELS + 1))
            return [10 ** (math.log10(first) - step * level) for level in levels]
        count = count or (_MOST_LEVELS + 1 if last else 40 if factor == _ROOT_OF_2 else 20)
        cells = [first]
        while len(cells) < min(count, _MOST_LEVELS + 1) and cells[-1] / factor > last:
            cells.append(cells[-1] / factor)
        return cells


def code_of(srs: str) -> str:
    """The code of a CRS, which MapProxy also takes as a bare number."""
    return srs.strip().upper() if ":" in srs else f"EPSG:{srs.strip()}"


def known_crss(node: Node) -> list[str]:
    """The codes in a list, without those that cannot be used."""
    for item in node.items():
        if not usable_crs(code_of(item.text())):
            item.drop("PROJ does not know this CRS, so it is left out")
    return list(dict.fromkeys(filter(usable_crs, map(code_of, node.texts()))))


def transformed(box: list[float], srs: Node, target: str) -> list[float]:
    """A box in another CRS. Tiles start at its corner, so it is found from MapProxy's 16 points."""
    source = code_of(srs.text())
    theirs, ours = usable_crs(source), usable_crs(target)
    if not (theirs and ours):
        raise srs.error("is no CRS that PROJ knows")
    if theirs.equivalent(ours):
        return box
    west, south, east, north = box
    across = [west + n * ((east - west) / 4) for n in range(5)]
    up = [south + n * ((north - south) / 4) for n in range(1, 4)]
    points = [(x, y) for x in across for y in (south, north)]
    points += [(x, y) for x in (west, east) for y in up]
    transformer = pyproj.Transformer.from_crs(theirs.proj, ours.proj, always_xy=True)
    moved = transformer.transform([x for x, _ in points], [y for _, y in points])
    xs, ys = ([number for number in axis if math.isfinite(number)] for axis in moved)
    if not (xs and ys):
        raise srs.error(f"the box has no place in {target}")
    found = [min(xs), min(ys), max(xs), max(ys)]
    if source == "EPSG:4326" and target in ("EPSG:3857", "EPSG:900913"):
        is_past = west <= -180, south <= -85.06, east >= 180, north >= 85.06
        edges = zip(found, _WORLDS["EPSG:3857"], is_past, strict=True)
        return [edge if past else own for own, edge, past in edges]
    return found
