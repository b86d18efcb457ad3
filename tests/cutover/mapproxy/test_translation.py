"""What the keys of a set-up become. tests/servers compares the result with the real MapProxy."""

from pathlib import Path

import pytest

SQUARE = "POLYGON((5 45, 9 45, 9 50, 5 50, 5 45))"
TILE = "/{TileMatrixSet}/{TileMatrix}/{TileRow}/{TileCol}"
BOX = {"bbox": [5, 45, 9, 50], "srs": "EPSG:4326"}


def layer(name, *sources, **more):
    return {"name": name, "title": name.upper(), "sources": list(sources), **more}


def backend_of(run):
    """The only backend, with the keys of its only layer."""
    [backend] = run.settings["backends"].values()
    [own] = backend.pop("layers").values()
    return backend | own


def test_a_plain_set_up_is_one_backend(imported, tmp_path):
    run = imported()
    assert run.settings.keys() == {"service", "backends", "grids", "legacy"}
    files = {"path": str(tmp_path / "cache_data/kept_EPSG3857"), "grid": "GLOBAL_WEBMERCATOR"}
    assert backend_of(run) == {
        "wms": "http://gis.test/wms",
        "version": "1.1.1",
        "timeout": 60,
        "gutter": 80,
        "ttl": "never",
        "client_ttl": "3d",
        "maps": "tiles",
        "quality": "compact",
        "queryable": False,
        "include": ["roads"],
        "title": "Roads",
        "files": files | {"layout": "tc", "format": "png"},
        "grids": ["GLOBAL_WEBMERCATOR"],
    }
    assert (
        "no tiles can be read" in run.said_of("caches.kept") and len(run.errors.splitlines()) == 2
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"req": {"url": "https://me:p@ss%41@gis.test/ms?map=a&REQUEST=x", "Cql": "a='b c'"}},
            {
                "wms": "https://gis.test/ms?map=a&Cql=a%3D%27b%20c%27",
                "auth": {"username": "me", "password": "p@ss%41"},
            },
        ),
        ({"req": {"layers": [7], "STYLES": "grey"}}, {"include": ["7"], "default_style": "grey"}),
        ({"req": {"transparent": False}}, {"background": "server"}),
        ({"req": {"transparent": None, "bgcolor": 0xFF00}}, {"background": "#00ff00"}),
        ({"source": {"forward_req_params": ["TIME", "env", "map"]}}, {"forward_params": ["env"]}),
        ({"source": {"supported_srs": [2056, "epsg:1"]}}, {"crs": ["EPSG:2056"]}),
        (
            {
                "source": {
                    "image": {"transparent_color": "0xFF0000", "transparent_color_tolerance": 0}
                }
            },
            {"transparent_color": "#ff0000", "transparent_tolerance": 0},
        ),
        (
            {"source": {"http": {"headers": {"A": 1}}}, "globals": {"http": {"headers": {"B": 2}}}},
            {"headers": {"A": "1"}},
        ),
        (
            {"globals": {"http": {"client_timeout": 5, "manage_cookies": True}}},
            {"timeout": 5, "cookies": True},
        ),
        (
            {"source": {"max_res": 0.28, "min_res": 28}, "layer": {"max_scale": 50000}},
            {"min_scale": 1000, "max_scale": 50000.01},
        ),
        ({"cache": {"refresh_before": {"days": 1, "hours": 0.5}}}, {"ttl": "1470m"}),
        ({"cache": {"cache": {"type": "sqlite", "ttl": 90}}}, {"ttl": "90s"}),
        ({"cache": {"cache": {"type": "redis"}}}, {"ttl": "1h", "files": None}),
        ({"globals": {"tiles": {"expires_hours": 0}}}, {"client_ttl": 0}),
        ({"cache": {"disable_storage": True}}, {"cache": False, "files": None, "maps": None}),
        ({"layer": {"sources": ["gis"]}}, {"cache": False, "grids": None}),
        ({"layer": {"sources": ["gis"], "tile_sources": ["kept"]}}, {"ttl": "never", "maps": None}),
        ({"globals": {"image": {"paletted": False}}}, {"quality": None}),
        ({"cache": {"image": {"resampling_method": "nearest"}}}, {"resampling": "nearest"}),
        (
            {"cache": {"format": "image/jpeg", "image": {"resampling_method": "nearest"}}},
            {"resampling": None, "tile_format": "jpeg"},
        ),
        ({"source": {"coverage": BOX}}, {"clip": {"bbox": BOX["bbox"], "crs": "EPSG:4326"}}),
        ({"cache": {"cache": {"coverage": {"union": [BOX]}}}}, {"extent": BOX["bbox"]}),
        (
            {"source": {"coverage": {"difference": [BOX, BOX | {"bbox": "6,46,7,47"}]}}},
            {
                "clip": {
                    "difference": [
                        {"bbox": box, "crs": "EPSG:4326"} for box in (BOX["bbox"], [6, 46, 7, 47])
                    ]
                }
            },
        ),
    ],
)
def test_a_key_is_carried_over(imported, changes, expected):
    backend = backend_of(imported(**changes))
    assert {key: backend.get(key) for key in expected} == expected


