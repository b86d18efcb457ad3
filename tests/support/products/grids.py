"""The places as gridded data, for servers that colour values and draw no symbols."""

import json

import numpy as np

from tests.support.places import DOTS, SEASONS, SWATCH_BOX

# Dates of a calendar in which each month has 30 days.
DAYS_360 = {
    "2025-02-27": (250, 250, 120),
    "2025-02-28": (250, 180, 250),
    "2025-02-29": (120, 250, 250),
    "2025-02-30": (250, 120, 60),
    "2025-03-01": (60, 60, 60),
    "2025-03-02": (160, 160, 250),
}
# A cell's value is the index of its colour.
PALETTE = [*(dot.colour for dot in DOTS.values()), *SEASONS.values(), *DAYS_360.values()]

_NO_DATA = 255
_CELLS_PER_DEGREE = 20
_DOT_RADIUS = 0.3  # Degrees of latitude


def write_grids(folder):
    """`grids.json`, and for each variable its bytes by time, row from the south, and column."""
    variables = {
        "dots": ("standard", {}, _dots()),
        "seasons": ("standard", SEASONS, _swatches(SEASONS)),
        "days": ("360_day", DAYS_360, _swatches(DAYS_360)),
    }
    index = {"box": SWATCH_BOX, "no_data": _NO_DATA, "variables": []}
    index["palette"] = [f"#{bytes(colour).hex()}" for colour in PALETTE]
    for name, (calendar, times, values) in variables.items():
        values.astype(np.uint8).tofile(folder / f"{name}.bytes")
        *_, rows, columns = values.shape
        facts = {"calendar": calendar, "times": list(times), "rows": rows, "columns": columns}
        index["variables"].append({"name": name, **facts})
    (folder / "grids.json").write_text(json.dumps(index))


def _cell_centres():
    west, south, east, north = SWATCH_BOX
    step = 1 / _CELLS_PER_DEGREE
    return np.ogrid[south + step / 2 : north : step, west + step / 2 : east : step]


def _dots():
    lat, lon = _cell_centres()
    values = np.full((lat.size, lon.size), _NO_DATA)
    for dot in DOTS.values():
        away = np.hypot((lon - dot.lon) * np.cos(np.radians(dot.lat)), lat - dot.lat)
        values[away <= _DOT_RADIUS] = PALETTE.index(dot.colour)
    return values


def _swatches(colours):
    return np.array([np.full_like(_dots(), PALETTE.index(colour)) for colour in colours.values()])
