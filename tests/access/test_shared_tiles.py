"""One stored tile for all callers, cut on the way out; and which answers other caches may keep."""

import morecantile
import numpy as np
import pytest

from tests.support import wms, wmts
from tests.support.access import KEYS, PARTNER, STAFF, access, anyone, partner
from tests.support.archives import tiles_in
from tests.support.caching import with_cache
from tests.support.ogcapi import saved
from tests.support.painter import GREEN, RED, tile
from tests.support.pictures import decode
from tests.support.stripes import STRIPES, clip_file
from tests.support.tiles import archive_of

# At level 3, in one metatile: the area holds the first tile and the west of the second.
AREA = (-5, -5, 60, 70)
INSIDE, ACROSS, OUTSIDE = (3, 4), (3, 5), (3, 6)
EDGE = round(256 * (60 - 45) / 45)
LAND, RAIN = ((*STRIPES[name][0], 255) for name in ("land", "rain"))


@pytest.fixture
def area(tmp_path):
    return clip_file(tmp_path, *AREA)


def pixels(response):
    assert response.status_code == 200, response.text
    return np.asarray(decode(response).convert("RGBA"), int)


def is_public(response):
    assert response.status_code == 200, response.text
    kind = response.headers["Cache-Control"].split(",")[0]
    assert ("X-API-Key" in response.headers["Vary"]) == (kind == "private")
    return {"public": True, "private": False}[kind]


@pytest.mark.parametrize(
    ("first", "more", "blank"),
    [
        (STAFF, "png", (0, 0, 0, 0)),
        (PARTNER, "png", (0, 0, 0, 0)),
        (PARTNER, "tiff", (0, 0, 0, 0)),
        (PARTNER, "jpeg", (255, 255, 255, 255)),
        (PARTNER, "png&bgcolor=0x0000ff&transparent=false", (0, 0, 255, 255)),
    ],
)
def test_whoever_comes_first_one_picture_serves_all(guarded, stripes, area, first, more, blank):
    client, (error, margin) = guarded(partner(area=area)), (4, 16) if more == "jpeg" else (0, 1)
    inside, across, outside = (
        tile(*place, "land").replace("png", more) for place in (INSIDE, ACROSS, OUTSIDE)
    )
    client.get(across, headers=first)
    for _ in range(2):  # Then by the fast path.
        whole, cut = (client.get(across, headers=each) for each in (STAFF, PARTNER))
        assert cut.headers["Cache-Status"].endswith("hit")
        assert np.abs(pixels(whole) - LAND).max() <= error
        assert np.abs(pixels(cut) - LAND)[:, : EDGE - margin].max() <= error
        assert np.abs(pixels(cut) - blank)[:, EDGE + margin :].max() <= error
        assert np.abs(pixels(client.get(outside, headers=PARTNER)) - blank).max() <= error
        assert client.get(inside, headers=PARTNER).data == client.get(inside, headers=STAFF).data
    assert len(stripes.pictures()) == 1


def test_two_areas_cut_one_tile_each_in_its_own_way(guarded, area, tmp_path):
    client = guarded(anyone(area=clip_file(tmp_path, -5, -5, 50, 70)), partner(area=area))
    for headers, east in [({}, 50), (PARTNER, 60)] * 2:
        alpha = pixels(client.get(tile(*ACROSS, "land"), headers=headers))[0, :, 3]
        assert alpha.mean() / 255 == pytest.approx((east - 45) / 45, abs=0.002)


def test_a_tile_that_is_not_stored_is_cut_from_the_backends_latest(make_client, painter, area):
    client = make_client(painter.xyz(cache=False) | access(partner(area=area)))
    for colour in (RED, GREEN):
        painter.colour = colour
        cut = pixels(client.get(tile(*ACROSS), headers=PARTNER))
        assert (cut[:, : EDGE - 1] == painter.colour).all() and not cut[:, EDGE + 1 :].any()


def test_a_background_that_shows_through_does_so_once(guarded, area):
    client, path = guarded(partner(area=area)), tile(*ACROSS, "roads") + "&bgcolor=0x800000ff"
    whole, cut = (pixels(client.get(path, headers=each)) for each in (STAFF, PARTNER))
    assert (cut[:, : EDGE - 1] == whole[:, : EDGE - 1]).all()
    assert (cut[:, EDGE + 1 :] == (0, 0, 255, 128)).all()


