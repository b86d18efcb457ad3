"""From a parsed query to what the pipeline takes: layers, a background, a viewport."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from facade.errors import BadRequest, NotFound, TooLarge
from facade.geo import projections
from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, Crs
from facade.geo.framing import ViewportParameters, frame
from facade.geo.grid import Grid
from facade.geo.transform import envelope, transform_point
from facade.geo.viewport import STANDARD_PIXEL_MM
from facade.imaging.stacking import WHITE, Background, Rgba
from facade.model.times import instant_texts
from facade.render.request import MapRequest, TileSeries
from facade.render.selection import LayerSelection, select
from facade.render.subsets import SubsetTerm
from facade.web.context import caller, engine
from facade.web.ogcapi import parameters as p
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.query import Query
from facade.web.values import Colour, number, read_bbox

_GEOGRAPHIC_AXES = {"lon": 0, "long": 0, "longitude": 0, "lat": 1, "latitude": 1}
_PROJECTED_AXES = {"e": 0, "x": 0, "easting": 0, "n": 1, "y": 1, "northing": 1}
_SYNONYMS = {"t": "time", "h": "elevation", "z": "elevation"}
_OFF_AXIS = "subset: the interval lies outside the range of its axis."


@dataclass
class GroupedSubset:
    """A query's subset terms: by lower-case dimension name, and by spatial axis name."""

    dimensions: dict[str, SubsetTerm] = field(default_factory=dict)
    spatial: dict[str, SubsetTerm] = field(default_factory=dict)


def map_request(query: Query, origin: MapOrigin, media_type: str) -> MapRequest:
    """The request that a map's query asks for. Raises RequestError."""
    with engine().painter.turn_to_plan(caller()):
        subset, crs = grouped_subset(query, origin), _output_crs(query, origin)
        _check_sides(query)
        mm_per_pixel = query[p.MM_PER_PIXEL] or STANDARD_PIXEL_MM
        framing = ViewportParameters(
            crs,
            _box(query, subset.spatial, origin, crs),
            _centre(query, crs),
            query[p.WIDTH],
            query[p.HEIGHT],
            query[p.SCALE],
            mm_per_pixel,
            query[p.ORIENTATION] or 0,
        )
        viewport = frame(framing, origin.viewport_defaults)
    layers = _layers(query, origin, subset)
    return MapRequest(layers, viewport, media_type, background(query), mm_per_pixel, query[p.SCALE])


def tile_series(query: Query, origin: MapOrigin, grid: Grid, media_type: str) -> TileSeries:
    """The tiles that a tileset's query asks for. Raises RequestError."""
    subset = grouped_subset(query, origin)
    if subset.spatial:
        raise BadRequest("subset: the tile sets the area; only other axes can be given.", "subset")
    _check_sides(query)
    return TileSeries(
        _layers(query, origin, subset),
        grid,
        media_type,
        background(query),
        query[p.MM_PER_PIXEL] or STANDARD_PIXEL_MM,
        query[p.WIDTH],
        query[p.HEIGHT],
        query[p.SCALE],
    )


def background(query: Query) -> Background:
    def rgba(colour: Colour | None, transparent: bool | None) -> Rgba:
        rgb, alpha = colour or Colour(WHITE)
        return (*rgb, 0 if transparent else 255 if alpha is None else alpha)

    colour, transparent = query[p.BGCOLOR], query[p.TRANSPARENT]
    if transparent is None:
        transparent = colour is None
    void_transparent = query[p.VOID_TRANSPARENT]
    if void_transparent is None:
        void_transparent = transparent
    return Background(
        rgba(colour, transparent), rgba(query[p.VOID_COLOR] or colour, void_transparent)
    )


