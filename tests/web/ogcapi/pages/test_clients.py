"""OpenLayers, MapLibre, Leaflet and curl show our maps in the right place.

Where a collection's page has lines for a client, those very lines are run.
"""

import shlex
import subprocess

import pytest
import requests

from tests.support.pictures import box_around, dot_error
from tests.support.standin import Reply, StandIn
from tests.support.system import node_modules, require

SIDE = 512
MERCATOR_BOX = box_around("paris", "EPSG:3857", 626172.1357)  # At level 6, with pixels of its size.
BLANK = f"""<!DOCTYPE html><link rel="icon" href="data:,">
<div id="map" style="width: {SIDE}px; height: {SIDE}px; background: white; overflow: hidden">"""
DEGREES = """const degrees = (x, y) =>
  [x / 111319.49079327357, Math.atan(Math.sinh(y / 6378137)) * 180 / Math.PI];
const [lon, lat] = degrees((box[0] + box[2]) / 2, (box[1] + box[3]) / 2);"""


@pytest.fixture(scope="module")
def elsewhere():
    """Another origin, as that of a real application is."""
    with StandIn(lambda _: Reply(BLANK, "text/html")) as server:
        yield server.url


@pytest.fixture
def snippet(tab, live):
    def read(collection, client):
        tab.goto(f"{live.url}/collections/{collection}")
        return tab.inner_text(f"[data-client={client}]:visible code")

    return read


def run(tab, script, *arguments):
    tab.evaluate(f"async ([box, crs]) => {{ {script} }}", list(arguments))
    return tab.locator("#map").screenshot()


def in_openlayers(tab, elsewhere, lines, crs, box):
    tab.goto(elsewhere)
    tab.add_script_tag(path=node_modules() / "ol/dist/ol.js")
    script = f"""
      // What proj4's `register` would add; nothing is reprojected here.
      ol.proj.addProjection(
        new ol.proj.Projection({{code: "EPSG:3006", units: "m", axisOrientation: "neu"}}));
      const view = new ol.View({{projection: crs}});
      const map = new ol.Map({{target: "map", controls: [], view}});
      view.fit(box);
      {lines}
      const added = map.getLayers().item(0).getSource();
      if (added.getState() === "loading") await new Promise((done) => added.once("change", done));
      await new Promise((done) => map.once("rendercomplete", done));"""
    return run(tab, script, box, crs)


@pytest.mark.parametrize("collection", ["dots", "wmts-dots"])
def test_the_lines_for_openlayers(tab, snippet, elsewhere, collection):
    lines = snippet(collection, "OpenLayers")
    picture = in_openlayers(tab, elsewhere, lines, "EPSG:3857", MERCATOR_BOX)
    assert dot_error(picture, "paris", "EPSG:3857", MERCATOR_BOX) < 1.5


def test_the_lines_for_openlayers_with_vector_tiles(tab, snippet, elsewhere):
    lines = snippet("wmts-dots-vector", "OpenLayers")
    style = {"circle-radius": 6, "circle-fill-color": "#1414f0"}
    lines += f"map.getLayers().item(0).setStyle({style});"
    box = box_around("paris", "EPSG:3857", 313086)
    picture = in_openlayers(tab, elsewhere, lines, "EPSG:3857", box)
    assert dot_error(picture, "paris", "EPSG:3857", box) < 1.5


@pytest.mark.parametrize(
    ("collection", "crs", "half_width"),
    [("dots", "EPSG:4326", 5.625), ("wmts-dots-sweden", "EPSG:3006", 262144)],
)
def test_openlayers_reads_other_grids(tab, live, elsewhere, collection, crs, half_width):
    path = f"/collections/{collection}/map/tiles"
    wanted = "CRS84" if crs == "EPSG:4326" else "3006"
    grid = next(t for t in live.get(path).json()["tilesets"] if t["crs"].endswith(wanted))
    url = f"{live.url}{path}/{grid['tileMatrixSetId']}"
    lines = f"""const source = new ol.source.OGCMapTile({{url: "{url}", projection: crs}});
      map.addLayer(new ol.layer.Tile({{source}}));"""
    box = box_around("stockholm", crs, half_width)
    picture = in_openlayers(tab, elsewhere, lines, crs, box)
    assert dot_error(picture, "stockholm", crs, box) < 1.5


