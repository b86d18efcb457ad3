"""Comparing the ways in which a WMS can be asked for a layer."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from facade.check.correlation import TOLERANCE, Match
from facade.check.detail import is_straight
from facade.check.findings import Finding, Topic, Verdict, judge, unmeasured
from facade.check.search import closer_views, overview_of, overviews
from facade.check.views import View, compare, true_place
from facade.check.ways import MapWay, askable
from facade.errors import BackendError
from facade.geo.box import Box
from facade.geo.viewport import Viewport
from facade.model.layer import Layer

_PAN = 56, 40  # Pixels. Unequal, and no multiple of a likely pattern.


def compare_maps(ways: Sequence[MapWay], layer: Layer, version: str | None) -> Iterator[Finding]:
    """The findings on a layer, with the first way that shows detail as the reference.

    `version` is the setting.
    """
    northing = next((way for way in ways if way.crs.northing_first), ways[0])
    refusals = []
    # A way that is wrong may show nothing at all, so the others search too.
    for reference in (*ways[:2], northing.twin):
        viewports = overviews(reference, layer)[: 3 if reference is ways[0] else 1]
        try:
            views = list(closer_views(reference, layer, viewports))
        except BackendError as error:
            match = Match.refused(error)
            refusal = Finding(Topic.CRSS, (reference.name,), Verdict.DOUBT, match, (reference.crs,))
            refusals += [refusal] if reference in ways else []
            continue
        pans = [_panned(reference, view) for view in views]
        steady = [view for view, pan in zip(views, pans, strict=True) if pan.kind == "same"]
        if reference not in ways and steady:
            # The same request shows nothing in the version that the facade sends.
            matches = [match_of(view, northing, northing.like(view.viewport)) for view in steady]
            versions = (northing.service.version, reference.service.version)
            # Each counts twice, as no scale rule can explain a difference between versions.
            yield replace(judge(Topic.VERSIONS, versions, matches * 2), suspects=(northing.crs,))
            return
        if reference in ways and (steady or any(pan.kind == "shifted" for pan in pans)):
            yield replace(judge(Topic.BOXES, (reference.name,), pans), suspects=(reference.crs,))
            if steady:
                yield from _cleared(_against(reference, steady, ways, layer, version))
            return
    yield from refusals[:1] or [unmeasured(Topic.CRSS, "too little detail")]


def match_of(view: View, way: MapWay, viewport: Viewport | None, *, steady: bool = True) -> Match:
    """The match of a view and a way's picture of a viewport."""
    try:
        return compare(view, way.view(viewport), steady=steady) if viewport else Match("unclear")
    except BackendError as error:
        return Match.refused(error)


def _against(
    reference: MapWay, views: list[View], ways: Sequence[MapWay], layer: Layer, version: str | None
) -> Iterator[Finding]:
    """The findings on the other ways, those that most clients depend on first."""
    others = [way for way in ways if way is not reference]
    here = [way for way in others if way.covers(views[0].viewport)]
    for way in here[:2]:
        yield _in_crs(reference, views, way)
    yield _in_versions([reference, *here[:2]], views[0], version)
    yield _with_oblong_pixels(reference, views)
    for way in sorted(others, key=lambda way: (not way.crs.northing_first, way not in here)):
        if way in here[2:]:
            yield _in_crs(reference, views, way)
        elif way not in here:
            with suppress(BackendError):
                yield from _in_local_crs(reference, way, layer)


def _cleared(findings: Iterator[Finding]) -> Iterator[Finding]:
    """The findings, with the reference no longer a suspect once a CRS has agreed with it."""
    is_cleared = False
    for finding in findings:
        yield replace(finding, suspects=finding.suspects[:1]) if is_cleared else finding
        is_cleared |= finding.topic is Topic.CRSS and finding.is_close


def _panned(way: MapWay, view: View) -> Match:
    """The match with a box further on, which shows whether the axes are the right way round."""
    match = match_of(view, way, _moved(view.viewport), steady=False)
    # A watermark or a label moves with the box, but no further than that.
    is_fault = match.kind == "shifted" and match.distance > math.hypot(*_PAN) + 2 * TOLERANCE
    return match if is_fault or match.kind == "same" else Match("unclear")


def _moved(viewport: Viewport) -> Viewport | None:
    right, down = _PAN
    return askable(viewport.window(right, down, viewport.width + right, viewport.height + down))


