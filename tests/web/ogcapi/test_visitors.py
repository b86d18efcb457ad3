"""What people type and the links that they follow, as against what programs send."""

from urllib.parse import quote
from xml.sax.saxutils import escape

import pytest

from facade.render.subsets import SubsetTerm
from facade.web.ogcapi.syntax import subset, subset_text
from tests.support.answers import assert_status, media_type_of
from tests.support.facades import facade_client
from tests.support.painter import MAP, Painter, tile
from tests.support.standin import Reply

TITLES = {
    "zh": "Zürich, old town",
    "nfd": "Gene\u0300ve",
    "pl": "Łódź",
    "dk": "Ærø and Sønderborg",
    "de": "Straße der Romantik",
    "fr": "Côte d\u2019Azur",
    "use": "Land  use",
    "apart": "Use of land",
    "ja": "バス",
}
VALUES = ['6" pipe', '"quoted"', '""', "it's", "a(2020-01-01T00:00)", "a:b", "a&b+c%20", "*", "é"]
CHROME = "text/html,application/xhtml+xml,application/xml;q=0.9,image/webp,*/*;q=0.8"
FIREFOX_128 = "text/html,application/xhtml+xml,application/xml;q=0.9,image/png,*/*;q=0.8"
PICTURE_ELEMENT = "image/avif,image/webp,image/*,*/*;q=0.8"
JAVA = "text/html, image/gif, image/jpeg, */*; q=0.2"


@pytest.fixture(scope="module")
def server():
    with Painter() as painter:
        painter.layers = ["roads", *TITLES]
        sizes = (
            f'<Dimension name="size" units="" default="é">{escape(",".join(VALUES))}</Dimension>'
        )
        text = painter.capabilities().replace("roads</Title>", f"roads</Title>{sizes}")
        painter.respond = lambda request: (
            Reply(text) if request.operation == "GetCapabilities" else painter.usual(request)
        )
        yield painter


@pytest.fixture(scope="module")
def client(server):
    layers = {name: {"title": title} for name, title in TITLES.items()}
    layers["apart"]["description"] = "use it freely"
    with facade_client(server.wms(layers=layers)) as client:
        yield client


@pytest.mark.parametrize(
    ("typed", "found"),
    [
        ("zurich", "zh"),
        ("ZÜRICH", "zh"),
        ("genève", "nfd"),
        ("lodz", "pl"),
        ("aero sonderborg", "dk"),
        ("strasse", "de"),
        ("cote d'azur", "fr"),
        ("land use", "use apart"),
        ('"land use"', "use"),
        ("„Land use“", "use"),
        ('"land use', "use"),
        ('"use of" land', "apart"),
        ('"zurich, old",lodz', "zh pl"),
        ('"town old"', ""),
        ("バス", "ja"),
        ("パス", ""),
        ('"" ,', " ".join(["roads", *TITLES])),
    ],
)
def test_search(client, typed, found):
    listed = client.get(f"/collections?q={quote(typed)}").json["collections"]
    assert [each["id"] for each in listed] == found.split()


@pytest.mark.parametrize("path", ["/?f=html", "/collections/roads/map?f=html", MAP, tile()])
def test_what_trackers_add_to_a_link_is_ignored(client, server, path):
    added = "&utm_source=news&UTM_Medium=mail&fbclid=tracked&gclid=1&mc_eid=2&_gl=3&msclkid=4"
    response = client.get(path + added)
    assert_status(response, 200)
    assert response.data == client.get(path).data
    assert not any("FBCLID" in request.query for request in server.requests())


def test_a_misspelt_parameter_is_still_refused(client):
    assert_status(client.get("/collections/roads/map?f=html&datetme=2020"), 400)


@pytest.mark.parametrize("path", [MAP + "&crs=EPSG:1", tile(99), "/map?f=pgn", "/tms/1.0.0/x/1"])
@pytest.mark.parametrize(
    ("accept", "is_page"),
    [(CHROME, True), (FIREFOX_128, True), (PICTURE_ELEMENT, False), (JAVA, False), ("*/*", False)],
)
def test_a_wrong_picture_link_is_explained_on_a_page_to_a_browser(client, path, accept, is_page):
    response = client.get(path, headers={"Accept": accept})
    assert response.status_code in (400, 404, 406)
    assert media_type_of(response) == ("text/html" if is_page else "application/problem+json")


def test_a_browser_that_asks_for_json_gets_it(client):
    assert client.get("/collections/x?f=json", headers={"Accept": CHROME}).json["status"] == 404


@pytest.mark.parametrize("value", VALUES)
def test_each_value_that_is_offered_can_be_asked_for(client, server, value):
    term = SubsetTerm("subset", value)
    written = subset_text("size", term)
    assert subset(written) == {"size": term}
    assert_status(client.get(f"{MAP}&subset={quote(written)}"), 200)
    assert server.pictures()[-1].query["DIM_SIZE"] == value


def test_a_quote_in_a_value_is_doubled():
    assert subset('size("6"" pipe":"""")')["size"] == SubsetTerm("subset", '6" pipe', '"', True)
