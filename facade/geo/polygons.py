"""Polygons as people write them, in any CRS, as one valid area in longitude and latitude.

An area lies between -180 and 180, so one across the antimeridian is cut there.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import LineString, MultiPolygon, Point, Polygon
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, METRES_PER_DEGREE, Crs
from facade.geo.outline import Outline
from facade.geo.rings import JUMP, BadArea, RingPath, Rings, followed, paths_of, turn_of
from facade.geo.transform import Floats, transform_point

MAX_CROSSINGS = 20_000
_BATCH = 64  # of edges whose crossings are counted at once
_EARTH = shapely.box(*WORLD)
_FAR = 45  # degrees, which are 32 pixels of a world map in one tile
_NOISE = 1e-9  # degrees: anything thinner comes of rounding


def area_in_degrees(polygons: Iterable[Rings]) -> tuple[BaseGeometry, list[Floats], bool]:
    """The union of polygons in CRS84, and what tells it from others in the keys of stored tiles.

    That is their rings, with shells counterclockwise and holes clockwise, and whether the area is
    another than that about which those wind.
    """
    areas, rings, unsound = [], [], []
    for paths in map(paths_of, polygons):
        if wound := list(_wound(paths)):
            plain = _plain(paths)
            areas.append(_repaired(paths) if plain is None else plain)
            rings += wound
            unsound += wound if plain is None else []
    area = _union(areas)
    return area, rings, bool(unsound) and not _winds_about(rings, unsound, area)


def area_from(crs: Crs, polygons: Iterable[Rings]) -> BaseGeometry:
    """The union of polygons whose edges are straight in another CRS, in CRS84. Raises BadArea."""
    # United first, so that no gap opens between neighbours whose border has different points.
    if crs.geographic:
        unit = round(crs.metres_per_unit / METRES_PER_DEGREE, 12)
        area = _union(_polygon(paths_of([ring * unit for ring in rings])) for rings in polygons)
        area = shapely.transform(area, lambda points: points / unit)
    else:
        area = _union(_without([*map(_filled, rings)]) for rings in polygons if len(rings))
    if area.is_empty:
        return area
    rings, owners = shapely.get_rings(shapely.get_parts(area), return_index=True)
    places = [transform_point(CRS84, crs, 0, pole) or (math.inf, 0) for pole in (-90, 90)]
    paths: dict[int, list[RingPath]] = {}
    for ring, owner, points in zip(rings, owners, followed(crs, rings), strict=True):
        points[1:, 0] -= 360 * np.round(np.diff(points[:, 0]) / 360).cumsum()
        pole, filled = 0, Polygon(ring)
        if turn_of(points):
            south, north = (filled.distance(Point(place)) for place in places)
            pole = 90 if north < south else -90
        elif not crs.world and all(shapely.contains_xy(filled, *place) for place in places):
            raise BadArea("a polygon encloses both poles; save it in longitude and latitude")
        paths.setdefault(owner, []).append(RingPath(points, pole))
    return _union(map(_polygon, paths.values()))


def area_of_box(box: Box) -> BaseGeometry:
    """The area of a box in degrees, which may cross the antimeridian."""
    return _union(shapely.box(*part) for part in box.parts(WORLD))


def extent_of(area: BaseGeometry) -> Box:
    """The narrowest box around the area, which may cross the antimeridian."""
    boxes = shapely.bounds(shapely.get_parts(area))
    wests, souths, easts, norths = boxes[boxes[:, 0].argsort()].T
    # How far east the parts before each one reach, those that come round the Earth included.
    reached = np.maximum.accumulate(np.append(easts.max() - 360, easts[:-1]))
    widest = int((wests - reached).argmax())
    west, east = wests[widest], reached[widest] + 360 if widest else easts.max()
    if east - west >= 360:
        west, east = -180, 180
    return Box(float(west), float(souths.min()), float(east), float(norths.max()))


def middle_of(area: BaseGeometry) -> tuple[float, float, Box]:
    """A longitude and a latitude inside the area, and the box that they are the middle of.

    That is the centre of the area's extent, or else a place in its largest part.
    """
    extent = extent_of(area)
    lon, lat = extent.centre
    if area.intersects(Point(lon := (lon + 180) % 360 - 180, lat)):
        return lon, lat, extent
    largest = max(parts_of(area), key=lambda part: part.area)
    inside = largest.point_on_surface()
    return inside.x, inside.y, Box(*largest.bounds)


def nested(rings: Rings, crs: Crs) -> list[Rings]:
    """The polygons of a shapefile's rings: shells run clockwise, and holes the other way."""
    rings = [ring for ring in rings if len(ring) > 2]
    if len(rings) < 2:
        return [rings]
    filled = np.array([_polygon(paths_of([r])) if crs == CRS84 else _filled(r) for r in rings])
    sizes, is_hole = shapely.area(filled), np.array([_cross(r).sum() > 0 for r in rings])
    if is_hole[0] and sizes[0] == sizes.max():  # Some programs write them as in GeoJSON.
        is_hole = ~is_hole
    shells, tree = {n: [rings[n]] for n in np.flatnonzero(~is_hole)}, shapely.STRtree(filled)
    shapely.prepare(filled)
    for hole in np.flatnonzero(is_hole):
        near = np.array([n for n in tree.query(filled[hole]) if not is_hole[n]], int)
        if len(around := near[shapely.covers(filled[near], filled[hole])]):
            owners = [around[sizes[around].argmin()]]
        else:  # It reaches past its shell. An island in it is not that shell.
            owners = list(near[shapely.overlaps(filled[near], filled[hole])])
        for owner in owners:
            shells[owner].append(rings[hole])
        if not owners:
            shells[hole] = [rings[hole]]
    return list(shells.values())