@pytest.mark.parametrize(
    ("crs", "half_width"), [("EPSG:3857", 600_000), ("EPSG:4326", 5), ("EPSG:3006", 250_000)]
)
def test_openlayers_reads_maps(tab, live, elsewhere, crs, half_width):
    lines = f"""const source = new ol.source.OGCMap({{url: "{live.url}/collections/dots/map"}});
      map.addLayer(new ol.layer.Image({{source}}));"""
    box = box_around("stockholm", crs, half_width)
    picture = in_openlayers(tab, elsewhere, lines, crs, box)
    assert dot_error(picture, "stockholm", crs, box) < 1.5


@pytest.mark.parametrize(
    ("layer", "crs", "half_width", "encoding"),
    [("dots", "EPSG:3857", 313086, "KVP"), ("wmts-dots-sweden", "EPSG:3006", 262144, "REST")],
)
def test_openlayers_reads_the_wmts_of_a_page(
    tab, snippet, elsewhere, layer, crs, half_width, encoding
):
    address = snippet(layer, "WMTS")
    assert tab.inner_text("[data-client=WMTS] .quiet") == f"The layer is {layer}"
    lines = f"""const text = await (await fetch("{address}")).text();
      const capabilities = new ol.format.WMTSCapabilities().read(text);
      if ("{encoding}" === "REST") delete capabilities.OperationsMetadata;
      const options = ol.source.WMTS.optionsFromCapabilities(
        capabilities, {{layer: "{layer}", projection: crs}});
      map.addLayer(new ol.layer.Tile({{source: new ol.source.WMTS(options)}}));"""
    box = box_around("stockholm", crs, half_width)
    with tab.expect_request(lambda r: ("GetTile" if encoding == "KVP" else ".png") in r.url):
        picture = in_openlayers(tab, elsewhere, lines, crs, box)
    assert dot_error(picture, "stockholm", crs, box) < 1.5


@pytest.mark.parametrize("collection", ["dots", "wmts-dots-vector"])
def test_the_lines_for_maplibre(tab, snippet, elsewhere, collection):
    lines = snippet(collection, "MapLibre")
    tab.goto(elsewhere)
    tab.add_script_tag(path=node_modules() / "maplibre-gl/dist/maplibre-gl.js")
    script = f"""{DEGREES}
      const map = new maplibregl.Map({{container: "map", center: [lon, lat], zoom: 5,
        attributionControl: false, style: {{version: 8, sources: {{}}, layers: []}}}});
      await map.once("load");
      {lines}
      for (const {{id, type}} of map.getStyle().layers) {{
        if (type === "circle") map.setPaintProperty(id, "circle-color", "#1414f0");
      }}
      await map.once("idle");"""
    assert dot_error(run(tab, script, MERCATOR_BOX), "paris", "EPSG:3857", MERCATOR_BOX) < 1.5


def test_the_lines_for_leaflet(tab, live, snippet, elsewhere):
    lines = snippet("dots", "Leaflet")
    tab.goto(elsewhere)
    tab.add_style_tag(url=f"{live.url}/static/leaflet.css")
    tab.add_script_tag(url=f"{live.url}/static/leaflet.js")
    script = f"""{DEGREES}
      const map = L.map("map", {{fadeAnimation: false}}).setView([lat, lon], 6);
      {lines}
      await new Promise((done) => map.eachLayer((layer) => layer.once("load", done)));"""
    assert dot_error(run(tab, script, MERCATOR_BOX), "paris", "EPSG:3857", MERCATOR_BOX) < 1.5


def test_the_template_for_qgis_is_in_xyz_order(snippet):
    tile = requests.get(snippet("dots", "QGIS").format(z=5, x=16, y=11))
    assert dot_error(tile, "paris") < 1.5


def test_the_line_for_curl(snippet, tmp_path):
    _, *arguments = shlex.split(snippet("dots", "curl"))
    subprocess.run([require("curl", "curl"), *arguments], cwd=tmp_path, check=True)
    picture = (tmp_path / "map.png").read_bytes()
    assert dot_error(picture, "tokyo", "OGC:CRS84", (-180, -90, 180, 90)) < 1.5
