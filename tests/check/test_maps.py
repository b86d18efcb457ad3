"""`check` on a WMS."""

import re
from urllib.parse import urlencode

import pytest

from tests.support.painter import exception_report

THREE_CRSS = ["EPSG:4326", "EPSG:3857", "EPSG:3006"]


def asking(request, **changes):
    return f"{request.path}?{urlencode(request.query | changes)}"


def box_of(request):
    return [float(edge) for edge in request.query["BBOX"].split(",")]


def with_box(request, *box):
    return asking(request, BBOX=",".join(map(str, box)))


def crs_of(request):
    return request.query.get("CRS") or request.query["SRS"]


def moved(request, pixels):
    """The request for a box that is moved along its first axis."""
    a, b, c, d = box_of(request)
    step = pixels * (c - a) / int(request.query["WIDTH"])
    return with_box(request, a + step, b, c + step, d)


def exchanged(request):
    a, b, c, d = box_of(request)
    return with_box(request, b, a, d, c)


def widened(request):
    a, b, c, d = box_of(request)
    more = ((d - b) * int(request.query["WIDTH"]) / int(request.query["HEIGHT"]) - (c - a)) / 2
    return with_box(request, a - more, b, c + more, d) if crs_of(request) == "EPSG:3857" else None


@pytest.mark.parametrize("layer", ["countries", "region"])
def test_a_sound_layer_is_measured_in_every_way(checked, servers, layer):
    result = checked(wms=servers.wms, include=layer)
    assert result.code == 0 and "ok, drew" in result.output and "MapServer" in result.output
    for compared in ("two boxes", "CRSs EPSG:3857, EPSG:4326", "versions", "oblong"):
        assert result.offset(compared) < 1.5
    assert "not measured" not in result.output


@pytest.mark.real_servers
@pytest.mark.parametrize(
    "extent",
    [(158.41, -32.987, 171.735, -23.66), (-92.445, 43.118, -79.493, 52.184)],
    ids=["an island's name", "the names at a border"],
)
def test_labels_that_move_with_the_box_raise_no_alarm(checked, servers, extent):
    backend = {"wms": servers.wms, "wmts": servers.wmts, "include": "countries"}
    result = checked(**backend, layers={"countries": {"extent": extent}})
    assert result.code == 0 and result.offset("against the WMS") < 1


def test_a_long_edge_may_run_elsewhere_in_another_crs(checked, servers):
    def as_a_chord(request):
        return moved(request, 30) if crs_of(request) == "EPSG:3413" else None

    middle_of_edge = {"extent": (5, 68, 15, 72), "crs": ["EPSG:3857", "EPSG:3413"]}
    result = checked(
        as_a_chord, wms=servers.wms, include="seasons", layers={"seasons": middle_of_edge}
    )
    assert result.code == 0 and re.search(r"EPSG:3413 +not measured", result.rows)


def test_a_long_edge_is_no_excuse_between_versions(checked, servers):
    def fault(request):
        return asking(request, BBOX="-80,-170,-70,-160") if "CRS" in request.query else None

    layers = {"seasons": {"extent": (5, 68, 15, 72)}}
    result = checked(fault, wms=servers.basic_wms, include="seasons", layers=layers)
    assert (result.code, result.remedy) == (1, ["version: 1.1.1"])


def test_the_output_is_the_same_each_time(checked, servers):
    first, second = (checked(wms=servers.basic_wms, include="dots") for _ in range(2))
    assert first.rows == second.rows


@pytest.mark.parametrize(("service", "layer"), [("basic_wms", "region"), ("wms", "dots")])
def test_a_server_that_ignores_the_axis_order_of_130(checked, servers, service, layer):
    def fault(request):
        return exchanged(request) if request.query.get("CRS") == "EPSG:4326" else None

    backend = {"wms": getattr(servers, service), "include": layer}
    result = checked(fault, **backend)
    assert (result.code, result.remedy) == (1, ["version: 1.1.1"])
    assert checked(fault, **backend, version="1.1.1", crs="EPSG:4326").code == 0


@pytest.mark.parametrize(
    "in_111",
    [exchanged, lambda request: exception_report("Only 1.3.0")],
    ids=["exchanged", "refused"],
)
def test_a_version_that_is_never_sent_is_no_fault(checked, servers, in_111):
    def fault(request):
        return in_111(request) if "SRS" in request.query else None

    result = checked(fault, wms=servers.basic_wms, include="relief")
    assert result.code == 0 and "never asked so" in result.output


def test_of_two_consistent_versions_neither_is_blamed(checked, servers):
    def fault(request):
        return moved(request, 9) if "SRS" in request.query else None

    result = checked(fault, wms=servers.basic_wms, include="relief")
    assert (result.code, result.remedy) == (1, ["version: 1.1.1", "version: 1.3.0"])
    assert result.offset("versions") == pytest.approx(9, abs=0.3)


def test_tiles_tell_which_of_two_crss_is_right(checked, servers):
    def fault(request):
        return (
            moved(request, 9)
            if request.operation == "GetMap" and "3857" in crs_of(request)
            else None
        )

    result = checked(fault, wms=servers.wms, wmts=servers.wmts, include="dots", crs=THREE_CRSS[:2])
    assert result.code == 1 and result.remedy == ["crs: [EPSG:4326]"]


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:3006"])
def test_a_misplaced_crs_is_left_out(checked, servers, crs):
    def fault(request):
        return moved(request, 12) if crs_of(request) == crs else None

    result = checked(fault, wms=servers.wms, include="relief", crs=THREE_CRSS)
    kept = ", ".join(code for code in THREE_CRSS if code != crs)
    assert (result.code, result.remedy) == (1, [f"crs: [{kept}]"])


def test_a_refused_crs_is_left_out(checked, servers):
    def fault(request):
        return exception_report("No such CRS") if crs_of(request) == "EPSG:3857" else None

    result = checked(fault, wms=servers.wms, include="dots", crs=THREE_CRSS[:2])
    assert (result.code, result.remedy) == (1, ["crs: [EPSG:4326]"]) and "No such" in result.rows


@pytest.mark.real_servers
def test_a_dialect_that_wrongly_trusts_oblong_pixels(checked, servers):
    backend = {"wms": servers.wms, "include": "dots", "crs": "EPSG:3857"}
    result = checked(widened, **backend)
    assert (result.code, result.remedy) == (1, ["vendor: other"])
    # The dot lies 56 pixels from the middle of a box that is made 1.6 times as wide.
    assert result.offset("oblong") == pytest.approx(56 - 56 / 1.6, abs=1.5)
    assert checked(widened, **backend, vendor="other").code == 0


def test_two_faults_need_two_settings(checked, servers):
    def fault(request):
        if not request.query["STYLES"]:
            return exception_report("Name a style")
        return exchanged(request) if "CRS" in request.query else None

    result = checked(fault, wms=servers.basic_wms, include="countries")
    assert (result.code, result.remedy) == (1, ["default_style: political", "version: 1.1.1"])


def test_a_fault_that_no_setting_mends(checked, servers):
    result = checked(exchanged, wms=servers.basic_wms, include="relief")
    assert (result.code, result.remedy) == (1, []) and "No setting was found" in result.output
    # A box that is moved by (56, 40) shows what lies at (-40, -56).
    assert result.offset("two boxes") == pytest.approx(96 * 2**0.5, abs=0.5)


def test_a_picture_that_never_moves_is_not_measured(checked, servers):
    def watermark(request):
        return asking(request, BBOX="0,0,60,60")

    result = checked(watermark, wms=servers.basic_wms, include="dots")
    assert result.code == 0 and "placement not measured" in result.output
