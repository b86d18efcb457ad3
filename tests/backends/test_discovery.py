import pytest

from facade.backends.discovery import BACKEND_PROTOCOLS, detect_kind, read_service
from facade.config.backend import PROTOCOLS, BackendSettings
from facade.errors import BackendError, BackendTimeout
from tests.support.capabilities import (
    HOST,
    fetcher,
    matrix_set,
    read,
    wms,
    wms_layer,
    wmts,
    wmts_layer,
)

WMS_REQUEST = "SERVICE=WMS&REQUEST=GetCapabilities&VERSION="
WMTS = wmts(wmts_layer(), matrix_set())


def test_a_pasted_request_keeps_only_the_services_own_parameters():
    url = f"{HOST}/ows?map=/a%20b.map&request=GetMap&Layers=x&BBOX=1,2,3,4&FORMAT_OPTIONS=dpi:96"
    fetch = fetcher(wms(wms_layer()))
    read_service("wms", "backend", BackendSettings(wms=url), fetch)
    assert fetch.asked == [f"{HOST}/ows?map=/a%20b.map&{WMS_REQUEST}1.3.0"]


def test_the_version_is_negotiated_unless_set():
    old = wms(wms_layer(tag="SRS"), "1.1.1")
    only_old = {f"{HOST}/ows?{WMS_REQUEST}1.1.1": old}
    assert read("wms", old).protocol == read("wms", only_old).protocol == "WMS 1.1.1"
    with pytest.raises(BackendError):
        read("wms", only_old, version="1.3.0")


def test_a_wmts_is_found_below_its_base_url():
    service = read("wmts", {f"{HOST}/ows/1.0.0/WMTSCapabilities.xml": WMTS})
    assert [layer.name for layer in service.layers] == ["roads"]


def test_a_time_out_ends_the_search():
    fetch = fetcher(BackendTimeout("slow"))
    with pytest.raises(BackendTimeout):
        read_service("wmts", "backend", BackendSettings(wmts=HOST), fetch)
    assert len(fetch.asked) == 1


@pytest.mark.parametrize("kind", ["wms", "wmts", "tms"])
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (f"<html><p>Wrong key s3cr3t for {HOST}/ows</html>", "Wrong key"),
        ("<ExceptionReport><Exception>Down</Exception></ExceptionReport>", "Down"),
        ("<WFS_Capabilities/>", "WFS_Capabilities"),
        ("{}", "not well-formed"),
    ],
)
def test_a_useless_document_is_explained_without_secrets(kind, body, cause):
    with pytest.raises(BackendError, match=cause) as raised:
        read(kind, body, f"{HOST}/ows?key=s3cr3t")
    assert "s3cr3t" not in str(raised.value) and "maps.test" not in str(raised.value)


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        ("/geoserver/wms", "wms"),
        ("/wms?service=WMTS", "wmts"),
        ("/1.0.0/WMTSCapabilities.xml", "wmts"),
        ("/tms/1.0.0/roads@grid", "tms"),
        ("/wmts/{z}/{y}/{x}.png", "xyz"),
    ],
)
def test_a_url_that_tells_its_kind_is_not_probed(path, kind):
    assert detect_kind(HOST + path, fetcher({})) == kind


@pytest.mark.parametrize(
    ("path", "body", "kind"),
    [
        (f"?{WMS_REQUEST}1.3.0", wms(""), "wms"),
        ("/1.0.0/WMTSCapabilities.xml", WMTS, "wmts"),
        ("/tilemapresource.xml", "<TileMap/>", "tms"),
    ],
    ids=["wms", "wmts", "tms"],
)
def test_any_other_is_probed(path, body, kind):
    assert detect_kind(f"{HOST}/maps", fetcher({f"{HOST}/maps{path}": body})) == kind


def test_the_protocols_and_the_settings_agree():
    assert BACKEND_PROTOCOLS.keys() == set(PROTOCOLS)
    declared = {key for protocol in BACKEND_PROTOCOLS.values() for key in protocol.settings}
    assert declared | set(PROTOCOLS) <= BackendSettings.model_fields.keys()
