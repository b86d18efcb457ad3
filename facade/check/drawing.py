"""One picture of a layer, to show that it draws."""

from dataclasses import replace

from facade.backends.files.service import Files
from facade.catalog.caller import Caller
from facade.catalog.collection import LayerCollection
from facade.check.correlation import Match
from facade.check.findings import Finding, Topic, Verdict, unmeasured
from facade.check.probe import Probe
from facade.check.search import first_tiles
from facade.check.ways import TileWay
from facade.errors import BackendError, BackendRefusal, BadRequest
from facade.geo.box import Box
from facade.geo.crs import Crs, find_crs, wms_spelling
from facade.geo.framing import ViewportDefaults, ViewportParameters, frame
from facade.model import media
from facade.model.layer import Layer
from facade.render.request import MapRequest
from facade.render.selection import select
from facade.render.sources.wms import WmsSource

NEEDS_CREDENTIALS = "draws only with a client's credentials"
_DRAWN = Finding(Topic.DRAWING, (), Verdict.DRAWN, Match("unclear"))


def draw_map(probe: Probe, collection: LayerCollection, crs: Crs | None) -> Finding:
    """The finding on a small map through the whole pipeline, which fails as a client's would."""
    layer, limits, area = collection.layer, probe.engine.settings.limits, collection.layer.extent
    if crs:
        area = area.intersection(crs.area_of_use) or crs.area_of_use
    side = min(256, limits.max_width, limits.max_height)
    defaults = ViewportDefaults(area, layer.min_scale, layer.max_scale, side)
    asked: tuple[Crs, ...] = ()
    try:
        viewport = frame(ViewportParameters(crs or layer.storage_crs), defaults)
        if crs:  # For oblong pixels, another CRS may be asked in.
            width, height = (min(viewport.resolution) * pixels for pixels in viewport.size)
            viewport = replace(viewport, box=Box.around(viewport.box.centre, width, height))
        request = MapRequest(select([(replace(collection, tiles=()), None)]), viewport, media.PNG)
        source = WmsSource.of(request.layers[0], request)
        offered = (c for c in source.crs.equivalent_codes if c in source.styled_layers[0].layer.crs)
        asked = (find_crs(next(offered, source.crs.code)),)
        probe.engine.picture(
            request, Caller(catalogs=probe.engine.catalogs, before_request=probe.count)
        )
        finding = _DRAWN
    except BackendError as error:
        finding = _failure(error)
    except BadRequest as error:
        if crs is None:
            raise
        finding = unmeasured(Topic.DRAWING, str(error))  # This CRS cannot show the area.
    return replace(finding, ways=tuple(wms_spelling(each.code) for each in asked), suspects=asked)


def draw_tile(way: TileWay, layer: Layer) -> Finding:
    """The finding on the first tile that the backend has.

    The pipeline takes an absent tile for a blank one, so a wrong address would pass there.
    """
    tiles, cover_extent = first_tiles(way, layer.extent)
    try:
        if any(map(way.view, tiles)):
            finding = _DRAWN
        elif isinstance(way.offer.service, Files) and not way.probe.backend.settings.files:
            finding = unmeasured(Topic.DRAWING, "no tile was found; are the layout and grid right?")
        elif cover_extent:
            doubted = "layout" if way.probe.backend.settings.files else "address"
            reason = f"the backend has none of its tiles; is the {doubted} right?"
            finding = unmeasured(Topic.DRAWING, reason, Verdict.FAULT)
        else:
            finding = unmeasured(Topic.DRAWING, "no tile was found; set the layer's extent")
    except BackendError as error:
        finding = _failure(error)
    return replace(finding, grid=way.name)


def _failure(error: BackendError) -> Finding:
    if isinstance(error, BackendRefusal):
        return unmeasured(Topic.DRAWING, NEEDS_CREDENTIALS)
    return Finding(Topic.DRAWING, (), Verdict.FAULT, Match.refused(error))
