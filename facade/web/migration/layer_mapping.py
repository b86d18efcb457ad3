"""What an old layer name stands for in the OGC API: all that it takes to write the new URL."""

import math
from dataclasses import dataclass, field

from facade.backends.dialects import CAREFUL
from facade.catalog.collection import DEFAULT_STYLE, Collection, TileOffer
from facade.geo.grid import TileMatrix
from facade.web.layer_names import LayerNames, loose_forms
from facade.web.wms.parameters import wms_parameter
from facade.web.wmts.parameters import level_named


@dataclass(frozen=True)
class DimensionMapping:
    """A dimension, by its name in `subset`."""

    name: str
    has_intervals: bool = True
    default: str | None = None


@dataclass(frozen=True)
class GridMapping:
    """Our id of a backend's grid, and of each of its levels: blank for one that we lack."""

    id: str
    levels: dict[str, str]

    def level_id(self, text: str, matrix_set: str) -> str | None:
        """Our id of the level that a TILEMATRIX names in the backend's set, if we have it."""
        name = level_named(text, matrix_set, self.levels)
        return None if name is None else self.levels[name] or None


@dataclass(frozen=True)
class LayerMapping:
    """The OGC API's ids for one legacy layer, and for its styles, dimensions and grids.

    `styles` and `grids` are by the backend's names, `axes` by lower-case WMS parameter.
    `inner_axes` are those of the layers inside a group. `namesakes` are the ids of the layers that
    other backends call the same. With `hides_members`, it may obey a time that it does not list.
    `grid_ids` and `tile_format` are the collection's.
    """

    id: str
    styles: dict[str, str] = field(default_factory=dict)
    axes: dict[str, DimensionMapping] = field(default_factory=dict)
    forwarded: tuple[str, ...] = ()
    grids: dict[str, GridMapping] = field(default_factory=dict)
    inner_axes: tuple[str, ...] = ()
    namesakes: tuple[str, ...] = ()
    vendor: str | None = None
    hides_members: bool = False
    grid_ids: tuple[str, ...] = ()
    tile_format: str | None = None

    def style_id(self, name: str) -> str | None:
        """The id for a style's name: blank for the default, and None if there is none."""
        if name in self.styles:
            return self.styles[name]
        if name in self.styles.values():
            return name
        if name.lower() in ("", DEFAULT_STYLE, "inspire_common:default"):
            return ""
        alike = [id_ for known, id_ in self.styles.items() if name.casefold() in loose_forms(known)]
        return alike[0] if len(alike) == 1 else None


def mapping_of(collection: Collection, names: LayerNames) -> LayerMapping:
    """The mapping for a collection, made once for each catalog."""
    return names.derived(_mapping, collection)


def _mapping(names: LayerNames, collection: Collection) -> LayerMapping:
    parts = collection.parts
    dialect = next((part.maps.service.dialect for part in parts if part.maps), CAREFUL)
    forwarded = (name.lower() for part in parts for name in part.backend.settings.forward_params)
    offers = [offer for part in parts for offer in part.tiles]
    inside = [layer for part in parts for layer in part.descendants]
    # Where a WMS describes the layer, the WMTS beside it may have its own word for the default.
    styles = {s.layer.default_style: "" for s in collection.tiles if s.layer.default_style}
    return LayerMapping(
        id=collection.id,
        styles=styles | {s.name: id_ for id_, s in collection.styles.items() if s.name},
        axes={
            wms_parameter(d): DimensionMapping(d.name.lower(), d.kind != "text", d.default)
            for d in collection.layer.dimensions
        },
        forwarded=tuple(dict.fromkeys(forwarded)),
        # Reversed, so that of two grids with one name the WMTS's counts and not the TMS's.
        grids={offer.tileset.grid.id: _grid_ids(offer) for offer in reversed(offers)},
        inner_axes=tuple(sorted({wms_parameter(d) for m in inside for d in m.dimensions})),
        namesakes=tuple(other.id for other in names.namesakes(collection)),
        vendor=None if dialect is CAREFUL else dialect.vendor,
        hides_members=any(part.layer.hides_members for part in parts),
        grid_ids=collection.grid_ids,
        tile_format=collection.tile_format,
    )


def _grid_ids(offer: TileOffer) -> GridMapping:
    levels = {
        theirs.id: next((m.id for m in offer.grid.matrices if _counts_alike(theirs, m)), "")
        for theirs in offer.tileset.grid.matrices
    }
    return GridMapping(offer.grid.id, levels)


def _counts_alike(one: TileMatrix, other: TileMatrix) -> bool:
    """Whether a row and a column mean the same tile in both."""
    corners = zip(one.tile_box(0, 0), other.tile_box(0, 0), strict=True)
    return one.bottom_up == other.bottom_up and all(
        math.isclose(a, b, rel_tol=0, abs_tol=one.cell_size / 20) for a, b in corners
    )