def _in_crs(reference: MapWay, views: list[View], way: MapWay) -> Finding:
    matches = [_reprojected(view, way) for view in views]
    finding = judge(Topic.CRSS, (reference.name, way.name), matches)
    if finding.verdict is Verdict.DOUBT and _is_right_in_twin(views[0], way):
        finding = replace(finding, verdict=Verdict.FAULT)
    return replace(finding, suspects=(way.crs, reference.crs))


def _is_right_in_twin(view: View, way: MapWay) -> bool:
    """Whether the other version shows the view's place, and so another picture than this one."""
    viewport = way.like(view.viewport)
    if not (viewport and match_of(view, way.twin, viewport).is_convincing):
        return False
    return match_of(way.twin.view(viewport), way, viewport).kind != "same"


def _reprojected(view: View, way: MapWay) -> Match:
    match = match_of(view, way, way.like(view.viewport))
    # Servers reproject only the vertices, so a long edge runs elsewhere in each CRS.
    may_bend = not way.crs.equivalent(view.viewport.crs) and is_straight(view.image)
    return Match("unclear") if may_bend and match.kind not in ("same", "refused") else match


def _in_local_crs(reference: MapWay, way: MapWay, layer: Layer) -> Iterator[Finding]:
    """The finding on a CRS at a place within its own area, if the layer has detail there."""
    if (area := layer.extent.intersection(way.crs.area_of_use)) is None:
        return
    views = closer_views(reference, layer, overview_of(reference, layer, area), area)
    if (first := next(views, None)) is None:
        return
    finding = _in_crs(reference, [first], way)
    if finding.verdict is Verdict.AGREES:
        yield finding
    # Only a mismatch is worth a second scale, and the proof that the detail stays put.
    elif steady := [view for view in (first, *views) if _panned(reference, view).kind == "same"]:
        yield _in_crs(reference, steady, way)


def _in_versions(ways: list[MapWay], view: View, version: str | None) -> Finding:
    """The finding on the version that the facade never sends, which can only be a witness."""
    way = next((way for way in ways if way.crs.northing_first), ways[0])
    twin, viewport = way.twin, way.like(view.viewport)
    ours, theirs = match_of(view, way, viewport), match_of(view, twin, viewport)
    names = (way.service.version, twin.service.version)
    if theirs.kind == "same" and ours.kind not in ("same", "unclear"):
        return Finding(Topic.VERSIONS, names, Verdict.FAULT, ours, (way.crs,))
    if viewport and ours.kind in ("same", "unclear"):
        theirs = match_of(way.view(viewport), twin, viewport)
    finding = judge(Topic.VERSIONS, names, [theirs])
    is_open = version is None and way.service.version == "1.3.0"
    if theirs.kind == "same" or (
        theirs.kind == "shifted" and is_open and viewport and _is_consistent(twin, viewport, ways)
    ):
        return finding
    return replace(finding, verdict=Verdict.UNUSED)


def _is_consistent(twin: MapWay, viewport: Viewport, ways: list[MapWay]) -> bool:
    """Whether the other version agrees with itself, in another box and another CRS."""
    view = twin.view(viewport)
    others = [way.twin for way in ways if way.crs != twin.crs][:1]
    matches = [_panned(twin, view), *(match_of(view, way, way.like(viewport)) for way in others)]
    return all(match.kind == "same" for match in matches)


def _with_oblong_pixels(way: MapWay, views: list[View]) -> Finding:
    finding = judge(Topic.PIXELS, (way.name,), matches := [_stretched(way, views[0])])
    if finding.is_close:
        return finding
    if not way.service.dialect.stretches:
        agrees = finding.verdict is Verdict.AGREES
        return finding if agrees else replace(finding, verdict=Verdict.UNUSED)
    return judge(finding.topic, finding.ways, matches + [_stretched(way, v) for v in views[1:]])


def _stretched(way: MapWay, view: View) -> Match:
    # Off the middle, where a server that makes the pixels square would still be right.
    moved = _moved(view.viewport)
    oblong = moved and replace(moved, height=moved.height * 5 // 8)
    match = match_of(view, way, oblong)
    if not oblong or match.kind not in ("unrelated", "unclear"):
        return match
    centre, (width, height) = oblong.box.centre, oblong.size
    squared = (Box.around(centre, width * cell, height * cell) for cell in oblong.resolution)
    return true_place(view, way.view(oblong), squared) or match
