"""How far from the clicked pixel a server may find a feature."""

import math
import re
from urllib.parse import parse_qsl, urlsplit

from facade.backends.dialects import Dialect
from facade.backends.kvp import with_parameters

# The parameters that replace a layer's own tolerance, in pixels. Other servers ignore them.
_OVERRIDES = ("BUFFER", "RADIUS")
_STATED = (*_OVERRIDES, "FI_POINT_TOLERANCE", "FI_LINE_TOLERANCE", "FI_POLYGON_TOLERANCE")
# Servers search 3 to 8 pixels, or 1% of the map's width. Some add half of a symbol's size.
_USUAL, _SHARE = 25, 1 / 100
_ROUNDING = 1.5  # Servers take the pixel's centre or its corner.


def search_radius(url: str, dialect: Dialect, size: tuple[int, int], density: float = 1) -> float:
    """The most pixels that a GetFeatureInfo searches on each side, unless its layer says more.

    `density` is the factor by which the request enlarges symbols.
    """
    radii = [_SHARE * size[0], 0 if dialect.click_tolerances else _USUAL * max(1, density)]
    for name, value in parse_qsl(urlsplit(url).query):
        if name.upper() in _STATED:  # A word, such as "bbox", may mean the whole map.
            radii.append(int(value) if re.fullmatch(r"\d{1,5}", value) else math.hypot(*size))
    return max(radii) + _ROUNDING


def with_fixed_radius(url: str) -> str:
    """The request with a tolerance in pixels, as a layer's own may be wide, or in metres."""
    given = {name.upper() for name, _ in parse_qsl(urlsplit(url).query)}
    return with_parameters(url, [(name, "8") for name in _OVERRIDES if name not in given])