def test_in_a_stack_each_layer_has_its_own_area(guarded, stripes, area):
    client = guarded(anyone("land"), partner("rain", area=area))
    for name in ("land", "rain"):
        client.get(tile(*ACROSS, name), headers=STAFF)
    stripes.forget_requests()
    path = "/map/tiles/WebMercatorQuad/3/2/{}?collections=land,rain&f=png"
    across, outside = (pixels(client.get(path.format(col), headers=PARTNER)) for col in (5, 6))
    assert (across[:200, : EDGE - 1] == RAIN).all() and (across[:, EDGE + 1 :] == LAND).all()
    assert (outside == LAND).all() and not stripes.pictures()


def test_a_group_whose_layers_have_other_areas_is_shared_inside_them(guarded, stripes, area):
    stripes.tree = [stripes.group("all", "land", "rain")]
    client = guarded(partner(["all", "land"]), partner("rain", area=area))
    whole = client.get(tile(2, 4, "all"), headers=STAFF)
    assert client.get(tile(2, 4, "all"), headers=PARTNER).data == whole.data
    assert stripes.asked() == ["all"]
    across = pixels(client.get(tile(2, 5, "all"), headers=PARTNER))
    assert (across[:200, : EDGE - 1] == RAIN).all() and (across[:, EDGE + 1 :] == LAND).all()
    assert (pixels(client.get(tile(2, 6, "all"), headers=PARTNER)) == LAND).all()
    twice = "/map/tiles/WebMercatorQuad/3/2/6?collections=all,all&f=png"
    assert (pixels(client.get(twice, headers=PARTNER)) == LAND).all()
    assert (pixels(client.get(tile(2, 6, "all"), headers=STAFF))[:200] == RAIN).all()


def test_a_browser_shares_the_jpeg_of_others_and_gets_png_where_it_is_cut(guarded, stripes, area):
    client = guarded(partner(area=area), backend={"layers": {"land": {"opaque": True}}})

    def browsed(place, headers):
        path = tile(*place, "land").removesuffix("?f=png")
        return client.get(path, headers=headers | {"Accept": "image/webp,image/*,*/*;q=0.8"})

    whole = browsed(INSIDE, STAFF)
    for _ in range(2):
        assert whole.content_type == "image/jpeg" and browsed(INSIDE, PARTNER).data == whole.data
        alpha = pixels(browsed(ACROSS, PARTNER))[..., 3]
        assert alpha[:, : EDGE - 1].all() and not alpha[:, EDGE + 1 :].any()
        assert not pixels(browsed(OUTSIDE, PARTNER)).any()
    assert len(stripes.pictures()) == 1


def test_an_edge_through_the_middle_of_a_block_of_tiles_is_seen(guarded, tmp_path):
    client = guarded(anyone(area=clip_file(tmp_path, -20, -5, 5.625, 80)))
    for level, row, col in ((8, 125, 135), (11, 1000, 1087)):
        assert not pixels(client.get(tile(row, col, "land", level))).any()


@pytest.mark.parametrize("level", [6, 12])
def test_each_tile_along_a_row_is_cut_where_the_area_ends(guarded, area, level):
    client, grid = guarded(partner(area=area)), morecantile.tms.get("WebMercatorQuad")
    col, row, _ = grid.tile(AREA[2], 30, level)
    shown = [
        pixels(client.get(tile(row, each, "land", level), headers=PARTNER))[0, :, 3].mean() / 255
        for each in (col - 9, col - 1, col, col + 1)
    ]
    box = grid.bounds(col, row, level)
    share = (AREA[2] - box.left) / (box.right - box.left)
    assert shown == pytest.approx([1, 1, share, 0], abs=0.002)


@pytest.mark.parametrize("name", ["land", "both"])
def test_seed_fills_the_tiles_of_every_caller(command, make_client, stripes, area, tmp_path, name):
    settings = stripes.wms(maps="tiles") | access(partner(area=area))
    settings["collections"] = {"both": {"layers": ["land", {"collection": "rain", "opacity": 0.5}]}}
    assert command(settings, "seed", name, "--levels", "3", "--bbox", "1,1,130,40").exit_code == 0
    stripes.forget_requests()
    client = make_client(with_cache(settings, tmp_path))
    for place in (INSIDE, ACROSS, OUTSIDE):
        alpha = pixels(client.get(tile(*place, name), headers=PARTNER))[..., 3]
        assert alpha.any() == (place != OUTSIDE)
    if name == "land":
        box = "bbox=5009378,1,10018754,5009377&bbox-crs=EPSG:3857&crs=EPSG:3857&width=256"
        alpha = pixels(client.get(f"/collections/land/map?{box}", headers=PARTNER))[..., 3]
        assert alpha[:, : EDGE - 1].all() and not alpha[:, EDGE + 1 :].any()
    assert not stripes.pictures()