@pytest.mark.parametrize(
    ("changes", "place", "consequence"),
    [
        (
            {"source": {"wms_opts": {"featureinfo_xslt": "a.xsl"}}},
            "sources.gis.wms_opts.featureinfo_xslt",
            "not transformed",
        ),
        (
            {"source": {"coverage": {"union": [BOX, {"expire_tiles": "a"}]}}},
            "sources.gis.coverage",
            "not limited",
        ),
        (
            {"source": {"coverage": {"datasource": "none.shp", "srs": "EPSG:4326"}}},
            "sources.gis.coverage",
            "none.shp does not exist",
        ),
        (
            {"source": {"forward_req_params": ["map"]}},
            "sources.gis.forward_req_params[0]",
            "not pass",
        ),
        (
            {"cache": {"refresh_before": {"mtime": "a"}}},
            "caches.kept.refresh_before.mtime",
            "purge",
        ),
        ({"cache": {"meta_size": [10, 10]}}, "caches.kept.meta_size", "8 tiles"),
        ({"cache": {"cache": {"type": "s3"}}}, "caches.kept.cache", "drawn again"),
        (
            {
                "cache": {
                    "grids": ["GLOBAL_MERCATOR", "GLOBAL_GEODETIC"],
                    "cache": {"type": "mbtiles"},
                }
            },
            "caches.kept.grids",
            "none is read",
        ),
        ({"layer": {"name": "a/b"}}, "layers[a/b].name", "must ask for 'a_b'"),
        ({"grids": {"idle": {"srs": "EPSG:4326"}}}, "grids.idle", "no published layer uses it"),
        (
            {"grids": {"WebMercatorQuad": {}}, "cache": {"grids": ["WebMercatorQuad"]}},
            "grids.WebMercatorQuad",
            "'WebMercatorQuad_mapproxy'",
        ),
        ({"grids": {"g": {"res": [2, 2]}}, "cache": {"grids": ["g"]}}, "grids.g", "left out"),
    ],
)
def test_a_key_is_named_with_what_follows(imported, changes, place, consequence):
    assert consequence in imported(**changes).said_of(place)


def test_a_fixed_time_and_resolution(imported):
    run = imported(req={"url": "http://gis.test/wms?DPI=180&key=a", "time": 2020})
    assert backend_of(run)["wms"].rstrip("&") == "http://gis.test/wms?key=a"
    assert backend_of(run)["fixed_params"] == {"dpi": "180", "time": "2020"}
    forwarded = imported(req={"time": 2020}, source={"forward_req_params": ["time"]})
    assert "fixed_params" not in backend_of(forwarded)
    assert "the server's own" in forwarded.said_of("sources.gis.req.time")


