"""The area in a box, or in a file, that a setting or a flag names."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from facade.catalog.area_files import Choice, Polygon, named_crs, polygons_in, read_files
from facade.config import BackendSettings
from facade.config.clip import ClipSettings
from facade.errors import BadRequest, ConfigError
from facade.geo.clip import Clip
from facade.geo.crs import CRS84, METRES_PER_DEGREE, Crs
from facade.geo.polygons import nested
from facade.geo.rings import BadArea, Rings
from facade.geo.transform import Floats

_ROUNDING = 1e-5  # degrees by which a file may overshoot a pole

# By the digests of the file and its sidecars, so that it is read again if any has changed.
_IN_USE: WeakValueDictionary[str, Clip] = WeakValueDictionary()


def load_clips(settings: BackendSettings) -> dict[ClipSettings | Path, Clip]:
    """The area of each `clip` of a backend or its layers. Raises ConfigError."""
    clips = [settings.clip, *(layer.clip for layer in settings.layers.values())]
    return {clip: load_area(clip, "clip") for clip in dict.fromkeys(clips) if clip}


def load_area(given: ClipSettings | Path, named_by: str) -> Clip:
    """The area that a setting or a flag names. Raises ConfigError."""
    area = ClipSettings.model_construct(path=given) if isinstance(given, Path) else given
    named = f"{named_by} {area.path or area.operation or list(area.bbox or ())}"
    try:
        if area.operation:
            parts = [load_area(part, "its part") for part in getattr(area, area.operation)]
            return Clip.combined(area.operation, parts)
        choice = Choice(named_crs(area.crs) if area.crs else None, area.condition)
        if area.path:
            return _in_file(area.path, choice)
        assert area.bbox
        return _clip([Polygon([_ring_of(*area.bbox)], choice.crs or CRS84, "it")])
    except RecursionError:
        raise ConfigError(f"{named}: it is nested too deeply") from None
    except (ConfigError, BadArea, BadRequest) as error:
        raise ConfigError(f"{named}: {error}") from None


def _in_file(path: Path, choice: Choice) -> Clip:
    files = read_files(path)
    key = str([choice, {kind: hashlib.sha256(raw).hexdigest() for kind, raw in files.items()}])
    if (clip := _IN_USE.get(key)) is None:
        polygons = [p._replace(crs=p.crs or choice.crs) for p in polygons_in(path, files, choice)]
        if choice.condition and not polygons:
            raise ConfigError("no polygon in it has {} = {!r}".format(*choice.condition))
        clip = _IN_USE[key] = _clip(polygons)
    return clip


def _ring_of(west: float, south: float, east: float, north: float) -> Floats:
    """A box's outline, in steps too short to be taken for jumps across the antimeridian."""
    across = np.linspace(west, east, 5)
    return np.array([*((x, south) for x in across), *((x, north) for x in across[::-1])])


def _clip(polygons: Iterable[Polygon]) -> Clip:
    by_crs: dict[Crs, list[Rings]] = {}
    for polygon in polygons:
        crs = polygon.crs or CRS84
        _check_numbers(polygon, crs)
        # Files have the easting first, whatever the CRS says, unless an axis runs west or south.
        order = -1 if crs.northing_first and not crs.mirrored else 1
        for rings in nested(polygon.rings, crs) if polygon.has_any_order else [polygon.rings]:
            upright = [np.column_stack(crs.read(*ring.T[::order])) for ring in rings]
            by_crs.setdefault(crs, []).append(upright)
    for crs, each in by_crs.items():
        if not crs.geographic and _is_in_degrees(each):
            raise ConfigError(f"its CRS is {crs.proj.name}, but its numbers look like degrees")
    return Clip.union(Clip(each, crs) for crs, each in (by_crs or {CRS84: []}).items())


def _is_in_degrees(polygons: Iterable[Rings]) -> bool:
    return all((np.abs(ring) <= (180, 90)).all() for rings in polygons for ring in rings)


def _check_numbers(polygon: Polygon, crs: Crs) -> None:
    most = np.array([540, 90 + _ROUNDING] if crs.geographic else [1e5, 1e5])
    for ring in polygon.rings:
        is_sane = (np.abs(ring) <= most * METRES_PER_DEGREE / crs.metres_per_unit).all(axis=1)
        if not is_sane.all():
            found = ", ".join(f"{coordinate:.10g}" for coordinate in ring[is_sane.argmin()])
            meant = "longitude and latitude" if crs.geographic else "on the Earth"
            cause = f"in {crs.proj.name}" if polygon.crs else "and the file states no CRS"
            raise ConfigError(f"{polygon.where} has [{found}], which is not {meant}, {cause}")
