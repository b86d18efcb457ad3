"""The area in a file that a setting or a flag names."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from facade.catalog.area_files import Polygon, polygons_in, read_files
from facade.config import BackendSettings
from facade.errors import BadRequest, ConfigError
from facade.geo.clip import Clip
from facade.geo.crs import CRS84, METRES_PER_DEGREE, Crs
from facade.geo.polygons import nested
from facade.geo.rings import BadArea, Rings

_ROUNDING = 1e-5  # degrees by which a file may overshoot a pole

# By the digests of the file and its sidecars, so that it is read again if any has changed.
_IN_USE: WeakValueDictionary[str, Clip] = WeakValueDictionary()


def load_clips(settings: BackendSettings) -> dict[Path, Clip]:
    """The area in each file that a backend or its layers name. Raises ConfigError."""
    paths = [settings.clip, *(layer.clip for layer in settings.layers.values())]
    return {path: load_area(path, "clip") for path in dict.fromkeys(paths) if path}


def load_area(path: Path, named_by: str) -> Clip:
    """The area in a file, which a setting or a flag names. Raises ConfigError."""
    try:
        files = read_files(path)
        key = str({kind: hashlib.sha256(raw).hexdigest() for kind, raw in files.items()})
        if (clip := _IN_USE.get(key)) is None:
            clip = _IN_USE[key] = _clip(polygons_in(path, files))
    except RecursionError:
        raise ConfigError(f"{named_by} {path}: it is nested too deeply") from None
    except (ConfigError, BadArea, BadRequest) as error:
        raise ConfigError(f"{named_by} {path}: {error}") from None
    return clip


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
