"""The recipes of docs/recipes.md and docs/mapproxy.md work, with their server on loopback."""

import base64
import json
import re
import shlex
import shutil
import sqlite3
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from PIL import Image

import facade
from facade.cli import main
from facade.config import load_settings
from tests.support.answers import assert_status, media_type_of
from tests.support.caching import cache_status
from tests.support.painter import GREEN, RED, colour_of, encoded, size_asked, tile
from tests.support.pictures import colour_at, decode
from tests.support.products.launching import installed
from tests.support.standin import Reply
from tests.support.system import wait_until
from tests.support.wms import get_map

DOCS = Path(__file__).parents[1] / "docs"
RECIPES, FROM_MAPPROXY = (
    dict(re.findall(r"(?ms)^## (.+?)\n(.*?)(?=^## |\Z)", (DOCS / name).read_text()))
    for name in ("recipes.md", "mapproxy.md")
)
SECTIONS = RECIPES | {"Move from MapProxy": FROM_MAPPROXY["The steps"]}
SERVER = "https://gis.example.org/geoserver/wms"
ENVIRONMENT = {"WMS_PASSWORD": "sesame", "ADMIN_TOKEN": "0123456789abcdef"}
CANTON = [[7.4, 46.9], [7.5, 46.9], [7.4, 47], [7.4, 46.9]]
# At level 12: a tile in the box that the commands name, and one far from it.
IN_BERN, IN_ROME = tile(1442, 2132, level=12), tile(1522, 2190, level=12)
BERN_MAP = "/map?bbox=7.4,46.9,7.5,47&crs=EPSG:3857&width=250&f=png"
DAY = 86_400
# Loads mapproxy.yaml, with each warning as an error, and asks for one tile.
MAPPROXY = """
import sys, yaml
from mapproxy.config.validator import validate
from mapproxy.wsgiapp import make_wsgi_app
from werkzeug.test import Client

assert not (errors := validate(yaml.safe_load(open("mapproxy.yaml")))), errors
answer = Client(make_wsgi_app("mapproxy.yaml", ignore_config_warnings=False)).get(sys.argv[1])
assert answer.status_code == 200, answer.text
"""


def blocks(language, text):
    return re.findall(rf"(?s)```{language}\n(.*?)```", text)


def commands(heading):
    """The words of each command line of a section."""
    lines = "".join(blocks("sh", SECTIONS[heading])).splitlines()
    return [shlex.split(line) for line in lines]


def run(words):
    assert words[0] == "ogc-facade"
    result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def basic(login):
    return {"Authorization": "Basic " + base64.b64encode(login.encode()).decode()}


def names_in(cells):
    """What table cells have in code quotes, without the value of a `key: value`."""
    return {name.partition(":")[0] for cell in cells for name in re.findall("`(.+?)`", cell)}


@pytest.fixture(autouse=True)
def operators_folder(tmp_path, monkeypatch):
    """The working folder, with the files and the environment that the recipes mention."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FACADE_CONFIG", raising=False)
    for name, value in (ENVIRONMENT | {"XDG_CACHE_HOME": str(tmp_path)}).items():
        monkeypatch.setenv(name, value)
    Path("canton.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [CANTON]}))


@pytest.fixture
def follow(painter):
    """Saves a section's YAML block as backends.yaml, and gives a client of that facade."""
    painter.layers = ["aerial", "roads", "owners"]
    with ExitStack() as stack:

        def start(heading, number=0, text=None):
            text = text or blocks("yaml", SECTIONS[heading])[number]
            Path("backends.yaml").write_text(text.replace(SERVER, f"{painter.url}/wms"))
            app = facade.create_app()
            stack.callback(app.extensions["facade"].close)
            return app.test_client()

        yield start


@pytest.fixture
def guarded(painter):
    """The painter, for three accounts. Ann's maps are green, and the others' red."""
    logins = [basic(login)["Authorization"] for login in ("facade:sesame", "ann:a", "bob:b")]

    def respond(request):
        if (login := request.headers.get("Authorization")) not in logins:
            return Reply("Log in", "text/plain", 401, {"WWW-Authenticate": 'Basic realm="wms"'})
        painter.colour = GREEN if login == logins[1] else RED
        return painter.usual(request)

    painter.respond = respond


@pytest.mark.parametrize("heading", RECIPES)
def test_a_recipe_has_valid_settings(heading):
    ours = blocks("yaml", SECTIONS[heading])
    assert ours
    for text in ours:
        Path("backends.yaml").write_text(text)
        assert load_settings(None).backends["city"].wms == SERVER


def test_a_seeded_area_costs_the_slow_wms_nothing(follow, painter):
    client = follow("Speed up a slow WMS")
    for words in commands("Speed up a slow WMS"):
        run(words)
    painter.forget_requests()
    picture = client.get("/collections/roads" + BERN_MAP)
    assert colour_of(picture) == RED and decode(picture).mode == "P"
    browsers = client.get(IN_BERN.partition("?")[0], headers={"Accept": "image/webp,*/*"})
    assert (media_type_of(browsers), cache_status(browsers)) == ("image/webp", "hit")
    assert painter.pictures() == []


def test_after_a_week_the_old_tile_is_served_and_renewed(follow, painter, skip_time):
    client = follow("Speed up a slow WMS")
    assert colour_of(client.get(IN_BERN)) == RED
    painter.colour = GREEN
    skip_time(7 * DAY - 60)
    assert cache_status(client.get(IN_BERN)) == "hit"
    skip_time(120)
    assert colour_of(client.get(IN_BERN)) == RED
    wait_until(lambda: colour_of(client.get(IN_BERN)) == GREEN)


