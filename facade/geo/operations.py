"""PROJ's operations between two CRSs, kept so that no thread searches for them again."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any

from pyproj import Transformer
from pyproj.exceptions import ProjError

from facade.errors import BadRequest
from facade.geo.crs import CRS84, Crs, find_crs

CoordinateOperation = Callable[..., tuple[Any, Any]]
_EPSG_4326 = find_crs("EPSG:4326")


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
    if definition.startswith("proj="):
        return Transformer.from_pipeline(definition).transform
    return lambda *args, **options: _in_proj_thread(transformer.transform, *args, **options)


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
