"""What the rules grant: collections, groups, areas and features."""

import pytest
from lxml import etree

from tests.support import wms, wmts
from tests.support.access import PARTNER, STAFF, access, anyone, ids_of, partner
from tests.support.answers import assert_problem, json_of
from tests.support.facades import facade_client, standard_settings
from tests.support.ogcapi import EUROPE, get
from tests.support.pictures import find_dot
from tests.support.stripes import STRIPES, VIEW, assert_stack, clip_file, stripe

WEST, EAST = (0, 0, 10, 40), (30, 0, 40, 40)


@pytest.fixture
def west(tmp_path):
    return clip_file(tmp_path, *WEST)


@pytest.fixture
def east(tmp_path):
    return clip_file(tmp_path, *EAST)


def map_of(client, collection, headers=PARTNER):
    return get(client, f"/collections/{collection}/map", headers, **VIEW)


def features_at(client, collection, i, headers=PARTNER):
    """The longitudes of the points that are found in the middle of that column."""
    response = get(client, f"/collections/{collection}/map/info", headers, **VIEW, i=i, j=20)
    return [feature["geometry"]["coordinates"][0] for feature in json_of(response)["features"]]


def test_a_caller_has_the_union_of_their_rules_and_anyones(guarded):
    client = guarded(anyone("r*", but="rivers"), partner(["snow", "riv?rs"], **{"except": "snow"}))
    assert ids_of(client) == {"roads", "rain"}
    assert ids_of(client, PARTNER) == {"roads", "rain", "rivers"}
    assert ids_of(client, STAFF) == set(STRIPES)


def test_areas_unite_and_a_rule_without_one_lifts_them(guarded, west, east):
    client = guarded(anyone(area=west), partner(area=east), partner("rain"))
    assert_stack(map_of(client, "land", None), stripe("land", box=WEST))
    assert_stack(map_of(client, "land"), stripe("land", box=WEST), stripe("land", box=EAST))
    assert_stack(map_of(client, "rain"), stripe("rain"))
    assert_stack(map_of(client, "land", STAFF), stripe("land"))
    extent = json_of(client.get("/collections/land"))["extent"]["spatial"]["bbox"][0]
    assert extent == list(WEST)


def test_an_area_cuts_within_the_operators_clip(guarded, west, tmp_path):
    client = guarded(partner(area=west), backend={"clip": clip_file(tmp_path, 5, 0, 40, 20)})
    assert_stack(map_of(client, "land"), stripe("land", box=(5, 0, 10, 20)))


def test_the_server_may_not_turn_a_map_under_its_area(guarded, west):
    client = guarded(partner(area=west), backend={"forward_params": "ANGLE"})
    assert_problem(get(client, "/collections/land/map", PARTNER, **VIEW, angle=180), 400, "ANGLE")
    for headers, angle in ((PARTNER, 0), (STAFF, 180)):
        assert get(client, "/collections/land/map", headers, **VIEW, angle=angle).status_code == 200


def test_info_is_granted_only_within_the_rule_that_grants_it(guarded, stripes, west):
    client = guarded(anyone(info=False), partner("land", area=west))
    stripes.points = [[5, 20], [35, 20]]
    assert_stack(map_of(client, "land"), stripe("land"))
    assert (features_at(client, "land", 5), features_at(client, "land", 35)) == ([5], [])
    assert features_at(client, "land", 35, STAFF) == [5, 35]
    stripes.forget_requests()
    assert_problem(get(client, "/collections/land/map/info", **VIEW, i=5, j=20), 404)
    assert wms.exception_of(client.get(wms.get_info("land")))[0] == "LayerNotQueryable"
    assert json_of(client.get("/collections/land"))["queryable"] is False
    assert b'queryable="1"' not in client.get("/wms?REQUEST=GetCapabilities").data
    assert not stripes.pictures()
    both = get(client, "/map/info", PARTNER, collections="land,rain", **VIEW, i=5, j=20)
    assert [feature["id"] for feature in both.json["features"]] == ["land"]