@pytest.mark.usefixtures("guarded")
def test_the_facades_own_login_opens_the_included_layers_to_all(follow):
    client = follow("Front a server that needs a login")
    assert colour_of(client.get(IN_BERN)) == RED
    assert_status(client.get(tile(collection="owners")), 404)


@pytest.mark.usefixtures("guarded")
def test_a_forwarded_login_gives_each_user_their_own_tiles(follow):
    client = follow("Front a server that needs a login", 1)
    assert colour_of(client.get(IN_BERN, headers=basic("ann:a"))) == GREEN
    assert colour_of(client.get(IN_BERN, headers=basic("bob:b"))) == RED
    assert_status(client.get(IN_BERN), 401)
    assert len(client.get("/collections").json["collections"]) == 3


def test_the_base_map_and_its_layers_end_at_the_clip(follow, painter):
    def paint(request):
        colour = GREEN if request.query["LAYERS"] == "roads" else RED
        return Reply(encoded(Image.new("RGBA", size_asked(request), colour)), "image/png")

    painter.answer = paint
    client = follow("Publish a clipped base map")
    mixed = (40, 160, 0, 255)  # Four fifths of the roads, over the imagery.
    for collection, inside in {"basemap": mixed, "aerial": RED, "roads": GREEN}.items():
        picture = client.get(f"/collections/{collection}{BERN_MAP}")
        assert colour_at(picture, 7.42, 46.92) == inside
        assert colour_at(picture, 7.48, 46.98)[3] == 0


@pytest.mark.usefixtures("purges_followed_at_once")
@pytest.mark.parametrize("program", ["ogc-facade", "curl"])
def test_a_purge_renews_only_the_edited_area(follow, painter, program):
    client = follow("Purge after an edit")
    assert [colour_of(client.get(path)) for path in (IN_BERN, IN_ROME)] == [RED, RED]
    painter.colour = GREEN
    [words] = [words for words in commands("Purge after an edit") if words[0] == program]
    if program == "curl":
        options = dict(zip(words[1:-1:2], words[2:-1:2], strict=True))
        header = options["-H"].replace("$ADMIN_TOKEN", ENVIRONMENT["ADMIN_TOKEN"]).split(": ")
        assert_status(client.open(words[-1], method=options["-X"], headers=[header]), 204)
    else:
        run(words)
    assert [colour_of(client.get(path)) for path in (IN_BERN, IN_ROME)] == [GREEN, RED]


def test_the_exported_file_has_the_areas_tiles_with_a_palette(follow):
    follow("Take an area offline")
    [words] = commands("Take an area offline")
    run(words)
    with closing(sqlite3.connect("canton.mbtiles")) as archive:
        rows = archive.execute("SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles")
        tiles = {(level, 2**level - 1 - row, col): body for level, col, row, body in rows}
    assert {level for level, _, _ in tiles} == set(range(8, 13))
    # The second is in the triangle's box, but not in the triangle.
    assert colour_of(tiles[12, 1442, 2132]) == RED and (12, 1440, 2133) not in tiles
    assert {decode(body).mode for body in tiles.values()} == {"P"}


def test_mapproxy_and_the_facade_send_the_same_getmap(follow, painter):
    python = installed("mapproxy") / "bin/python"
    theirs = blocks("yaml", SECTIONS["Move from MapProxy"])[0]
    Path("mapproxy.yaml").write_text(theirs.replace(SERVER, f"{painter.url}/wms"))
    path = "/wmts/roads/GLOBAL_WEBMERCATOR/12/2132/1442.png"
    subprocess.run([python, "-I", "-c", MAPPROXY, path], check=True, timeout=60)
    shutil.rmtree("cache_data")  # Or the facade would have no need to ask.
    importing, _ = commands("Move from MapProxy")
    client = follow("Move from MapProxy", text=run(importing[:-2]))
    assert client.get(IN_BERN).cache_control.max_age == pytest.approx(DAY, abs=60)
    before, after = (request.query for request in painter.pictures())
    assert before["SRS"] == after["SRS"]
    for name in ("LAYERS", "WIDTH", "HEIGHT"):
        assert before[name] == after[name]
    boxes = [[float(n) for n in query["BBOX"].split(",")] for query in (before, after)]
    assert boxes[0] == pytest.approx(boxes[1], abs=0.01)

    view = {"CRS": "EPSG:3857", "BBOX": "825000,5930000,835000,5940000", "WIDTH": 256}
    assert decode(client.get(get_map(LAYERS="roads", HEIGHT=256, **view))).mode == "P"
    assert len(painter.pictures()) == 2
    [published] = client.get("/collections").json["collections"]
    [layer] = yaml.safe_load(theirs)["layers"]
    assert (published["id"], published["title"]) == (layer["name"], layer["title"])


def test_the_tables_name_real_settings_of_both():
    counterparts, lacking = (
        [row.split(" | ") for row in table.splitlines()[2:]]
        for table in re.findall(r"(?m)(?:^\|.*\n)+", FROM_MAPPROXY["What is not carried over"])[:2]
    )
    [package] = installed("mapproxy").glob("lib/*/site-packages/mapproxy")
    specs = "".join((package / part / "spec.py").read_text() for part in ("config", "seed"))
    theirs = names_in([row[0] for row in counterparts] + [row[1] for row in lacking])
    assert len(theirs) > 20
    assert {key for name in theirs for key in name.split(".") if f"'{key}'" not in specs} == set()
    # tests/config/test_loading.py keeps settings.md true to the schema.
    manual = (DOCS / "settings.md").read_text()
    ours = names_in(row[1] for row in counterparts)
    assert {name for name in ours if not re.search(rf"`{re.escape(name)}[`.]", manual)} == set()
