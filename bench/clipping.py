"""What a clip with an outline of 100,000 points adds to a tile and to a map."""

import json
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from facade.catalog.clips import load_clips
from facade.config import BackendSettings
from facade.geo.box import Box
from facade.geo.crs import CRS84, find_crs
from facade.geo.transform import envelope
from facade.geo.viewport import Viewport

POINTS = 100_000
CRSS = {"Web Mercator": "EPSG:3857", "EPSG:2056": "EPSG:2056", "EPSG:3035": "EPSG:3035"}


def coastline():
    """A ring around 8 east and 47 north, which is rough at every scale."""
    chance, waves = np.random.default_rng(1), np.arange(1, POINTS // 2 + 1)
    spectrum = np.exp(2j * np.pi * chance.random(len(waves))) / waves**1.25
    roughness = np.fft.irfft(np.append(0, spectrum), POINTS)
    radius = 1 + 0.18 * roughness / roughness.std()
    angle = np.linspace(0, 2 * np.pi, POINTS, endpoint=False)
    return np.stack([8 + 1.5 * radius * np.cos(angle), 47 + radius * np.sin(angle)], axis=1)


def clipping_rows():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "coast.geojson"
        path.write_text(json.dumps({"type": "Polygon", "coordinates": [coastline().tolist()]}))
        settings = BackendSettings(wms="http://localhost/wms", clip=path)
        seconds, clips = _timed(load_clips, settings)
    (clip,) = clips.values()
    yield f"Reading an outline of {POINTS:,} points", f"{seconds:.2f} s"
    for name, code in CRSS.items():
        crs = find_crs(code)
        box = envelope(clip.extent, CRS84, crs)
        inside, beside = _tiles(clip, crs, box)
        yield (
            f"A tile inside it, in {name}: any, one next to the outline",
            f"{statistics.median(inside) * 1000:.2f} ms, {statistics.median(beside) * 1000:.2f} ms",
        )
        masks = [
            statistics.median(_timed(clip.mask, Viewport(crs, box, *size))[0] for _ in range(7))
            for size in [(1024, 768), (1152, 1152)]
        ]
        yield (
            f"The mask of all of it, in {name}: 1024 x 768, 1152 x 1152",
            ", ".join(f"{seconds * 1000:.0f} ms" for seconds in masks),
        )


def _tiles(clip, crs, box, count=40):
    """The seconds for each tile that is inside, and for those with a neighbour that is not."""
    side, found = max(box.width, box.height) / count, {}
    for row, col in np.ndindex(count, count):
        tile = Box.around((box.west + col * side, box.south + row * side), side, side)
        found[row, col] = _timed(clip.coverage, Viewport(crs, tile, 256, 256))
    inside = {place: seconds for place, (seconds, answer) in found.items() if answer == "all"}
    steps = (0, 1), (1, 0), (0, -1), (-1, 0)
    beside = [
        seconds
        for (row, col), seconds in inside.items()
        if any((row + down, col + right) not in inside for down, right in steps)
    ]
    return list(inside.values()), beside


def _timed(function, argument):
    started = time.thread_time()
    result = function(argument)
    return time.thread_time() - started, result
