"""`passthrough` with a clipped layer, of which the server's own answer must show nothing."""

import pytest

from facade.web.wms.messages import FORM
from tests.support.facades import facade_client
from tests.support.painter import RED, Painter
from tests.support.pictures import pixels_of
from tests.support.stripes import clip_file
from tests.support.wms import exception_of, get_map, style_for

ADDRESS = "/wms/a"


class Grouping(Painter):
    """`all` holds `ways`, which holds `roads` and `rails`. `Lakes` and `lakes` are two layers."""

    def __init__(self):
        super().__init__()
        self.layers = ["all", "rivers", "lakes", "Lakes"]

    def _layer(self, name):
        members = {"all": ["ways"], "ways": ["roads", "rails"]}.get(name, [])
        inside = "".join(map(self._layer, members))
        return super()._layer(name).removesuffix("</Layer>") + f"{inside}</Layer>"


@pytest.fixture(scope="module")
def west(tmp_path_factory):
    return clip_file(tmp_path_factory.mktemp("clips"), -20, 30, 9, 70)


@pytest.fixture(scope="module")
def running(west):
    layers = {"roads": {"clip": west}, "lakes": {"clip": west}}
    layers["rivers"] = {"transparent_color": "#c80000"}
    with Grouping() as server:
        settings = server.wms(passthrough=True, prefix="a-", layers=layers)
        with facade_client(settings) as client:
            client.get("/collections")
            yield server, client


@pytest.fixture
def server(running):
    running[0].forget_requests()
    return running[0]


@pytest.fixture
def client(running):
    return running[1]


def asking(**changes):
    return get_map(ADDRESS, **{"WIDTH": 48, "HEIGHT": 32, "TRANSPARENT": "true"} | changes)


def halves(answer):
    """The colour in the west and in the east."""
    return [tuple(pixels_of(answer)[16, column]) for column in (5, 40)]


@pytest.mark.parametrize("name", ["roads", "ROADS", "a-roads", "lakes, roads"])
def test_our_own_wms_draws_a_clipped_layer(client, name):
    path, _, form = asking(LAYERS=name).partition("?")
    for answer in client.get(f"{path}?{form}"), client.post(path, data=form, content_type=FORM):
        assert halves(answer) == [RED, (0, 0, 0, 0)]


@pytest.mark.parametrize("group", ["ways", "all"])
def test_a_group_that_draws_one_is_not_passed(client, server, group):
    assert client.get(asking(LAYERS=group, MARK="1")).content_type == "image/png"
    assert server.pictures() and not any("MARK" in r.query for r in server.pictures())


def test_its_feature_info_and_legend_are_ours(client, server):
    query = {"QUERY_LAYERS": "roads", "I": 5, "J": 5, "INFO_FORMAT": "application/json"}
    info = client.get(asking(REQUEST="GetFeatureInfo", LAYERS="roads", MARK="1", **query))
    legend = client.get(f"{ADDRESS}?REQUEST=GetLegendGraphic&LAYER=roads&MARK=1")
    assert info.json["features"] == [] and legend.content_type == "image/png"
    assert ["MARK" in request.query for request in server.pictures()] == [False, False]


@pytest.mark.parametrize("name", ["rails", "rivers"])
def test_other_layers_pass_untouched_even_with_a_transparent_colour(client, server, name):
    assert halves(client.get(asking(LAYERS=name, MARK="1"))) == [RED, RED]
    assert [request.query["MARK"] for request in server.pictures()] == ["1"]


@pytest.mark.parametrize(
    "changes",
    [
        {"LAYERS": "roads", "FORMAT": "application/pdf"},
        {"LAYERS": "roads", "CQL_FILTER": "a=1"},
        {"LAYERS": "roads", "SLD_BODY": style_for("roads")},
        {"LAYERS": "rivers", "SLD_BODY": style_for("ROADS")},
        {"LAYERS": None, "SLD_BODY": style_for("all")},
        {"LAYERS": "rivers", "map0:LAYERS": "roads"},
        {"LAYERS": "rivers", "REQUEST": "GetPrint"},
        {"LAYERS": "ways", "REQUEST": "GetStyles"},
        {"LAYERS": "roads", "REQUEST": "GetTransect"},
        {"LAYERS": "roads", "REQUEST": "GetLegendGraphics"},
    ],
)
def test_what_only_the_server_could_answer_is_refused(client, server, changes):
    assert "clipped" in exception_of(client.get(asking(**changes)))[1]
    assert not server.pictures()


def test_a_posted_document_is_refused(client, server):
    document = f"<GetMap>{style_for('roads')}</GetMap>"
    assert "'roads' is clipped" in exception_of(client.post(ADDRESS, data=document))[1]
    assert not server.pictures()


def test_a_name_that_the_server_may_take_for_a_clipped_one_is_refused(client, server):
    assert exception_of(client.get(asking(LAYERS="Lakes")))[0] == "LayerNotDefined"
    assert not server.pictures()


def test_the_capabilities_are_the_servers_and_list_it(client):
    text = client.get(f"{ADDRESS}?REQUEST=GetCapabilities").text
    assert "<Title>Painter</Title>" in text and "<Name>roads</Name>" in text


def test_a_group_is_held_back_for_a_clipped_layer_that_is_not_published(make_client, west):
    with Grouping() as server:
        settings = server.wms(passthrough=True, include="all", layers={"roads": {"clip": west}})
        answer = make_client(settings).get(asking(LAYERS="all", REQUEST="GetStyles"))
        assert "'all' is clipped" in exception_of(answer)[1]


def test_a_clip_on_the_backend_turns_it_off(make_client, painter, west):
    client = make_client(painter.wms(passthrough=True, clip=west))
    assert halves(client.get(asking(LAYERS="rivers"))) == [RED, (0, 0, 0, 0)]
    answer = client.get(f"{ADDRESS}?REQUEST=GetSchemaExtension")
    assert exception_of(answer)[0] == "OperationNotSupported"
