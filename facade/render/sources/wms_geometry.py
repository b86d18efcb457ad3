"""In which CRS, and with which pixels, a WMS is asked for what a client sees."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import chain

from facade.backends.dialects import Dialect
from facade.errors import BackendError
from facade.geo.box import Box
from facade.geo.crs import CRS84, WEB_MERCATOR, Crs, find_crs, is_known, usable_crs
from facade.geo.distortion import ViewportSamples
from facade.geo.kinds import kind_of
from facade.geo.viewport import Viewport
from facade.geo.void import has_void
from facade.model import media
from facade.model.layer import Layer
from facade.render.request import MapRequest

Resolution = tuple[float, float]

# A server may make oblong pixels square. We accept it if the edge moves by at most so many pixels.
_NEGLIGIBLE_SHIFT = 0.3
# Square pixels take the shorter side of oblong ones. Near a pole that tends to 0, so it is bounded.
_MAX_OBLONGNESS = 32
# How much smaller symbols may get for the sake of the scale, unless a layer would vanish.
_MAX_SHRINKING = 3
# Of a server that lists thousands of CRSs, only those are tried that are likely to suit.
_MAX_TRIED = 40
# A stated scale this near to the server's reckoning, and a distortion this small, count as none.
_SAME_SCALE, _SAME_DISTORTION = 1.05, 0.02
# Between datums, the server and PROJ may choose different shifts.
_DATUM_PENALTY = 0.08


class WmsGeometry:
    """The choices that make a server of this dialect draw what one request should show."""

    def __init__(self, request: MapRequest, dialect: Dialect) -> None:
        self._request, self._viewport, self._dialect = request, request.viewport, dialect
        # What the server draws as vectors cannot be warped or resized.
        self._stated_scale = None if request.media_type in (media.SVG, media.MVT) else request.scale

    @cached_property
    def samples(self) -> ViewportSamples:
        return ViewportSamples(self._viewport)

    @property
    def has_square_pixels(self) -> bool:
        across, down = self._viewport.resolution
        return abs(across / down - 1) * max(self._viewport.size) / 2 <= _NEGLIGIBLE_SHIFT

    @property
    def takes_pixels(self) -> bool:
        """Whether the server draws correctly with pixels of the viewport's own shape."""
        return self._dialect.stretches or self.has_square_pixels

    def crs_for(self, layer: Layer) -> Crs:
        """The CRS, of those that the layer is offered in, that distorts the client's view least."""
        own = self._viewport.crs
        has_own = offers_crs(layer, own) and bool(own.world or not has_void(self._viewport))
        if has_own and self.takes_pixels and self._is_true_to_scale():
            return own
        offered = [crs for crs in self._candidates(layer) if offers_crs(layer, crs)]
        if not offered:
            raise BackendError(f"Layer {layer.name} is offered in no CRS that can be relied on.")
        whole = [crs for crs in offered if self.samples.lie_within(crs)]
        whole = list(dict.fromkeys([own, *whole] if has_own else whole))
        if len(whole) < 2:
            return (whole or offered)[0]
        costs = {crs: self._cost(crs) for crs in whole}
        return next(crs for crs in whole if costs[crs] <= min(costs.values()) + _SAME_DISTORTION)

    def resolution(self, crs: Crs, natural: Resolution, layers: Iterable[Layer]) -> Resolution:
        """The resolution to ask at. `natural` would give one pixel for each of the client's."""
        across, down = natural
        if self._dialect.stretches:
            factor = self.scale_factor(crs, across, layers)
            return across * factor, down * max(factor, 1 / _MAX_SHRINKING)
        side = max(min(natural), max(natural) / _MAX_OBLONGNESS)
        return (side * self.scale_factor(crs, side, layers),) * 2

    def scale_factor(self, crs: Crs, pixel_width: float, layers: Iterable[Layer]) -> float:
        """What the pixels' size is multiplied by, for the server to reckon the client's scale.

        That resizes symbols and labels too. So it is 1 unless a layer's limit lies between the two
        scales, or the client states a scale and the map is reprojected anyway.
        """
        seen, reckoned = self._client_scale, self._reckoned_scale(crs, pixel_width)
        factor = seen / reckoned
        wrong = [layer for layer in layers if layer.shows_at(seen) != layer.shows_at(reckoned)]
        if any(layer.shows_at(seen) for layer in wrong):
            return factor  # Else the layer would vanish.
        is_wanted = wrong or (self._stated_scale and not crs.equivalent(self._viewport.crs))
        return factor if is_wanted and 1 / _MAX_SHRINKING < factor < 1 else 1

    @cached_property
    def _client_scale(self) -> float:
        """The scale that the client states, or else that which the server would give its view."""
        own = self._reckoned_scale(self._viewport.crs, self._viewport.resolution[0])
        return self._stated_scale or own

    def _reckoned_scale(self, crs: Crs, pixel_width: float) -> float:
        metres = pixel_width * crs.metres_per_unit
        if crs.geographic and self._dialect.scales_by_latitude:
            metres *= max(math.cos(math.radians(self.samples.latitude)), 1e-3)
        return metres * 1000 / self._request.mm_per_pixel

    def _is_true_to_scale(self) -> bool:
        return not self._stated_scale or (
            self._scale_error(self._viewport.crs, self._viewport.resolution[0])
            < math.log(_SAME_SCALE)
        )

    def _scale_error(self, crs: Crs, pixel_width: float) -> float:
        return abs(math.log(self._reckoned_scale(crs, pixel_width) / self._client_scale))

    def _cost(self, crs: Crs) -> float:
        distortion, width = self.samples.distortion(crs, square=not self._dialect.stretches)
        is_safe = crs.is_on_wgs84 or crs.proj.datum == self._viewport.crs.proj.datum
        return distortion + self._scale_error(crs, width) / 2 + (0 if is_safe else _DATUM_PENALTY)

    def _candidates(self, layer: Layer) -> Iterator[Crs]:
        """CRSs that the layer may be offered in, the most usual first."""
        yield from (CRS84, layer.storage_crs, WEB_MERCATOR, self._viewport.crs)
        codes = layer.crs if len(layer.crs) <= _MAX_TRIED else self.samples.universal_codes
        yield from map(find_crs, filter(is_known, codes))


