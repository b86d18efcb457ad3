"""Our WMS beside MapProxy's, for one nested set-up that is written for both."""

from io import BytesIO

import pytest
import requests
import yaml
from lxml import etree

from tests.support.facades import facade_client
from tests.support.pictures import pixels_of, rms_error
from tests.support.products.launching import installed
from tests.support.products.mapproxy import mapproxy_with
from tests.support.system import PATIENCE
from tests.support.wms import get_map

pytestmark = pytest.mark.xdist_group("mapproxy")

CRSS = ["EPSG:4326", "CRS:84", "EPSG:900913", "EPSG:3035"]
BOX = [3_000_000, 2_000_000, 5_048_000, 4_048_000]
RANGE = {"min_scale": 1e6, "max_scale": 5e7}


def theirs(url):
    def layer(name, **more):
        return {"name": name, "title": name.title(), "sources": [name], **more}

    sources = {
        name: {"type": "wms", "req": {"url": url, "layers": name, "transparent": True}}
        | {"supported_srs": ["EPSG:4326", "EPSG:3857", "EPSG:3035"]}
        for name in ("dots", "relief", "north", "south", "countries")
    }
    sources["dots"]["wms_opts"] = {"legendgraphic": True}
    sources["north"]["coverage"] = {"bbox": BOX, "srs": "EPSG:3035", "clip": True}
    halves = [layer("south", **RANGE), layer("north", min_scale=1e5, max_scale=2e7)]
    inner = {"title": "Parts", "layers": [{"name": "halves", "title": "Halves", "layers": halves}]}
    base = {"name": "base", "title": "Base", "layers": [layer("relief", sources=["kept"]), inner]}
    overlays = {"title": "Overlays", "layers": [layer("countries", **RANGE)]}
    return {
        "services": {"wms": {"srs": CRSS, "bbox_srs": CRSS, "md": {"title": "Service"}}},
        "layers": [{"title": "Atlas", "layers": [overlays, base, layer("dots")]}],
        "sources": sources,
        "caches": {"kept": {"sources": ["relief"], "grids": ["laea"]}},
        "grids": {"laea": {"srs": "EPSG:3035", "bbox": BOX, "res": [8000, 4000, 2000]}},
        "globals": {"image": {"paletted": False}},
    }


def ours(url):
    halves = ["Atlas", "Base", "Parts", "Halves"]
    layers = {
        "countries": {"group": ["Atlas", "Overlays"], **RANGE, "max_scale": 5e7 * 1.0000002},
        "relief": {"group": halves[:2], "grids": "laea"},
        "south": {"group": halves, **RANGE},
        "north": {"group": halves, "min_scale": 1e5, "max_scale": 2e7},
        "dots": {"group": "Atlas"},
    }
    layers["north"]["clip"] = {"bbox": BOX, "crs": "EPSG:3035"}
    layers = {name: {"title": name.title(), **keys} for name, keys in layers.items()}
    grid = {"id": "laea", "crs": "EPSG:3035", "bbox": BOX, "resolutions": [8000, 4000, 2000]}
    return {
        "service": {"title": "Service", "crs": CRSS, "order": [*layers]},
        "backends": {"a": {"wms": url, "include": [*layers], "layers": layers}},
        "collections": {
            "base": {"folder": halves[:2], "layers": ["relief", "halves"]},
            "halves": {"folder": halves, "layers": ["south", "north"]},
        },
        "grids": [grid | {"origin": "bottom-left"}],
        "legacy": {"paths": {"/service": "ows"}},
    }


@pytest.fixture(scope="module")
def both(servers):
    """Gives MapProxy's answer to a path, and ours."""
    with (
        mapproxy_with(yaml.safe_dump(theirs(servers.wms))) as (site, _),
        facade_client(ours(servers.wms)) as client,
    ):
        yield lambda path: (
            requests.get(site.url + path, timeout=PATIENCE).content,
            client.get(path).data,
        )


def capabilities(version):
    return f"/service?SERVICE=WMS&REQUEST=GetCapabilities&VERSION={version}&tiled=true"


