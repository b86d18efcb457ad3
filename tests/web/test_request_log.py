"""The request log: all that `usage` needs, and no key."""

import json

import pytest
import requests
from click.testing import CliRunner

from facade.cli import main
from tests.support.access import KEYS, access, anyone
from tests.support.facades import running_facade
from tests.support.system import PATIENCE
from tests.support.wms import get_map
from tests.support.wmts import get_tile

QGIS = {"User-Agent": "Mozilla/5.0 QGIS/34004/Debian", "Authorization": f"Bearer {KEYS['desk']}"}
PORTAL = {"Referer": "https://me:hush@portal.example/hush/viewer?token=hush"}


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_usage_reads_our_own_log_which_holds_no_key(painter, log_format):
    paths = {"/service": "ows", "/t?z={z}&x={x}&y={y}": {"collection": "rivers", "format": "jpeg"}}
    settings = {"log": {"requests": True, "format": log_format}, "legacy": {"paths": paths}}
    keyed = {"k": "hush", "api_key": KEYS["desk"], "VIEWPARAMS": "user:hush", "WIDTH": 8}
    settings |= painter.wms(forward_params=["k", "viewparams"]) | access(anyone())
    with running_facade(settings, workers=1) as facade:
        facade.get(get_map("/service", LAYERS="roads", **keyed) + "&hush&hush==", headers=QGIS)
        form = get_map(LAYERS="rivers", SLD="http://a.example/hush").partition("?")[2]
        requests.post(f"{facade.url}/wms", form, headers=QGIS, timeout=PATIENCE)
        facade.get(get_tile(LAYER="roads", TILECOL="16?k=hush"), headers=PORTAL)
        facade.get("/tms/1.0.0/roads/WebMercatorQuad/1/0/0.png", headers=PORTAL)
        facade.get("/t?z=1&x=0&y=1&k=hush", headers=PORTAL)
        facade.get("/collections/roads/map/tiles/WebMercatorQuad/1/0/0?k=hush", headers=PORTAL)
        log = facade.log()
    assert "hush" not in log and KEYS["desk"] not in log
    found = json.loads(CliRunner().invoke(main, ["usage", "-", "--json"], log).stdout)
    portal, qgis = (
        {topic: [row["name"] for row in rows] for topic, rows in each.items() if type(rows) is list}
        for each in found["clients"]
    )
    assert [(each["name"], each["requests"], each["failed"]) for each in found["clients"]] == [
        ("portal.example", 3, 1),
        ("QGIS", 2, 0),
    ]
    assert portal["operations"] == ["TMS GetTile", "WMTS GetTile", "XYZ GetTile"]
    assert (portal["layers"], portal["crs"]) == (["roads", "rivers"], ["WebMercatorQuad"])
    assert (qgis["addresses"], qgis["layers"]) == (["/service", "/wms"], ["rivers", "roads"])
    assert qgis["no_ogc_api_form"] == ["SLD", "VIEWPARAMS without forward_params"]
    assert found["other_requests"] >= 2 and found["clients"][0]["last"]