def offers_crs(layer: Layer, crs: Crs) -> bool:
    """Whether a WMS can be relied on to draw the layer in this CRS."""
    # Servers disagree on which way is up where axes run west or south.
    if crs.mirrored or not any(code in layer.crs for code in crs.equivalent_codes):
        return False
    if layer.crs_is_set:
        return True
    own, frail = usable_crs(layer.native_crs or "") or layer.storage_crs, layer.frail_crs_traits
    if _is_trusted(crs, own, frail):
        return True
    # It will have to do if the server offers nothing better.
    others = map(find_crs, filter(is_known, chain([layer.storage_crs.code], layer.crs)))
    return not any(kind_of(c).is_trusted and _is_trusted(c, own, frail) for c in others)


@lru_cache(maxsize=1024)
def _is_trusted(crs: Crs, own: Crs, frail: tuple[str, ...]) -> bool:
    """Whether a server is known to get from a layer's own CRS to this one."""
    if crs.equivalent(CRS84):
        return True
    kind = kind_of(crs)
    if is_same_datum := crs.proj.datum == own.proj.datum:
        kind = kind._replace(datum="unshifted")
    if kind.datum == "unlinked" and not kind_of(own).is_like_wgs84:
        return False
    if kind.axes == "northing first" and kind.axes in frail:
        # MapServer then skips the datum shift, and knows the order only of the older codes.
        is_unshifted = is_same_datum or (kind.is_like_wgs84 and kind_of(own).is_like_wgs84)
        if not (is_unshifted and kind.register == "EPSG"):
            return False
        kind = kind._replace(axes="easting first")
    if crs == own:  # Nothing is projected, so only the axes can go wrong.
        return kind.has_trusted_axes
    return kind.is_trusted and not any(trait in frail for trait in kind)


def with_square_pixels(crs: Crs, box: Box, side: float, reach: Box) -> Viewport:
    """A viewport around the box whose pixels are square, and which stays within `reach`."""
    for span, room in ((box.width, reach.width), (box.height, reach.height)):
        if _pixels(span, side) * side > room:
            side = room / math.ceil(room / side)
    width, height = _pixels(box.width, side), _pixels(box.height, side)
    west = max(reach.west, min(box.west, reach.east - width * side))
    north = min(reach.north, max(box.north, reach.south + height * side))
    return Viewport(
        crs, Box(west, north - height * side, west + width * side, north), width, height
    )


def with_whole_pixels(crs: Crs, box: Box, resolution: Resolution) -> Viewport:
    """A viewport of just the box, whose pixels are no larger than the resolution says."""
    return Viewport(crs, box, _pixels(box.width, resolution[0]), _pixels(box.height, resolution[1]))


def _pixels(span: float, size: float) -> int:
    return max(1, math.ceil(span / size - 0.01))