class TestGroups:
    @pytest.fixture(autouse=True)
    def tree(self, stripes):
        wet = stripes.group("wet", "rain", "rivers")
        stripes.tree = [stripes.group("all", "land", wet), stripes.group("ways", "roads")]

    def test_a_group_needs_itself_and_all_that_it_draws(self, guarded):
        client = guarded(anyone(but="rivers"), partner("all"))
        assert ids_of(client) == ids_of(client, PARTNER) == {"land", "rain", "ways", "roads"}
        assert ids_of(guarded(anyone(["ways", "land"]))) == {"land"}

    def test_a_member_of_a_closed_group_moves_up(self, guarded):
        client = guarded(anyone(but="all"))
        parents = {c["id"]: c.get("parent") for c in client.get("/collections").json["collections"]}
        assert (parents["land"], parents["wet"], parents["rain"]) == (None, None, "wet")
        root = etree.fromstring(client.get("/wms?REQUEST=GetCapabilities").data)
        assert {layer.findtext("{*}Name") for layer in root.iter("{*}Layer")} == {None, *parents}

    def test_a_namesake_is_needed_too(self, guarded, stripes):
        stripes.tree.append(stripes.layer("LAND"))
        assert {"land", "LAND"}.isdisjoint(ids_of(guarded(anyone(but="LAND"))))

    def test_layers_with_different_areas_are_drawn_one_by_one(self, guarded, stripes, west, east):
        rules = partner(["all", "wet", "land"]), partner("rain", area=west)
        client = guarded(*rules, partner("rivers", area=east))
        layers = stripe("land"), stripe("rain", box=WEST), stripe("rivers", box=EAST)
        assert_stack(map_of(client, "all"), *layers)
        stripes.points = [[5, 20]]
        found = get(client, "/collections/all/map/info", PARTNER, **VIEW, i=5, j=20).json
        assert [feature["id"] for feature in found["features"]] == ["rain", "land"]

    def test_a_group_with_one_area_for_all_its_layers_stays_whole(self, guarded, stripes, west):
        client = guarded(partner("wet"), partner(["rain", "rivers"], area=west))
        assert_stack(map_of(client, "wet"), stripe("rain", box=WEST), stripe("rivers", box=WEST))
        assert stripes.asked() == ["wet"]

    def test_an_inner_groups_area_holds_inside_the_outer(self, guarded, west):
        client = guarded(partner(**{"except": "wet"}), partner("wet", area=west))
        layers = stripe("land"), stripe("rain", box=WEST), stripe("rivers", box=WEST)
        assert_stack(map_of(client, "all"), *layers)

    def test_a_group_that_cannot_be_cut_is_closed(self, guarded, west):
        rules = partner(**{"except": "rain"}), partner("rain", area=west)
        client = guarded(*rules, backend={"vendor": "geoserver"})
        assert ids_of(client, PARTNER) == {"land", "rain", "rivers", "ways", "roads"}

    def test_a_group_has_no_info_if_a_member_has_none(self, guarded):
        client = guarded(anyone(but="rain"), anyone("rain", info=False))
        listed = client.get("/collections").json["collections"]
        assert {c["id"] for c in listed if c["queryable"]} == {"land", "rivers", "ways", "roads"}


class TestComposed:
    @pytest.fixture
    def composed(self, guarded):
        inner = {"layers": [{"collection": "rain", "opacity": 0.5}, "rivers"]}
        collections = {"wet": inner, "all": {"layers": ["land", "wet"]}}
        collections["broken"] = {"layers": ["snov"]}
        return lambda *rules: guarded(*rules, collections=collections)

    @pytest.mark.parametrize(
        ("closed", "gone"), [("rain", {"wet", "all"}), ("wet", {"all"}), ("all", set())]
    )
    def test_it_needs_all_that_it_is_made_of(self, composed, closed, gone):
        client = composed(anyone(but=closed))
        assert ids_of(client, STAFF) - ids_of(client) == {closed, *gone}

    def test_each_member_is_cut_to_its_areas(self, composed, west, tmp_path):
        south = clip_file(tmp_path, 0, 0, 40, 35)
        rules = partner("rain", area=west), partner("wet", area=south)
        client = composed(partner(["all", "land", "rivers"]), *rules)
        rain = stripe("rain", opacity=0.5, box=(0, 0, 10, 35))
        rivers = stripe("rivers", box=(0, 0, 40, 35))
        assert_stack(map_of(client, "all"), stripe("land"), rain, rivers)

    def test_its_fault_names_nothing_closed(self, composed):
        client = composed(anyone(but="snow"))
        ids_of(client)
        assert "'snow'" in client.get("/collections/broken", headers=STAFF).text
        assert "cannot be made: the log has" in client.get("/collections/broken").text


def test_a_name_means_the_same_layer_to_each_caller_or_nothing(make_client, stripes):
    settings = stripes.wms() | access(anyone("b.*"))
    settings["backends"]["b"] = settings["backends"]["a"]
    client = make_client(settings)
    assert b"<Name>b.roads</Name>" in client.get("/wms?REQUEST=GetCapabilities").data
    assert wms.exception_of(client.get(wms.get_map(LAYERS="roads")))[1].endswith("layer 'roads'.")
    assert client.get(wms.get_map(LAYERS="b.roads")).content_type == "image/png"


