"""PROJ's operations between two CRSs, kept so that no thread searches for them again."""

import os
import re
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerGroup

from facade.errors import BadRequest
from facade.geo.crs import CRS84, Crs, box_of, find_crs, in_area

CoordinateOperation = Callable[..., tuple[Any, Any]]
_EPSG_4326 = find_crs("EPSG:4326")
_NOT_HELMERT = re.compile("proj=(?!pipeline|noop|axisswap|unitconv|longlat|push|pop|cart|helmert)")


@lru_cache(maxsize=128)
def operation(source: Crs, target: Crs) -> CoordinateOperation:
    """A function like `Transformer.transform`, from one CRS to another.

    pyproj rebuilds a transformer in each thread that uses it, and the search for datum shifts takes
    tens of milliseconds. A single pipeline is rebuilt at once; a choice among several stays in one
    thread.
    """
    if CRS84 in (source, target):
        return _through_epsg_4326(source, target)
    try:
        transformer: Transformer = _in_proj_thread(Transformer.from_crs, source.proj, target.proj)
    except ProjError:
        raise BadRequest(f"PROJ has no way from {source.code} to {target.code}.") from None
    definition = _in_proj_thread(lambda: transformer.definition)
    direct: CoordinateOperation = partial(_in_proj_thread, transformer.transform)
    if definition.startswith("proj="):
        direct = Transformer.from_pipeline(definition).transform
        if _in_proj_thread(lambda: transformer.accuracy) >= 0:  # Unknown for a mere guess.
            return direct
    if source.is_on_wgs84 or target.is_on_wgs84 or source.proj.datum == target.proj.datum:
        return direct
    return _direct_or_through_wgs84(source, target, direct)


def _direct_or_through_wgs84(
    source: Crs, target: Crs, direct: CoordinateOperation
) -> CoordinateOperation:
    """The operation between two datums: direct where PROJ has a shift, else by way of WGS 84.

    Elsewhere PROJ takes the two datums for one, so ETRS89 to ED50 would be 130 m off in Rome.
    """
    areas = _in_proj_thread(lambda: {box_of(s.area_of_use) for s in _shifts(source, target)})
    legs = operation(source, CRS84), operation(CRS84, target)

    def run(first: Any, second: Any, direction: str = "FORWARD") -> tuple[Any, Any]:
        there, onward = legs if direction == "FORWARD" else legs[::-1]
        lon, lat = there(first, second, direction=direction)
        covered = np.zeros(np.shape(lon), np.bool_)
        for area in areas:
            with np.errstate(invalid="ignore"):  # Infinite where PROJ has no place.
                covered |= in_area(area, lon, lat)
        if covered.all():
            return direct(first, second, direction=direction)
        x, y = onward(lon, lat, direction=direction)
        if covered.any():
            x, y = np.where(covered, direct(first, second, direction=direction), (x, y))
        return x, y

    return run


def shifted_places(target: Crs, lon: float, lat: float) -> list[tuple[float, float]]:
    """Where each plain datum shift that PROJ knows, for whatever area, puts a place of WGS 84."""

    def search() -> list[tuple[float, float]]:
        # One Helmert shift, with no datum on the way, is all that GeoServer is sure to apply.
        single = (shift for shift in _shifts(_EPSG_4326, target) if not shift.operations)
        return [s.transform(lat, lon) for s in single if not _NOT_HELMERT.search(s.definition)]

    return list(_in_proj_thread(search))


def _shifts(source: Crs, target: Crs) -> list[Transformer]:
    with warnings.catch_warnings(action="ignore"):  # That a better one needs a grid file.
        try:
            return TransformerGroup(source.proj, target.proj, allow_ballpark=False).transformers
        except IndexError:  # pyproj's warning fails if the best one lacks anything but a grid.
            return []


def _through_epsg_4326(source: Crs, target: Crs) -> CoordinateOperation:
    """The operation to or from CRS84, by way of its twin.

    PROJ's database ties datums to EPSG:4326. For CRS84 it misses some shifts, and for IGNF:ATIGG
    the prime meridian.
    """
    run = operation(*(_EPSG_4326 if crs == CRS84 else crs for crs in (source, target)))
    orders = [-1 if crs == CRS84 else 1 for crs in (source, target)]

    def reordered(first: Any, second: Any, direction: str = "FORWARD") -> tuple[Any, Any]:
        given, wanted = orders if direction == "FORWARD" else orders[::-1]
        x, y = run(*(first, second)[::given], direction=direction)[::wanted]
        return x, y

    return reordered


def _in_proj_thread(task: Callable[..., Any], *args: Any, **options: Any) -> Any:
    return _proj_thread(os.getpid()).submit(task, *args, **options).result()


@cache
def _proj_thread(process: int) -> ThreadPoolExecutor:
    """The thread for PROJ's searches: one a process, as it does not survive a fork."""
    return ThreadPoolExecutor(1, "proj")
