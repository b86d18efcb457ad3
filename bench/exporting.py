"""How the memory of `export` grows with the number of tiles."""

import os
import subprocess
import sys
import tempfile
import time
from io import BytesIO
from pathlib import Path

import yaml
from PIL import Image

from tests.support.facades import COMMAND
from tests.support.painter import Painter, size_asked
from tests.support.standin import Reply

_TILE = 39_135.758_482  # metres, at level 10
_AREAS = {10_000: (100, 100), 100_000: (400, 250)}  # columns and rows
# Through a small process, as Linux counts a parent's memory in the peak of its child.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def exporting_rows():
    with Painter() as backend:
        backend.answer = _no_two_tiles_alike
        for name in ("gpkg", "mbtiles", "pmtiles"):
            (few, _), (many, seconds) = (_export(backend, name, *area) for area in _AREAS.values())
            growth = (many - few) / (max(_AREAS) - min(_AREAS))
            yield (
                f"Peak memory of an export to .{name}, with 10,000 and 100,000 tiles",
                f"{few / 1e6:.1f} MB and {many / 1e6:.1f} MB: {growth:.0f} bytes a tile "
                f"({seconds:.0f} s for the larger)",
            )


def _no_two_tiles_alike(request):
    """Random pixels all over, as PMTiles stores tiles that are alike once."""
    picture = Image.new("L", size_asked(request))
    for top in range(0, picture.height, 256):
        row = Image.frombytes("L", (picture.width, 1), os.urandom(picture.width))
        picture.paste(row, (0, top))
    picture.save(body := BytesIO(), "PNG", compress_level=1)
    return Reply(body.getvalue(), "image/png")


def _export(backend, name, columns, rows):
    """The peak memory in bytes, and the seconds."""
    with tempfile.TemporaryDirectory(prefix="export-") as folder:
        settings = backend.wms() | {"cache": {"dir": "cache"}}
        Path(folder, "backends.yaml").write_text(yaml.safe_dump(settings))
        box = f"--bbox-crs EPSG:3857 --bbox 1,1,{columns * _TILE - 1},{rows * _TILE - 1}"
        command = [COMMAND, "export", "roads", f"a.{name}", "--levels", "10", *box.split()]
        started = time.monotonic()
        said = subprocess.check_output(
            [sys.executable, "-c", PEAK, *command], cwd=folder, text=True
        )
        if f"{columns * rows} tiles" not in said:
            raise RuntimeError(said)
        return int(said.split()[-1]) * 1024, time.monotonic() - started
