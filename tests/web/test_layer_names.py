import pytest
from owslib.wms import WebMapService

from tests.support.answers import body_of
from tests.support.standin import Reply
from tests.support.wms import exception_of, get_map, successor_of

NAMES = ["a/b", "topp:roads", "topp:rivers", "secret:rivers", "topp:lakes", "ne:lakes", "x", "y"]


@pytest.fixture
def settings(standin, api):
    """Of a server with these layers, each with the styles `sld/thin` and `topp:thick`."""
    styles = "".join(f"<Style><Name>{name}</Name></Style>" for name in ("sld/thin", "topp:thick"))
    layers = "".join(f"<Layer><Name>{name}</Name>{styles}</Layer>" for name in NAMES)
    document = f"""<WMS_Capabilities version="1.3.0"><Service><Title>Old</Title></Service>
        <Capability><Request><GetMap><Format>image/png</Format></GetMap></Request>
        <Layer><CRS>CRS:84</CRS>{layers}</Layer></Capability></WMS_Capabilities>"""
    picture = Reply(body_of(api.get(get_map())), "image/png")
    standin.respond = lambda r: picture if r.operation == "GetMap" else Reply(document)
    return {
        "wms": f"{standin.url}/wms",
        "prefix": "city-",
        "exclude": ["secret:*"],
        "layers": {"x": {"id": "y"}, "y": {"id": "z"}},
    }


@pytest.mark.parametrize(
    ("asked", "name", "collection"),
    [
        ("a/b", "a/b", "city-a_b"),
        ("city-a_b", "a/b", "city-a_b"),
        ("roads", "topp:roads", "city-topp:roads"),
        ("TOPP:Roads", "topp:roads", "city-topp:roads"),
        ("x", "x", "y"),
        ("y", "y", "z"),
    ],
)
def test_old_names_keep_their_meaning(make_client, standin, settings, asked, name, collection):
    response = make_client({"backends": {"old": settings}}).get(get_map(LAYERS=asked))
    assert standin.requests("GetMap")[0].query["LAYERS"] == name
    assert f"/collections/{collection}/map?" in successor_of(response)


def test_old_style_names(make_client, standin, settings):
    client = make_client({"backends": {"old": settings}})
    response = client.get(get_map(LAYERS="x,y,roads", STYLES="sld/thin,,thick"))
    client.get(successor_of(response))
    assert [r.query["STYLES"] for r in standin.requests("GetMap")] == ["sld/thin,,topp:thick"] * 2


def test_excluded_and_ambiguous_names_lead_nowhere(make_client, settings):
    client = make_client({"backends": {"old": settings}})
    for name in ("secret:rivers", "city-secret:rivers", "rivers", "lakes"):
        assert exception_of(client.get(get_map(LAYERS=name)))[0] == "LayerNotDefined"
    listing = body_of(client.get("/wms?request=GetCapabilities"))
    assert set(WebMapService("", "1.3.0", listing).contents) == set(NAMES) - {"secret:rivers"}


def test_each_backend_has_an_address_with_its_own_names(api):
    assert "/collections/dots/" in successor_of(api.get(get_map()))
    assert "/collections/tms-dots/" in successor_of(api.get(get_map("/wms/tms")))
    code, text = exception_of(api.get(get_map(LAYERS="dots-sweden")))
    assert code == "LayerNotDefined" and "wmts-dots-sweden or " in text
    assert exception_of(api.get(get_map("/wms/nothing")), 404)


def test_a_backend_that_is_not_read_yet(make_client, standin, settings):
    answer = standin.respond
    standin.respond = lambda r: Reply(status=500) if r.path == "/down" else answer(r)
    client = make_client({"backends": {"old": settings, "down": {"wms": f"{standin.url}/down"}}})
    listing = client.get("/wms?request=GetCapabilities")
    assert listing.headers["Cache-Control"] == "no-store"
    assert "waiting for backend down" in listing.text
    assert exception_of(client.get("/wms/down?request=GetCapabilities"), 503)
    # The other backend may have this name too.
    assert exception_of(client.get(get_map(LAYERS="a/b")), 503)
    assert successor_of(client.get(get_map("/wms/old", LAYERS="a/b")))
    assert successor_of(client.get(get_map(LAYERS="city-a_b")))