def _output_crs(query: Query, origin: MapOrigin) -> Crs:
    datum, method = query[p.DATUM], query[p.METHOD]
    base = projections.datum_crs(datum) if datum else None
    if method is None:
        for parameter in (p.METHOD_VALUES, p.METHOD_CENTRE):
            if parameter in query:
                raise BadRequest(f"{parameter.name} needs crs-proj-method.", parameter.name)
        crs = query[p.CRS] or origin.default_crs
        moved = projections.on_datum(crs, base) if base else crs
        if moved is None:  # No Content-Crs would be true.
            detail = f"crs-datum: no registered CRS is {crs.code} on that datum"
            raise BadRequest(f"{detail}; give the projection by crs-proj-method.", "crs-datum")
        return moved
    if p.CRS in query:
        raise BadRequest("crs cannot be combined with crs-proj-method.", "crs")
    values = tuple(sorted(projection_values(query, method).items()))
    try:
        base = base or origin.default_crs
        return projections.custom_crs(projections.METHODS[method], values, base)
    except ValueError as error:
        raise BadRequest(f"crs-proj-params: {error}.", "crs-proj-params") from None


def projection_values(query: Query, method_id: str) -> dict[int, float]:
    """A custom projection's values by EPSG code: given, implied by its centre, or default."""
    method, given = projections.METHODS[method_id], query[p.METHOD_VALUES] or {}
    for code in given.keys() - set(method.parameters):
        detail = f"crs-proj-params: {method.title} has no parameter {code}."
        raise BadRequest(detail, "crs-proj-params")
    centre = query[p.METHOD_CENTRE] or (None, None)
    implied = zip((method.centre_lat, method.centre_lon), centre, strict=True)
    values = {code: value for code, value in implied if code and value is not None}
    return projections.with_defaults(method, values | given)


def _check_sides(query: Query) -> None:
    limits = engine().settings.limits
    for side, most in ((p.WIDTH, limits.max_width), (p.HEIGHT, limits.max_height)):
        if (query[side] or 0) > most:
            raise TooLarge(f"{side.name}: at most {most} pixels are drawn.", side.name)


def grouped_subset(query: Query, origin: MapOrigin) -> GroupedSubset:
    """The terms of `subset` and `datetime`, with the heights of `bbox` and `center`."""
    subset, terms = GroupedSubset(), query[p.SUBSET] or {}
    known = {d.name.lower() for c in origin.collections for d in c.layer.dimensions}
    for written, term in terms.items():
        name = written.lower()
        name = name if name in known else _SYNONYMS.get(name, name)
        if name in _GEOGRAPHIC_AXES | _PROJECTED_AXES and name not in known:
            subset.spatial[name] = term
        elif name in known or name == "time":
            _add(subset.dimensions, name, term)
        else:
            axes = ", ".join(["Lat", "Lon", "E", "N", *sorted(known | {"time"})])
            raise BadRequest(f"subset: no axis {written[:40]!r}; there are {axes}.", "subset")
    if "time" in subset.dimensions:
        _check_times(subset.dimensions["time"])
    if when := query[p.DATETIME]:
        _add(subset.dimensions, "time", when)
    if (box := query[p.BBOX]) and len(box) == 6:
        if box[2] > box[5]:
            raise BadRequest("bbox: the lower height is above the upper one.", "bbox")
        _add(subset.dimensions, "elevation", SubsetTerm("bbox", repr(box[2]), repr(box[5]), True))
    if (centre := query[p.CENTER]) and len(centre) == 3:
        _add(subset.dimensions, "elevation", SubsetTerm("center", repr(centre[2])))
    return subset


def _add(terms: dict[str, SubsetTerm], name: str, term: SubsetTerm) -> None:
    if name in terms:
        raise BadRequest(f"{term.parameter}: {name} is already set by {terms[name][0]}.", term[0])
    terms[name] = term


def _check_times(term: SubsetTerm) -> None:
    try:
        for end in filter(None, (term.low, term.high)):
            instant_texts(end)
    except ValueError as error:
        raise BadRequest(f"subset: {error}.", "subset") from None


def _layers(query: Query, origin: MapOrigin, subset: GroupedSubset) -> tuple[LayerSelection, ...]:
    for name in query.forwarded:
        parts = (part for collection in origin.collections for part in collection.parts)
        taken = (n.lower() for part in parts for n in part.backend.settings.forward_params)
        if name not in taken:
            raise BadRequest(f"{name} is not taken by these collections.", name)
    return select(origin.styled, subset.dimensions, query.forwarded, caller().headers)