def test_a_coverage_in_a_file(imported, tmp_path):
    Path("area.txt").write_text(SQUARE)
    run = imported(source={"coverage": {"polygons": "area.txt", "polygons_srs": "EPSG:4326"}})
    assert backend_of(run)["clip"] == {"path": str(tmp_path / "area.txt"), "crs": "EPSG:4326"}
    Path("a.json").write_text(
        '{"type": "Feature", "properties": {"N": "b"}, "geometry": {"type": "Polygon", '
        '"coordinates": [[[5, 45], [9, 45], [9, 50], [5, 45]]]}}'
    )
    coverage = {"datasource": "a.json", "where": 'N = "b"', "srs": "EPSG:4326", "clip": True}
    assert backend_of(imported(source={"coverage": coverage}))["clip"]["where"] == "N = 'b'"


@pytest.mark.parametrize(
    ("path", "grid", "template"),
    [
        ("%(tms_path)s.%(format)s", "GLOBAL_MERCATOR", "{z}/{x}/{-y}.png"),
        ("%(z)02d/%(x)d/%(y)s?a=%%20{b}", "GLOBAL_WEBMERCATOR", "{z:02}/{x}/{y}?a=%20%7Bb%7D"),
        ("%(quadkey)s.png", "GLOBAL_WEBMERCATOR", "{quadkey}.png"),
        ("%(arcgiscache_path)s.png", "GLOBAL_MERCATOR", "L{z:02}/R{-y:08x}/C{x:08x}.png"),
        ("%(tc_path)s.png", "GLOBAL_MERCATOR", "{tc}.png"),
    ],
)
def test_a_tile_source(imported, path, grid, template):
    blank = {"response": "transparent", "cache": True}
    on_error = {403: blank, 404: blank, 500: {"response": "transparent"}}
    source = {"type": "tile", "url": f"http://t.test/{path}", "grid": grid, "on_error": on_error}
    backend = backend_of(run := imported(source=source))
    assert (backend["xyz"], backend["grid"]) == (f"http://t.test/{template}", grid)
    assert backend["missing_statuses"] == [403] and run.said_of("sources.gis.on_error.500")


def test_a_tile_sources_grid_is_a_base_for_its_caches(imported):
    """MapProxy follows the base of a base only once it has made that grid."""
    grids = {"a": {"base": "GLOBAL_WEBMERCATOR"}, "b": {"base": "a", "num_levels": 5}}
    source = {"type": "tile", "url": "http://t.test/%(tms_path)s", "grid": "a"}
    made = imported(source=source, cache={"grids": ["b"]}, grids=grids).settings["grids"]
    assert [(grid["crs"], grid.get("origin")) for grid in made] == [("EPSG:3857", None)] * 2


def test_a_tile_source_on_disk(imported, seed):
    folder = seed("old", "z0/0/0.png")
    source = {"type": "tile", "url": f"file://{folder}/z%(z)s/%(x)s/%(y)s.png"}
    run = imported(source=source, cache={"disable_storage": True})
    layout = {"grid": "GLOBAL_MERCATOR", "layout": "z{z}/{x}/{-y}.png"}
    assert backend_of(run)["files"] == {"path": folder} | layout


@pytest.mark.parametrize(
    "changes",
    [
        {"source": {"type": "mapnik"}},
        {"source": {"seed_only": True}},
        {"cache": {"sources": []}},
        {"cache": {"sources": {"l": [{"source": "gis", "band": 0}]}}},
    ],
)
def test_without_its_source_a_layer_is_its_cache(imported, seed, changes):
    Path("cache_data/kept_EPSG3857/tile_locks").mkdir(parents=True)
    run = imported(**changes)
    assert (run.status, run.text) == (1, "")
    assert "not published" in run.said_of("layers[roads]")
    assert "import again where the cache is" in run.said_of("caches.kept")
    folder = seed("cache_data/kept_EPSG3857")
    backend = backend_of(imported(**changes))
    assert backend["files"]["path"] == folder and "wms" not in backend


def test_no_layer_is_published_in_part(imported):
    sources = {"gis": {"type": "wms", "req": {"url": "http://gis.test"}}, "x": {"type": "arcgis"}}
    inside = [layer("whole", "gis:a"), layer("half", "gis:b", "x")]
    run = imported(
        sources=sources,
        caches={},
        layers=[layer("z", "gis:z"), {"name": "all", "title": "All", "layers": inside}],
    )
    assert "collections" not in run.settings and "left out: 'half', 'all'" in run.text
    assert run.settings["backends"]["gis"]["include"] == ["z", "a"]
    assert run.settings["backends"]["gis"]["layers"]["a"]["group"] == ["All"]


