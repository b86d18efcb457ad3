"""How a picture that is drawn in one CRS is deformed on its way into a viewport in another."""

import math
from functools import cached_property

import numpy as np

from facade.geo.crs import CRS84, Crs, in_area
from facade.geo.transform import Floats, transform
from facade.geo.viewport import Viewport

_ACROSS, _DOWN = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0.001, 0.999, 5)] * 2))
_STEP = 0.01  # of a pixel
# National systems are in use some way beyond their official area.
_MARGIN_DEGREES = 4
# A sample beside a cut or a pole says no more than "very much".
_WORST = 3


class ViewportSamples:
    """A lattice of places in a viewport, by which CRSs are compared."""

    def __init__(self, viewport: Viewport) -> None:
        self._viewport = viewport
        columns = _ACROSS * viewport.width + np.array([[0], [_STEP], [0]])
        rows = _DOWN * viewport.height + np.array([[0], [0], [_STEP]])
        self._x, self._y = viewport.locate(columns, rows)

    @cached_property
    def _degrees(self) -> tuple[Floats, Floats]:
        return transform(self._viewport.crs, CRS84, self._x[0], self._y[0])

    @cached_property
    def latitude(self) -> float:
        """The latitude of the middle of what the viewport shows."""
        known = self._degrees[1][np.isfinite(self._degrees[1])]
        return float(np.median(known)) if known.size else 0

    @property
    def universal_codes(self) -> list[str]:
        """The codes of the UTM zone at the viewport's centre, and of that hemisphere's UPS."""
        longitude = float(np.nan_to_num(self._degrees[0][len(_ACROSS) // 2]))
        utm, ups = (32601, 5041) if self.latitude >= 0 else (32701, 5042)
        return [f"EPSG:{utm + int((longitude + 180) % 360 // 6)}", f"EPSG:{ups}"]

    def lie_within(self, crs: Crs) -> bool:
        """Whether all that the viewport shows is in the area that the CRS is meant for."""
        if crs.equivalent(CRS84):
            return True
        longitude, latitude = self._degrees
        if not np.isfinite(latitude).all():
            return False
        if crs.world:  # It ends where its area does, and the view may bulge between the samples.
            area = crs.area_of_use.grown(0, -float(np.ptp(latitude)) / 3)
        else:
            area = crs.area_of_use.grown(_MARGIN_DEGREES, _MARGIN_DEGREES)
        return bool(in_area(area, longitude, latitude).all())

    def distortion(self, crs: Crs, *, square: bool) -> tuple[float, float]:
        """How far a symbol that is drawn in `crs` is squeezed, resized and turned; 0 is not at all.

        With it comes the width of a source pixel, in the units of `crs`.
        """
        x, y = transform(self._viewport.crs, crs, self._x, self._y)
        gradients = np.array([x[1:] - x[0], y[0] - y[1:]]).transpose(2, 0, 1) / _STEP
        gradients = gradients[np.isfinite(gradients).all(axis=(1, 2))]
        if not len(gradients):
            return math.inf, 1
        resolution = np.median(np.linalg.norm(gradients, axis=2), axis=0)
        if not resolution.all():
            return math.inf, 1
        if square:
            resolution[:] = resolution.min()
        gradients /= resolution[:, None]
        with np.errstate(divide="ignore"):
            long, short = np.log(np.linalg.svd(gradients, compute_uv=False)).T
        (a, b), (c, d) = gradients.transpose(1, 2, 0)
        angle = np.arctan2(c - b, a + d) - math.radians(self._viewport.rotation)
        turn = np.abs((angle + math.pi) % math.tau - math.pi)
        each = np.fmin(long - short + np.abs(long + short) / 4 + turn, _WORST)
        return float(each.mean()), float(resolution[0])