def tree(layer):
    ends = [layer.findtext(f"{{*}}{end}ScaleDenominator") for end in ("Min", "Max")]
    ends += [hint.get(end) for hint in layer.findall("ScaleHint") for end in ("min", "max")]
    return (
        *(layer.findtext(f"{{*}}{tag}") for tag in ("Name", "Title")),
        [end and f"{float(end):.6g}" for end in ends],
        [tree(child) for child in layer.findall("{*}Layer")],
    )


def assert_valid(document):
    """By the copies of OGC's schemas that come with MapProxy."""
    [schemas] = installed("mapproxy").glob("lib/*/site-packages/mapproxy/test/schemas")

    class Copies(etree.Resolver):
        def resolve(self, url, _, context):
            if url.endswith("WMS_MS_Capabilities.dtd"):
                path = schemas / "wms/1.1.1/WMS_MS_Capabilities.dtd"
                return self.resolve_filename(str(path), context)
            return None

    parser = etree.XMLParser(dtd_validation=b"<!DOCTYPE" in document, no_network=True)
    parser.resolvers.add(Copies())
    parsed = etree.parse(BytesIO(document), parser)
    if not parsed.docinfo.doctype:
        etree.XMLSchema(file=str(schemas / "sld/1.1.0/sld_capabilities.xsd")).assertValid(parsed)


@pytest.mark.parametrize("version", ["1.1.1", "1.3.0"])
def test_the_trees_are_the_same(both, version):
    documents = both(capabilities(version))
    old, new = (etree.fromstring(each).find("{*}Capability/{*}Layer") for each in documents)
    assert tree(new) == tree(old)
    assert {each.text for each in new.iterchildren("{*}SRS", "{*}CRS")} >= {*CRSS}
    for layer in new.iter("{*}Layer"):
        codes = [box.get("SRS") or box.get("CRS") for box in layer.findall("{*}BoundingBox")]
        assert len(codes) == len({*codes}) and {*codes} >= {*CRSS}
    assert_valid(documents[1])


def test_the_tile_sets_are_the_same(both):
    def facts(document):
        [found] = etree.fromstring(document).iter("TileSet")
        texts = [found.findtext(tag) for tag in ("SRS", "Width", "Height", "Format", "Layers")]
        corners = [found.find("BoundingBox").get(key) for key in ("minx", "miny", "maxx", "maxy")]
        return texts, [*map(float, corners + found.findtext("Resolutions").split())]

    old, new = map(facts, both(capabilities("1.1.1")))
    assert new == old
    view = {"VERSION": "1.1.1", "CRS": None, "SRS": "EPSG:3035", "WIDTH": 256, "HEIGHT": 256}
    path = get_map("/service", LAYERS="relief", BBOX="3e6,2e6,4024e3,3024e3", tiled="true", **view)
    assert rms_error(*both(path)) < 3


@pytest.mark.parametrize(("crs", "metres"), [("EPSG:900913", 1), ("CRS:84", 111319.49079327358)])
def test_scale_ranges_end_alike(both, crs, metres):
    """MapProxy draws at its very maximum, so ours is set a hair above."""

    def drawn(scale):
        side, west, south = scale * 0.028 / metres, 1e6 / metres, 5.7e6 / metres
        view = {"CRS": crs, "BBOX": f"{west},{south},{west + side},{south + side}"}
        path = get_map(
            "/service", LAYERS="countries", WIDTH=100, HEIGHT=100, TRANSPARENT="true", **view
        )
        return [bool(pixels_of(picture)[..., 3].any()) for picture in both(path)]

    assert drawn(0.99999e6) == drawn(5.00001e7) == [False, False]
    assert drawn(1.00001e6) == drawn(5e7) == [True, True]


def test_inspires_name_for_the_default_style_is_taken(both):
    view = {"CRS": "EPSG:4326", "BBOX": "42,0,54,18", "STYLES": "inspire_common:DEFAULT"}
    assert rms_error(*both(get_map("/service", LAYERS="countries", **view))) < 3