def as_found(shape: BaseGeometry, click: Sequence[float]) -> BaseGeometry:
    """A valid geometry between -180 and 180, for a line or polygon that a click has found.

    Its long edges jump over the antimeridian, unless that takes it far from the click.
    """
    written = shape if shape.length else Point(shape.bounds[:2])
    if isinstance(written, Polygon) and not written.is_valid:  # Rounding may have left a line.
        written = _without([*map(_filled, rings_of(written))]) or LineString(written.exterior)
    if shape.bounds[2] - shape.bounds[0] >= JUMP:
        if isinstance(shape, Polygon):
            jumping = _polygon(paths_of(rings_of(shape)))
        else:
            lon, lat = shapely.get_coordinates(shape).T
            jumping = _folded(LineString(np.stack([np.unwrap(lon, JUMP, period=360), lat], 1)))
        if jumping.distance(Point(click)) < _FAR:
            return jumping
    return _folded(written)


def parts_of(shape: BaseGeometry) -> Iterator[BaseGeometry]:
    """The single points, lines and polygons of any geometry."""
    if hasattr(shape, "geoms"):
        for part in shapely.get_parts(shape):
            yield from parts_of(part)
    elif not shape.is_empty:
        yield shape


def rings_of(polygon: BaseGeometry) -> list[Floats]:
    """A polygon's shell and holes; nothing for a point or a line."""
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]


def outline_of(area: BaseGeometry) -> Outline:
    polygons = parts_of(shapely.orient_polygons(area))
    return Outline([ring for polygon in polygons for ring in rings_of(polygon)])


def _union(shapes: Iterable[BaseGeometry]) -> BaseGeometry:
    """The union of the valid polygons among the shapes."""
    parts = [part for shape in shapes for part in parts_of(shape) if isinstance(part, Polygon)]
    return parts[0] if len(parts) == 1 else shapely.disjoint_subset_union_all(parts)


def _without(shell_and_holes: Sequence[BaseGeometry]) -> BaseGeometry:
    shell, *holes = shell_and_holes
    return shell.difference(_union(holes)) if holes else shell


def _filled(ring: Floats) -> BaseGeometry:
    """What a ring encloses. Where it goes round a place twice, that is outside, as in a GIS."""
    if len(ring) < 3:
        return MultiPolygon()
    if (polygon := Polygon(ring)).is_valid:
        return polygon
    # GEOS's own repairs either fill such places, or take minutes for some thousand crossings.
    _check_crossings(shapely.get_coordinates(polygon))
    faces, places = _faces([polygon.exterior])
    is_odd = shapely.contains_xy(polygon, *places)
    return shapely.coverage_union_all(faces[is_odd] if is_odd.any() else faces)  # Or traced twice.


