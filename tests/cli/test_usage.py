"""`ogc-facade usage`."""

import json

import pytest
from click.testing import CliRunner

from facade.cli import main
from facade.cutover import usage
from facade.cutover.access_logs import LoggedRequest
from tests.support.wms import get_info, get_map, translate
from tests.support.wmts import get_tile


def line(target, agent="QGIS/34004", referrer="-", day=1, status=200):
    time = f"{day:02}/Dec/2026:10:00:00 +0100"
    return f'192.0.2.7 - - [{time}] "GET {target} HTTP/1.1" {status} 9 "{referrer}" "{agent}"\n'


def run(*lines, options=()):
    return CliRunner().invoke(
        main, ["usage", "-", *options], "".join(lines), catch_exceptions=False
    )


@pytest.fixture(autouse=True)
def no_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_client_is_shown_with_what_it_asks_how_often_and_when_last():
    result = run(
        line(get_map(LAYERS="roads,rivers"), day=9),
        line(get_map(LAYERS="roads", SLD="http://a.example/?key=hush"), "QGIS/32800", status=500),
        line(get_tile(authkey="hush"), "Mozilla/5.0 Firefox/140.0", "https://portal.example/v", 3),
        line("/favicon.ico"),
        "noise\n",
    )
    assert result.stdout == (
        "QGIS\n"
        "  addresses        /wms (2)\n"
        "  operations       WMS GetMap (2)\n"
        "  layers           roads (2), rivers (1)\n"
        "  formats          image/png (2)\n"
        "  CRSs, grids      CRS:84 (2)\n"
        "  no OGC API form  SLD (1)\n\n"
        "portal.example\n"
        "  addresses        /wmts (1)\n"
        "  operations       WMTS GetTile (1)\n"
        "  layers           dots (1)\n"
        "  formats          image/png (1)\n"
        "  CRSs, grids      WebMercatorQuad (1)\n\n"
        "Client          Requests  Failed  No OGC API form  Last (UTC)\n"
        "QGIS            2         1       1                2026-12-09 09:00\n"
        "portal.example  1         0       0                2026-12-03 09:00\n\n"
        "Legacy requests: 3. Other requests: 1. Lines without a request: 1.\n"
    )


@pytest.mark.parametrize(
    ("target", "lacking"),
    [
        (get_map(CQL_FILTER="INCLUDE", TIME="2025/2026", FORMAT_OPTIONS="dpi:96"), None),
        (get_info(INFO_FORMAT="text/html"), None),
        (get_tile(FORMAT="application/vnd.mapbox-vector-tile"), None),
        (get_map(REQUEST="DescribeLayer"), "the operation DescribeLayer"),
        (get_map(FORMAT="application/pdf"), "the format application/pdf"),
        (get_map(CRS="EPSG:100001"), "the CRS EPSG:100001"),
        (get_map(CRS="AUTO2:42001,1,9,50"), None),
        (get_map(CRS="AUTO2:42003,1,9,50"), "the CRS AUTO2:42003"),
        (get_map(SLD_BODY="<a/>"), "SLD_BODY"),
        (get_map(CQL_FILTER="a=1"), "CQL_FILTER without forward_params"),
        (get_map(TIME="2025,2026"), "a list in TIME"),
        (get_map(REQUEST="GetLegendGraphic", LAYER="dots", RULE="a"), "RULE in a legend"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_what_has_no_ogc_api_form_is_what_translate_cannot_give(target, lacking):
    [client] = json.loads(run(line(target), options=["--json"]).stdout)["clients"]
    assert [row["name"] for row in client["no_ogc_api_form"]] == [lacking] * bool(lacking)
    said = translate("https://maps.example", "--offline", target).stderr
    assert any(w in said for w in ("error", "shows the map without", "forward_params")) == bool(
        lacking
    )


def test_the_settings_tell_what_is_forwarded_and_what_an_address_shows(command, tmp_path):
    (tmp_path / "log").write_text(line(get_map(CQL_FILTER="a=1")) + line("/q/0213.jpg"))
    backends = {"a": {"wms": "http://127.0.0.1:9/wms", "forward_params": "CQL_FILTER"}}
    legacy = {"paths": {"/q/{quadkey}.jpg": {"collection": "ortho"}}}
    said = command({"backends": backends, "legacy": legacy}, "usage", "log").stdout
    assert "/q/{quadkey}.jpg (1)" in said and "ortho (1)" in said and "CQL_FILTER" not in said


def test_the_settings_tell_the_layer_and_grid_at_mapproxys_addresses(command, tmp_path):
    targets = "/tms/a/utm/3/2/1.png", "/tiles/a/utm/3/2/1.png", "/wmts/utm/a/3/2/1"
    (tmp_path / "log").write_text("".join(map(line, targets)))
    template = "/{TileMatrixSet}/{Layer}/{TileMatrix}/{TileCol}/{TileRow}"
    paths = {"/tms": "mapproxy-tms", "/tiles": "mapproxy-tiles"}
    paths["/wmts"] = {"service": "wmts", "template": template}
    settings = {"backends": {"a": {"wms": "http://127.0.0.1:9/wms"}}, "legacy": {"paths": paths}}
    said = command(settings, "usage", "log").stdout
    assert "TMS GetTile (1), WMTS GetTile (1), XYZ GetTile (1)" in said
    assert " a (3)" in said and " utm (3)" in said


def test_settings_that_were_not_asked_for_do_not_stop_it(tmp_path):
    (tmp_path / "backends.yaml").write_text("backends: {a: {wms: '${NOT_SET}'}}")
    result = run(line(get_map()))
    assert "NOT_SET" in result.stderr and "Legacy requests: 1." in result.stdout
    assert run(line(get_map()), options=["--config", "backends.yaml"]).exit_code == 1


def test_text_from_a_log_does_not_steer_the_terminal():
    said = run(
        line(get_map(LAYERS="a\x1b]0;b\x07\n\u202ec"), referrer="http://\x1b[2J.example/")
    ).stdout
    assert "a?]0;b???c" in said and all(c.isprintable() or c == "\n" for c in said)


def test_a_log_without_any_request_is_not_taken_for_no_use():
    assert "Legacy requests: 0." in run(line("/collections")).stdout
    result = run("BZh91AY&SY\n")
    assert result.exit_code == 1 and "common or combined" in result.stderr


def test_memory_is_bounded_and_a_rare_client_outlasts_a_busy_ones_layers(monkeypatch):
    for name, most in {"MOST_CLIENTS": 40, "MOST_ROWS": 400}.items():
        monkeypatch.setattr(usage, name, most)

    def logged(client, layer):
        return LoggedRequest("GET", get_map(LAYERS=layer), client)

    layers = usage.Usage([logged("rare", "old"), *(logged("busy", n) for n in range(999))], None)
    assert len(layers.clients["busy"].layers) <= 400
    assert sum(count.requests for _, count in layers.clients["busy"].of("layers")) == 999
    assert layers.clients["rare"].of("layers")[0][0] == "old"
    clients = usage.Usage((logged(f"c{n % 2 and n}", "a") for n in range(998)), None)
    totals = {name: client.total.requests for name, client in clients.ranked()}
    assert len(totals) <= 40 and sum(totals.values()) == 998 and totals["c0"] == 499
