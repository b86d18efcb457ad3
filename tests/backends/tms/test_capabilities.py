import pytest

from facade.model import media
from tests.support.capabilities import EDGE, HOST, box, noted, read, tile_of_rome

WORLD = (-EDGE, -EDGE, EDGE, EDGE)
QUAD = {n: 156543.0339 / 2**n for n in range(4)}
URL = f"{HOST}/roads"


def tile_map(
    corners=WORLD, origin=None, srs="EPSG:3857", levels=QUAD, kind="png", profile="none", more=""
):
    x, y = origin or corners[:2]
    sets = "".join(
        f'<TileSet href="{href}" units-per-pixel="{size}" order="{order}"/>'
        for order, (href, size) in enumerate(levels.items())
    )
    return f"""<TileMap><Title>Roads</Title><SRS>{srs}</SRS>{box("BoundingBox", corners)}
      <Origin x="{x}" y="{y}"/><TileSets profile="{profile}">{sets}</TileSets>
      <TileFormat width="256" height="256" mime-type="image/{kind}" extension="{kind}" {more}/>
    </TileMap>"""


@pytest.mark.parametrize(
    ("document", "settings", "tile"),
    [
        ({}, {}, "3/4/5.png"),
        ({}, {"tms_rows": "top-down"}, "3/4/2.png"),
        ({"origin": (-EDGE, EDGE)}, {}, "3/4/2.png"),
        ({"origin": (-EDGE, EDGE)}, {"tms_rows": "bottom-up"}, "3/4/5.png"),
        ({"more": 'coordinate-separator="_"'}, {}, "3/4_5.png"),
        ({"levels": {"b": QUAD[3], "a": QUAD[2]}}, {}, "b/4/5.png"),
        (
            {"corners": (5, 40, 15, 50), "srs": "EPSG:900913", "profile": "mercator"},
            {},
            "3/4/5.png",
        ),
        ({"corners": (1e6, 5e6, 2e6, 6e6), "profile": "global-mercator"}, {}, "3/4/5.png"),
        *(
            ({"corners": corners, "profile": "mercator"}, {"axis_order": "north-east"}, "3/4/5.png")
            for corners in ((40, 5, 50, 15), (5e6, 1e6, 6e6, 2e6))
        ),
    ],
)
def test_web_mercator_in_its_many_descriptions(document, settings, tile):
    service = read("tms", tile_map(**document), URL, **settings)
    assert tile_of_rome(service) == f"{URL}/{tile}"
    assert service.layers[0].tiles[0].registered == "WebMercatorQuad"


@pytest.mark.parametrize(("origin", "tile"), [((2e6, 1e6), "9/4"), ((5.072e6, 3.56e6), "-3/-6")])
def test_a_local_grid_counts_from_its_origin(origin, tile):
    document = tile_map((2e6, 1e6, 7e6, 5e6), origin, "EPSG:3035", {"fine": 1000})
    assert tile_of_rome(read("tms", document, URL)) == f"{URL}/fine/{tile}.png"


def test_a_gdal2tiles_folder():
    document = tile_map((5, 40, 15, 50), profile="mercator")
    service = read("tms", {f"{URL}/tilemapresource.xml?key=k": document}, f"{URL}/?key=k")
    assert (service.layers[0].name, service.layers[0].extent) == ("roads", (5, 40, 15, 50))
    assert tile_of_rome(service) == f"{URL}/3/4/5.png?key=k"


def test_a_service_merges_the_tile_maps_of_a_layer():
    maps = {
        "a%3Ab@merc@png": tile_map(),
        "a%3Ab@merc@jpeg": tile_map(kind="jpeg"),
        "a%3Ab@geo@png": tile_map((-180, -90, 180, 90), srs="EPSG:4326", levels={3: 0.08789063}),
        "photo/merc": tile_map(kind="jpeg"),
        "gone": None,
    }
    listed = "".join(f'<TileMap href="http://inside/tms/1.0.0/{path}"/>' for path in maps)
    documents = {f"{HOST}/tms/1.0.0/{path}": body for path, body in maps.items()} | {
        f"{HOST}/tms": '<Services><TileMapService href="http://inside/tms/1.0.0/"/></Services>',
        f"{HOST}/tms/1.0.0/": f"<TileMapService><TileMaps>{listed}</TileMaps></TileMapService>",
    }
    service = read("tms", documents, f"{HOST}/tms")
    assert [(layer.name, layer.opaque) for layer in service.layers] == [
        ("a:b", False),
        ("photo", True),
    ]
    assert [(offer.registered, offer.formats) for offer in service.layers[0].tiles] == [
        ("WebMercatorQuad", (media.PNG, media.JPEG)),
        ("WorldCRS84Quad", (media.PNG,)),
    ]
    assert tile_of_rome(service, media.JPEG) == f"{HOST}/tms/1.0.0/a%3Ab@merc@jpeg/3/4/5.jpeg"
    assert "gone" in noted(service, "skipped")


@pytest.mark.parametrize(
    ("corners", "origin", "settings"),
    [
        ((40, 5, 50, 15), None, {"axis_order": "north-east"}),
        ((40, 5, 50, 15), (-90, -180), {"axis_order": "north-east"}),
        ((40, 5, 50, 15), (-180, -90), {"axis_order": "north-east"}),
        ((40, 5, 50, 150), None, {}),
    ],
)
def test_latitude_first(corners, origin, settings):
    document = tile_map(corners, origin, "EPSG:4326", {3: 180 / 2048}, profile="global-geodetic")
    service = read("tms", document, URL, **settings)
    assert (tile_of_rome(service), service.layers[0].extent[:2]) == (f"{URL}/3/8/5.png", (5, 40))


def test_tiles_that_are_denser_than_advertised():
    service = read("tms", tile_map(), URL, tile_size=512)
    [offer] = service.layers[0].tiles
    top = offer.grid.matrices[0]
    assert (offer.registered, top.tile_height, top.box) == (None, 512, pytest.approx(WORLD))
    assert tile_of_rome(service) == f"{URL}/3/4/5.png"


def test_the_setting_crs_chooses_tile_maps():
    geodetic = tile_map((-180, -90, 180, 90), srs="EPSG:4326", levels={3: 180 / 2048})
    maps = {"a@merc": tile_map(), "a@geo": geodetic, "b@merc": tile_map(), "c@merc": tile_map()}
    listed = "".join(f'<TileMap href="{URL}/{path}"/>' for path in maps)
    documents = {f"{URL}/{path}": body for path, body in maps.items()}
    documents[URL] = f"<TileMapService><TileMaps>{listed}</TileMaps></TileMapService>"
    service = read("tms", documents, URL, crs="CRS:84", layers={"c": {"crs": "EPSG:900913"}})
    grids = {layer.name: [offer.grid.id for offer in layer.tiles] for layer in service.layers}
    assert grids == {"a": ["geo"], "c": ["merc"]}
    assert noted(service, "skipped") == "layer b: none of its grids is in a CRS of the setting crs"