def _check_crossings(ring: Floats) -> None:
    edges = np.asarray(shapely.linestrings(np.stack([ring[:-1], ring[1:]], axis=1)))
    tree, count = shapely.STRtree(edges), 0
    for start in range(0, len(edges), _BATCH):
        # An edge meets itself and its neighbours too.
        one, other = tree.query(edges[start : start + _BATCH])
        one, other = one[other > one + start + 1] + start, other[other > one + start + 1]
        if (count := count + shapely.crosses(edges[one], edges[other]).sum()) > MAX_CROSSINGS:
            raise BadArea(
                f"a ring crosses itself over {MAX_CROSSINGS:,} times; are its points in order?"
            )


def _faces(lines: Sequence[BaseGeometry]) -> tuple[NDArray[np.object_], Floats]:
    """The polygons that lines cut the plane into, and the x and y of a place in each."""
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    return faces, shapely.get_coordinates(shapely.point_on_surface(faces)).T


def _polygon(paths: Sequence[RingPath]) -> BaseGeometry:
    return _repaired(paths) if (plain := _plain(paths)) is None else plain


def _plain(paths: Sequence[RingPath]) -> BaseGeometry | None:
    """The polygon, if it is valid as it is."""
    if not paths or any(pole or len(points) < 4 for points, pole in paths):
        return None
    polygon = Polygon(paths[0].points, [hole.points for hole in paths[1:]])
    return _folded(polygon) if polygon.is_valid else None


def _repaired(paths: Sequence[RingPath]) -> BaseGeometry:
    """The shell without the union of the holes."""
    each = [_cap(*path) if path.pole else _union([_folded(_filled(path.points))]) for path in paths]
    return _without(each or [MultiPolygon()])


def _cap(points: Floats, pole: float) -> BaseGeometry:
    """All between a pole and a ring round it, which is repeated so that its ends leave no seam."""
    turn, start = turn_of(points), round(points[0, 0] / 360) * 360
    line = np.vstack([points[:-1] + np.array([turn * n - start, 0]) for n in range(-2, 2)])
    return _union([_filled(_over(pole, line)).intersection(_EARTH)])


def _over(pole: float, line: Floats) -> Floats:
    return np.vstack([line, (line[-1, 0], pole), (line[0, 0], pole), line[0]])


def _folded(shape: BaseGeometry) -> BaseGeometry:
    """The shape, with all that lies past the antimeridian moved by whole turns."""
    west, _, east, _ = shape.bounds
    if not (west < -180 or east > 180):
        return shape
    parts = [translate(shape, shift).intersection(_EARTH) for shift in _shifts(west, east)]
    return _union(parts) if shape.area else shapely.union_all(parts)


def _shifts(west: float, east: float) -> range:
    """Each whole turn that brings some of these longitudes between -180 and 180."""
    return range(-360 * math.floor((west + 180) / 360), -360 * math.ceil((east + 180) / 360), -360)


def _wound(paths: Sequence[RingPath]) -> Iterator[Floats]:
    """The closed rings that have an area: the first counterclockwise, and its holes clockwise."""
    for number, (points, pole) in enumerate(paths):
        ring = _over(pole, points) if pole else points
        if (areas := _cross(ring)).any():
            yield ring if (areas.sum() >= 0) == (number == 0) else ring[::-1]
        elif number == 0:
            return


def _cross(ring: Floats) -> Floats:
    """Twice the area that each edge sweeps, seen from the first point; counterclockwise."""
    x, y = (ring - ring[:1]).T
    return np.asarray(x[:-1] * y[1:] - x[1:] * y[:-1])


def _winds_about(rings: Rings, unsound: Rings, area: BaseGeometry) -> bool:
    """Whether the area is just where the rings' windings do not cancel.

    The two can differ only within the unsound rings, so each face there is tried.
    """
    rings, unsound = (
        [r + np.array([shift, 0]) for r in some for shift in _shifts(r[:, 0].min(), r[:, 0].max())]
        for some in (rings, unsound)
    )
    if area.is_empty:
        return False
    lines = np.array([LineString(ring) for ring in rings])
    near = np.unique(shapely.STRtree(lines).query([LineString(ring) for ring in unsound])[1])
    faces, places = _faces([*lines[near], _EARTH.exterior])
    is_real = (shapely.area(faces) > _NOISE * shapely.length(faces)) & (np.abs(places[0]) < 180)
    lon, lat = places[:, is_real]
    return bool((Outline(rings).holds(lon, lat) == shapely.contains_xy(area, lon, lat)).all())