def _box(
    query: Query, spatial: Mapping[str, SubsetTerm], origin: MapOrigin, crs: Crs
) -> Box | None:
    numbers = query[p.BBOX]
    if numbers and spatial:
        raise BadRequest("bbox cannot be combined with a spatial subset.", "bbox")
    if numbers:
        name, given = "bbox", query[p.BBOX_CRS] or CRS84
        box = read_bbox(numbers, given)
    elif spatial:
        name, given = "subset", query[p.SUBSET_CRS] or CRS84
        box = _subset_box(spatial, given, origin)
    else:
        return None
    if not (box.width and box.height):
        raise BadRequest(f"{name}: the area has no width or no height.", name)
    world = given.world
    if given.geographic and world and (box.south >= world.north or box.north <= world.south):
        raise BadRequest(f"{name}: the latitudes are out of range; is the axis order right?", name)
    shown = envelope(box, given, crs)
    if shown is None or not (shown.width > 0 and shown.height > 0):
        raise BadRequest(f"{name}: the area lies outside what the map's CRS can show.", name)
    return shown


def _subset_box(spatial: Mapping[str, SubsetTerm], crs: Crs, origin: MapOrigin) -> Box:
    axes = _GEOGRAPHIC_AXES if crs.geographic else _PROJECTED_AXES
    edges: list[float | None] = [None] * 4
    seen = set()
    for name, term in spatial.items():
        axis = axes.get(name)
        if axis is None or axis in seen or not term.is_interval:
            names = "Lat(low:high),Lon(low:high)" if crs.geographic else "E(low:high),N(low:high)"
            raise BadRequest(f"subset: in {crs.code} an area is given as {names}.", "subset")
        seen.add(axis)
        try:
            edges[axis::2] = [None if end is None else number()(end) for end in term[1:3]]
        except ValueError as error:
            raise BadRequest(f"subset: {name}: {error}.", "subset") from None
    if None in edges:
        whole = origin.viewport_defaults.home(crs)
        written = crs.write_box(whole.wrapped(crs.world) if crs.world else whole)
        for axis in (0, 1):
            ends = written[axis ^ crs.northing_first :: 2]
            least, most = sorted(ends) if crs.mirrored else ends
            edges[axis::2] = _closed(edges[axis], edges[axis + 2], least, most)
    west, south, east, north = (edge or 0.0 for edge in edges)
    if world := crs.world:
        beyond = south >= world.north or north <= world.south
        if south < north and (beyond or world.east <= west < east or west < east <= world.west):
            raise NotFound(_OFF_AXIS, "subset")
        south, north = max(south, world.south), min(north, world.north)
    box = crs.read_box(
        [south, west, north, east] if crs.northing_first else [west, south, east, north]
    )
    if box.width < 0 or box.height < 0:
        raise BadRequest("subset: an interval ends before it starts.", "subset")
    if not world and (earth := envelope(WORLD, CRS84, crs)) and not box.intersection(earth):
        raise NotFound(_OFF_AXIS, "subset")
    return box


def _closed(low: float | None, high: float | None, least: float, most: float) -> list[float]:
    """An interval without open ends.

    An open end is that of the extent, whose `least` is past `most` across the antimeridian.
    """
    if low is not None and high is not None:
        return [low, high]
    ends = [least if low is None else low, most if high is None else high]
    if ends[0] >= ends[1] and least < most:
        raise NotFound("subset: the interval lies beyond the extent.", "subset")
    return ends


def _centre(query: Query, crs: Crs) -> tuple[float, float] | None:
    numbers = query[p.CENTER]
    if numbers is None:
        return None
    given = query[p.CENTER_CRS] or CRS84
    centre = transform_point(given, crs, *given.read(numbers[0], numbers[1]))
    if centre is None:
        raise BadRequest("center: the point lies outside what the map's CRS can show.", "center")
    return centre