def test_only_what_mapproxy_published_is_published(imported, make_client, painter):
    painter.layers = ["roads", "rivers", "owners", "rail"]
    caches = {
        name: {"sources": [f"gis:{its}"]} for name, its in [("a", "roads,rivers"), ("b", "rail")]
    }
    layers = [layer("both", "a", "b"), layer("roads", "b"), layer("rail", "b", max_scale=1e9)]
    run = imported(req={"url": f"{painter.url}/wms", "layers": None}, caches=caches, layers=layers)
    assert len(run.settings["backends"]) == 1
    client = make_client(run.settings)
    listed = client.get("/collections").json["collections"]
    assert {each["id"] for each in listed} == {"both", "roads", "rail"}
    for name, drawn in {"roads": "rail", "rail": "rail"}.items():
        painter.forget_requests()
        assert client.get(f"/tiles/{name}/EPSG900913/{len(name)}/1/1.png").status_code == 200
        assert [request.query["LAYERS"] for request in painter.pictures()] == [drawn]
    for name in ("rivers", "owners", "a"):
        assert client.get(f"/tiles/{name}/EPSG900913/1/1/1.png").status_code == 404


def test_without_wms_only_cached_layers_were_published(imported):
    run = imported(services={"tms": {}}, layers=[layer("a", "kept"), layer("b", "gis")])
    assert backend_of(run)["name"] == "a" and "left out" in run.said_of("layers[b]")


def test_an_inner_caches_tiles_do_not_outlive_their_lifetime(imported):
    inner = {"sources": ["gis"], "refresh_before": {"hours": 1}, "image": {"transparent": True}}
    caches = {"inner": inner, "kept": {"sources": ["inner"], "grids": ["GLOBAL_GEODETIC"]}}
    backend = backend_of(run := imported(caches=caches))
    assert "shorter lifetime" in run.said_of("caches.kept")
    assert (backend["ttl"], backend["files"]["grid"]) == ("never", "GLOBAL_GEODETIC")


def test_a_jpeg_cache_is_read_whatever_the_cache_inside_it_resamples(imported):
    caches = {"inner": {"sources": ["gis"]}, "kept": {"sources": ["inner"], "format": "image/jpeg"}}
    run = imported(caches=caches, globals={"image": {"resampling_method": "nearest"}})
    assert "resampling" not in backend_of(run)


def test_folders_of_one_title_stay_apart(imported):
    folders = [{"name": n, "title": "Same", "layers": [layer(n + "1", f"gis:{n}")]} for n in "ab"]
    run = imported(layers=[{"name": "all", "title": "Root", "layers": folders}])
    found = {id_: (c["title"], c["folder"]) for id_, c in run.settings["collections"].items()}
    assert found == {"all": ("Root", []), "a": ("Same", ["Same"]), "b": ("Same", ["Same (2)"])}


@pytest.mark.parametrize(
    ("services", "paths"),
    [
        ({"wms": None}, {"/service": "ows", "/ows": "ows", "/wms": "ows"}),
        ({"wmts": {"kvp": True}}, {"/service": "ows", "/ows": "ows"}),
        (
            {
                "wmts": {
                    "restful": True,
                    "restful_template": "/{{Layer}}" + TILE,
                }
            },
            {
                "/wmts": {
                    "service": "wmts",
                    "template": "/{Layer}" + TILE,
                }
            },
        ),
        (
            {"tms": {"origin": "nw"}},
            {
                "/tms": {"service": "mapproxy-tms"},
                "/tiles": {"service": "mapproxy-tiles", "origin": "top-left"},
            },
        ),
    ],
)
def test_only_the_addresses_that_were_on_are_kept(imported, services, paths):
    assert imported(services=services).settings["legacy"]["paths"] == paths
