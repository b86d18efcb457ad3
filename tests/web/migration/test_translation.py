import random

import pytest
import requests

from tests.support import places
from tests.support.pictures import bbox_text, box_around, difference
from tests.support.servers import WMS_CRSS
from tests.support.system import PATIENCE
from tests.support.wms import get_info, get_map, successor_of, translate

ROOT = "https://maps.example/ogc"
TILE = "SERVICE=WMTS&REQUEST=GetTile&STYLE=default&FORMAT=image/png"
# Not a transparent JPEG, which MapServer draws on black.
CANVASES = [{}, {"TRANSPARENT": "TRUE"}, {"TRANSPARENT": "FALSE"}, {"FORMAT": "image/jpeg"}]


def offline(*arguments, stdin=None):
    return translate(ROOT, "--offline", *arguments, stdin=stdin)


def fetch(url):
    return requests.get(url, timeout=PATIENCE)


def random_get_map(seed):
    chance = random.Random(seed)
    crs, version = WMS_CRSS[seed % len(WMS_CRSS)], chance.choice(["1.1.1", "1.3.0"])
    version = "1.3.0" if crs == "CRS:84" else version
    half = chance.uniform(2, 9) * (1 if crs in ("EPSG:4326", "CRS:84") else 100_000)
    box = box_around("brooklyn" if crs == "EPSG:2263" else "vienna", crs, half, half * 0.8)
    layers = chance.sample(["countries", "seasons", "depths", "bands"], chance.randint(0, 2))
    place = {"CRS": crs, "BBOX": bbox_text(box, crs)}
    if version == "1.1.1":
        place = {"CRS": None, "SRS": crs, "BBOX": ",".join(map(str, box))}
    return get_map(
        VERSION=version,
        LAYERS=",".join([*layers, "dots"]),
        STYLES=",".join(["outline" * (layer == "countries") for layer in [*layers, "dots"]]),
        **place,
        WIDTH=chance.randint(100, 400),
        HEIGHT=chance.randint(100, 400),
        **chance.choice(CANVASES),
        BGCOLOR=chance.choice([None, "0x3060C0"]),
        TIME=chance.choice([None, *places.SEASONS]),
        ELEVATION=chance.choice([None, *places.DEPTHS]),
        DIM_BAND=chance.choice([None, *places.BANDS]),
        MAP_RESOLUTION=chance.choice([None, None, 144]),
    )


def test_a_level_with_a_leading_zero(live):
    old = f"{TILE}&LAYER=wmts-dots&TILEMATRIXSET=GoogleMapsCompatible&TILEMATRIX=04"
    assert "/WebMercatorQuad/4/5/8?" in translate(live.url, f"{old}&TILEROW=5&TILECOL=8").stdout


@pytest.mark.parametrize("seed", range(36))
def test_old_and_new_urls_give_the_same_picture(live, servers, seed):
    path = random_get_map(seed)
    new_url = translate(live.url, servers.url + path).stdout.strip()
    ours, new = live.get(path), fetch(new_url)
    assert successor_of(ours) == new_url
    assert ours.content == new.content
    assert difference(fetch(servers.url + path), new) < 0.05


@pytest.mark.parametrize(
    "address",
    [
        f"?{TILE}&LAYER=dots&TILEMATRIXSET=GoogleMapsCompatible&TILEMATRIX=4&TILEROW=5&TILECOL=8",
        f"?{TILE}&LAYER=dots-sweden&TILEMATRIXSET=Sweden&TILEMATRIX=1&TILEROW=2&TILECOL=1",
        "/1.0.0/dots-geographic/default/WGS84/3/1/8.png",
        "/1.0.0/dots-512/default/Mercator512/3/2/4.png",
        "/1.0.0/seasons/default/2025-04-15/GoogleMapsCompatible/4/5/8.png",
    ],
)
def test_tiles(live, servers, address):
    result = translate(live.url, "--backend", "wmts", servers.wmts + address)
    assert difference(fetch(result.stdout.strip()), fetch(servers.wmts + address)) == 0
    assert bool(result.stderr) == address.startswith("/")


def test_feature_info(live):
    of_tile = (
        "SERVICE=WMTS&REQUEST=GetFeatureInfo&LAYER=wmts-dots&TILEMATRIXSET=GoogleMapsCompatible"
        "&TILEMATRIX=4&TILEROW=5&TILECOL=8&I=26&J=129&INFOFORMAT=application/json"
    )
    result = translate(live.url, get_info("old-dots", INFO_FORMAT="text/plain"), of_tile)
    found = [fetch(url).json()["features"][0] for url in result.stdout.split()]
    assert [feature["properties"]["name"] for feature in found] == ["paris", "paris"]
    assert result.stderr.startswith("line 1: warning: Feature info comes as GeoJSON")


def test_the_facade_says_what_is_in_doubt(live):
    tile = f"{TILE}&LAYER=dots&TILEMATRIXSET=GoogleMapsCompatible&TILEMATRIX=4&TILEROW=5&TILECOL=8"
    result = translate(live.url, get_map(), get_map(LAYERS="nothing"), tile)
    first, second, third = result.stderr.splitlines()
    assert "old-dots" in first and "no layer 'nothing'" in second and "--backend" in third
    assert (len(result.stdout.split()), result.exit_code) == (1, 1)


def test_a_stream_goes_on_after_a_bad_line():
    path = get_map(LAYERS="a/b", TRANSPARENT="TRUE")
    logged = f'192.0.2.1 - - [21/Dec/2025:04:00:00 +0000] "GET {path} HTTP/1.1" 200 9 "-" "QGIS"'
    lines = [f"https://old.example{path}#top", "/favicon.ico", "", path.partition("?")[2], logged]
    result = offline(stdin="\n".join(lines).encode() + b"\n\xff\n")
    crs = "%5BOGC:CRS84%5D"
    query = f"bbox=-15,32,33,64&bbox-crs={crs}&crs={crs}&width=480&height=320&f=png"
    assert result.stdout.split() == [f"{ROOT}/collections/a_b/map?{query}"] * 3
    assert "line 2: error" in result.stderr and "line 6: error" in result.stderr
    assert result.exit_code == 1


def test_keys_stay_behind_and_losses_are_named():
    path = get_map(api_key="hush", SLD="https://old.example/?token=hush", CQL_FILTER="a=1")
    result = offline(f"https://me:hush@old.example{path}")
    assert "hush" not in result.output and "cql_filter=a%3D1" in result.stdout
    assert all(name in result.stderr for name in ("API_KEY", "SLD has no", "forward_params"))
    assert result.exit_code == 0


def test_without_the_facade_ids_are_guessed_aloud(standin):
    tile = "/gwc/service/wmts/rest/topp:states//{0}/{0}:3/2/1?format=image/jpeg"
    result = translate(standin.url, tile.format("EPSG:900913"), tile.format("EPSG:2056"))
    assert result.stdout.split() == [
        f"{standin.url}/collections/topp:states/map/tiles/WebMercatorQuad/3/2/1?f=jpeg"
    ]
    assert all(text in result.stderr for text in ("guessed", "name alone", "line 2: error"))
    assert len(standin.requests()) == 1