class TestPassthrough:
    @pytest.fixture
    def client(self, guarded, stripes, west):
        stripes.tree = [
            stripes.group("wet", "rain", "snow"),
            *map(stripes.layer, ["land", "roads"]),
        ]
        rules = anyone("rain"), anyone("land", area=west), anyone("roads", info=False)
        backend = {"passthrough": True, "forward_params": ["CQL_FILTER", "FILTER"]}
        return guarded(*rules, backend=backend)

    @pytest.mark.parametrize("layer", ["land", "roads"])
    def test_what_cannot_be_cut_is_not_passed(self, client, stripes, layer):
        for more in (
            {"FORMAT": "application/vnd.google-earth.kml+xml"},
            {"REQUEST": "GetStyles"},
            {"SLD_BODY": wms.style_for(layer), "LAYERS": None},
            {"VIEWPARAMS": "a:b"},
        ):
            refusal = client.get(wms.get_map("/wms/a", **{"LAYERS": layer} | more))
            assert "own answer is not passed on" in wms.exception_of(refusal)[1]
        assert not stripes.pictures()

    def test_its_capabilities_have_only_the_callers_share(self, client):
        body = client.get("/wms/a?REQUEST=GetCapabilities").data
        layers = etree.fromstring(body).iter("{*}Layer")
        found = {each.findtext("{*}Name"): each.get("queryable") for each in layers}
        assert found.keys() == {None, "rain", "land", "roads"} and found["roads"] == "0"
        assert b"snow" not in body and b"wet" not in body

    def test_only_a_caller_with_everything_may_name_an_unlisted_layer(self, client, stripes):
        asked = wms.get_map("/wms/a", LAYERS="rivers")
        assert wms.exception_of(client.get(asked))[0] == "LayerNotDefined"
        assert client.get(asked, headers=STAFF).content_type == "image/png"
        assert stripes.asked() == ["rivers"]

    @pytest.mark.parametrize("path", ["/wms", "/wms/a"])
    def test_no_filter_reads_a_closed_layer(self, client, stripes, path):
        for more in (
            {"CQL_FILTER": "INTERSECTS(geom, querySingle ('snow', 'geom', 'INCLUDE'))"},
            {"FILTER": '<Filter><Function name="query&#67;ollection" a="b"/></Filter>'},
        ):
            refusal = client.get(wms.get_map(path, LAYERS="rain", **more))
            assert "the function query" in wms.exception_of(refusal)[1]
        assert not stripes.pictures()


@pytest.fixture(scope="module")
def real(servers, tmp_path_factory):
    iberia = clip_file(tmp_path_factory.mktemp("areas"), -12, 35, 0, 44)
    rules = anyone(["dots", "wmts-dots-vector"], info=False), partner("*dots*", area=iberia)
    with facade_client(standard_settings(servers) | access(*rules)) as client:
        ids_of(client)
        yield client


@pytest.mark.parametrize("collection", ["old-dots", "wmts-dots", "tms-dots", "both-dots"])
def test_an_area_cuts_real_servers_maps_in_any_crs(real, collection):
    asked = EUROPE | {"crs": "EPSG:3035", "orientation": 10}
    for headers, has_paris in ((STAFF, True), (PARTNER, False)):
        picture = get(real, f"/collections/{collection}/map", headers, **asked)
        assert find_dot(picture, "lisbon") and bool(find_dot(picture, "paris")) == has_paris


@pytest.mark.real_servers
def test_no_features_come_as_vector_tiles_or_svg(real):
    vector = "/collections/wmts-dots-vector/tiles/WebMercatorQuad/3/2/4"
    by_wmts = wmts.get_tile(LAYER="wmts-dots-vector", FORMAT="application/vnd.mapbox-vector-tile")
    svgs = [f"/collections/dots/map{tile}?f=svg" for tile in ("", "/tiles/WebMercatorQuad/3/2/4")]
    for path in (vector, "/tiles/WebMercatorQuad/3/2/4", by_wmts):
        assert real.get(path, headers=STAFF).status_code == 200
        assert {real.get(path, headers=each).status_code for each in (PARTNER, {})} <= {400, 404}
    for path in svgs:
        assert b"<path" in real.get(path, headers=STAFF).data
        wrapped = real.get(path).data
        assert b"<image" in wrapped and b"<path" not in wrapped


def test_a_backends_own_grid_is_listed_only_with_one_of_its_collections(real):
    for headers, status in ((STAFF, 200), ({}, 404)):
        assert real.get("/tileMatrixSets/Sweden", headers=headers).status_code == status
        assert ("Sweden" in real.get("/tileMatrixSets", headers=headers).text) == (status == 200)
    tile = "/collections/dots/map/tiles/Sweden/0/0/0"
    assert real.get(tile).status_code == 404
    assert real.get(tile, headers=STAFF).headers["Cache-Control"].startswith("private")