def test_packages_hold_the_callers_tiles(guarded, area, tmp_path):
    client = guarded(partner(area=area))
    query = "bbox=46,1,134,40&bbox-crs=OGC:CRS84&scaleDenominator=6e7,8e7"
    path = f"/collections/land/map/tiles/WebMercatorQuad?{query}&f="
    assert len(archive_of(client.get(path + "zip", headers=STAFF)).namelist()) == 2
    cut = client.get(tile(*ACROSS, "land"), headers=PARTNER).data
    zipped = archive_of(client.get(path + "zip", headers=PARTNER))
    tiles = [cut, client.get(tile(*OUTSIDE, "land"), headers=PARTNER).data]
    assert [zipped.read(name) for name in zipped.namelist()] == tiles
    stored = tiles_in(saved(client.get(path + "mbtiles", headers=PARTNER), tmp_path / "a.mbtiles"))
    assert set(stored.values()) == set(tiles)


def test_a_purge_reaches_a_cut_tile(guarded, stripes, area, purges_followed_at_once, monkeypatch):
    client = guarded(partner(area=area), admin={"token": "a" * 16})
    for colour in (LAND, RAIN):
        for place in (ACROSS, INSIDE, ACROSS, INSIDE):
            assert (pixels(client.get(tile(*place, "land"), headers=PARTNER))[0, 0] == colour).all()
        monkeypatch.setitem(STRIPES, "land", (RAIN[:3], 1))
        client.delete("/admin/cache/land", headers={"Authorization": "Bearer " + "a" * 16})
    assert len(stripes.pictures()) == 2


def tiles_of(name):
    return [
        tile(*INSIDE, name),
        f"/map/tiles/WebMercatorQuad/3/3/4?collections={name}",
        f"/tms/1.0.0/{name}/WebMercatorQuad/3/4/4.png?",
        wmts.get_tile(LAYER=name, TILEMATRIX=3, TILEROW=3, TILECOL=4),
    ]


def test_only_what_every_caller_gets_alike_is_public(guarded, area):
    rules = anyone(["land", "open"]), anyone("rain", info=False), anyone("rivers", area=area)
    composed = {name: {"layers": ["land", "rain"]} for name in ("open", "closed")}
    client = guarded(*rules, collections=composed, backend={"passthrough": True, "metatile": 1})
    public = [path for name in ("land", "rain", "rivers", "open") for path in tiles_of(name)]
    public += ["/collections/land/map?width=8", wms.get_map(LAYERS="land,rain")]
    private = [
        *(tile(*place, "rivers") for place in (ACROSS, OUTSIDE)),
        tile(*INSIDE, "rain").replace("png", "svg"),
        *("/map/tiles/WebMercatorQuad/3/3/4?f=png", "/map?collections=land&width=8"),
        *(
            "/collections/rivers/map?width=8",
            *(wms.get_map("/wms/a", LAYERS=n) for n in ("land", "rain")),
        ),
        *("/?", "/collections/land?f=html", "/api?", "/tms/?", "/pages/view?collection=land"),
        "/collections/land/map/info?i=1&j=1&f=html",
        "/collections/land/map/tiles/WebMercatorQuad?multiTileType=full&limit=1",
        *("/wms?REQUEST=GetCapabilities", "/wms/a?REQUEST=GetCapabilities"),
    ]
    for query, headers in (("", {}), ("", STAFF), (f"&api_key={KEYS['desk']}", {})):
        for path in public + private:
            response = client.get(path + query, headers=headers)
            assert is_public(response) == (path in public), path
            assert path in private or KEYS["desk"] not in str(response.headers)
    for path in (tiles_of("snow") + tiles_of("closed")) * 2:
        assert not is_public(client.get(path, headers=STAFF))


def test_the_default_map_is_public_where_all_have_its_collections(guarded):
    client = guarded(anyone("land"), service={"default_collections": "land"})
    assert is_public(client.get("/map/tiles/WebMercatorQuad/3/3/4", headers=STAFF))
