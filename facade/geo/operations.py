"""PROJ's operations between two CRSs, kept so that no thread searches for them again."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any

from pyproj import Transformer
from pyproj.exceptions import ProjError

from facade.errors import BadRequest
from facade.geo.crs import Crs

CoordinateOperation = Callable[..., tuple[Any, Any]]


@lru_cache(maxsize=128)
def operation(source: Crs, target: Crs) -> CoordinateOperation:
    """A function like `Transformer.transform`, from one CRS to another.

    pyproj rebuilds a transformer in each thread that uses it, and the search for datum shifts takes
    tens of milliseconds. A single pipeline is rebuilt at once; a choice among several stays in one
    thread.
    """
    try:
        transformer: Transformer = _in_proj_thread(Transformer.from_crs, source.proj, target.proj)
    except ProjError:
        raise BadRequest(f"PROJ has no way from {source.code} to {target.code}.") from None
    definition = _in_proj_thread(lambda: transformer.definition)
    if definition.startswith("proj="):
        return Transformer.from_pipeline(definition).transform
    return lambda *args, **options: _in_proj_thread(transformer.transform, *args, **options)


def _in_proj_thread(task: Callable[..., Any], *args: Any, **options: Any) -> Any:
    return _proj_thread(os.getpid()).submit(task, *args, **options).result()


@cache
def _proj_thread(process: int) -> ThreadPoolExecutor:
    """The thread for PROJ's searches: one a process, as it does not survive a fork."""
    return ThreadPoolExecutor(1, "proj")
