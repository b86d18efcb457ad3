"""`replay`, between MapServer and the facade, and between stand-ins."""

import io
import json
import time
from itertools import count

import pytest
from click.testing import CliRunner
from lxml import html
from PIL import Image, ImageDraw

from facade.backends.http.auth import basic_auth
from facade.cli import main
from facade.cutover.replay import replaying, roots
from tests.support.standin import DROP, Reply, StandIn
from tests.support.system import free_port

MAP = (
    "/wms?SERVICE=WMS&VERSION=1.1.1&REQUEST=GetMap&STYLES=&SRS=EPSG:4326&BBOX=0,45,20,55"
    "&WIDTH=200&HEIGHT=100&FORMAT=image/png&LAYERS="
)
KEY = "0123456789abcdef"


@pytest.fixture
def replay(tmp_path):
    """Runs the command on targets, each alone or with its client."""

    def run(old, new, logged, *options):
        pairs = [(each, "QGIS") if isinstance(each, str) else each for each in logged]
        form = '192.0.2.7 - - [01/Dec/2026:10:00:00 +0000] "GET {} HTTP/1.1" 200 5 "{}" "{}"\n'
        lines = (form.format(target, who * ("//" in who), who) for target, who in pairs)
        (log := tmp_path / "access.log").write_text("".join(lines))
        arguments = ["replay", str(log), "--old", old, "--new", new, "--rate", "1000", *options]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


@pytest.fixture
def old():
    with StandIn(lambda _: dots(20)) as server:
        yield server


@pytest.fixture
def facade(make_client, standin, servers):
    """Gives the address of a facade before MapServer."""

    def start(backend=(), **settings):
        client = make_client({"backends": {"a": {"wms": servers.wms, **dict(backend)}}, **settings})

        def respond(request):
            answer = client.get(request.target, headers=dict(request.headers))
            return Reply(answer.data, answer.content_type, answer.status_code)

        standin.respond = respond
        return standin.url

    return start


def dots(*columns):
    image = Image.new("RGB", (200, 40), "white")
    for column in columns:
        ImageDraw.Draw(image).ellipse((column - 5, 15, column + 5, 25), "red")
    image.save(file := io.BytesIO(), "PNG")
    return Reply(file.getvalue(), "image/png")


def in_turn(*replies):
    turns = count()
    return lambda _: replies[next(turns) % len(replies)]


def whys(result):
    return {each["request"]: each["why"] for each in json.loads(result.stdout)["different"]}


@pytest.mark.real_servers
def test_the_same_maps_and_legend_pass_under_another_path(replay, facade, servers):
    legend = "/wms?SERVICE=WMS&VERSION=1.1.1&REQUEST=GetLegendGraphic&FORMAT=image/png&LAYER=dots"
    logged = [MAP + "countries,dots", legend, MAP + "gone&EXCEPTIONS=INIMAGE", "/favicon.ico"]
    new = facade({"quality": "compact"}) + "/wms/a"
    result = replay(servers.wms, new, logged, "--json")
    assert (result.exit_code, json.loads(result.stdout)) == (0, {"compared": 2, "different": []})
    assert "fail on both roots, which proves nothing (1)" in result.stderr
    assert "Sending request 1 of 3" in result.stderr


def test_each_break_names_its_clients_and_its_setting(replay, facade, servers):
    info = MAP.replace("GetMap", "GetFeatureInfo") + "dots&QUERY_LAYERS=dots&X=23&Y=61"
    settings = {
        MAP + "relief": "`layers.NAME.name`",
        MAP + "dots&ANGLE=20": "`forward_params`",
        MAP.replace("200", "400") + "countries": "`limits.max_width`",
        info + "&INFO_FORMAT=application/vnd.ogc.gml": "`passthrough: true`",
        "/basic" + MAP[4:] + "dots": "`legacy.paths`",
    }
    other = MAP.replace("0,45", "1,45") + "relief", "https://portal.example/viewer"
    new = facade({"exclude": ["relief"]}, limits={"max_width": 300})
    result = replay(servers.url, new, [*settings, other], "--json")
    assert result.exit_code == 1 and len(found := whys(result)) == 6
    assert all(setting in found[target] for target, setting in settings.items())
    assert found[MAP + "relief"].endswith("Clients: QGIS, portal.example.")
    assert "name is not known (2)" in replay(servers.url, new, [MAP + "relief", other]).stdout


@pytest.mark.parametrize(("prefix", "is_said"), [("", False), ("/ogc", True)])
def test_capabilities_that_lead_elsewhere_are_pointed_out(replay, facade, servers, prefix, is_said):
    logged = ["/wms?SERVICE=WMS&REQUEST=GetCapabilities"]
    result = replay(servers.url, facade(service={"url": servers.url + prefix}), logged)
    assert "Compared: 1 of 1" in result.stdout
    assert (f"lead to (1), such as {servers.url}{prefix}/wms." in result.stdout) == is_said


def test_a_roots_own_address_is_no_difference_with_or_without_its_scheme(replay, old, standin):
    old.respond = lambda _: Reply(f'<a href="{old.url[5:]}/a">a</a>', "text/html")
    logged = [MAP.replace("GetMap", "GetFeatureInfo") + "a"]
    for href, status in (f"{standin.url}/a", 0), ("//gis.internal/a", 1):
        standin.respond = lambda _, href=href: Reply(f'<a href="{href}">a</a>', "text/html")
        assert replay(old.url, standin.url, logged).exit_code == status


def test_only_the_new_root_gets_the_key(replay, facade, relay, monkeypatch):
    rules = [{"roles": "staff", "collections": "*"}]
    new = facade(access={"keys": {"a": {"key": KEY, "roles": ["staff"]}}, "rules": rules})
    assert "`access`" in replay(relay.url, new, [MAP + "dots"]).stdout
    monkeypatch.setenv("FACADE_API_KEY", KEY)
    assert replay(relay.url, new, [MAP + "dots&api_key=[hidden]"]).exit_code == 0
    assert not any("Authorization" in each.headers for each in relay.requests())


def test_nothing_compared_is_no_proof(replay, old):
    result = replay(old.url, old.url, ["/rest/reload", MAP + "a&SLD=b", "/.." + MAP + "a"])
    assert result.exit_code == 1 and not old.requests()
    assert "Nothing was compared" in result.stdout and "read a URL or a file (1)" in result.stdout


def test_a_sample_that_is_too_small_says_so(replay, old):
    result = replay(old.url, old.url, [MAP + name for name in "aabc"], "--sample", "2")
    assert "the 1 commonest of 3 kinds" in result.stdout
    assert {each.query["LAYERS"] for each in old.requests()} == {"b", "c"}


@pytest.mark.parametrize(
    ("olds", "news", "differs"),
    [
        ([dots(20, 80), dots(20, 140)], [dots(20, 110), dots(20, 170)], False),
        ([dots(20, 80), dots(20, 140)], [dots(110), dots(170)], True),
        ([dots(20)], [Reply(status=502), *[dots(20)] * 4], False),
        ([dots(20)], [dots(), dots(20)], True),
        ([dots(20), Reply(status=500)], [dots()], True),
    ],
    ids=["both vary", "and a symbol is gone", "one outage", "wrong now and then", "old outage"],
)
def test_chance_is_told_from_a_difference(replay, old, standin, olds, news, differs):
    old.respond, standin.respond = in_turn(*olds), in_turn(*news)
    result = replay(old.url, standin.url, [MAP + "a"])
    assert (result.exit_code, "vary by themselves" in result.stdout) == (differs, not differs)


def test_one_server_that_alternates_behind_both_roots(replay, old):
    old.respond = in_turn(dots(20), dots(20, 80))
    assert replay(old.url, old.url, [MAP + "a"]).exit_code == 0


def test_a_redirect_is_followed_only_to_a_map_under_the_root(replay, old, standin):
    def moved(to):
        reply = Reply(status=302, headers={"Location": to})
        standin.respond = lambda r: dots(20) if "moved" in r.path else reply
        return replay(old.url, standin.url + "/maps", [MAP + "a"]).exit_code

    assert moved(f"/maps/moved{MAP}a") == 0
    assert moved(f"/moved{MAP}a") == moved("/maps/moved") == moved(f"{old.url}/moved{MAP}a") == 1
    assert not any("moved" in each.path for each in old.requests())


def test_the_rate_and_a_pause_are_kept(replay, old, standin, monkeypatch):
    monkeypatch.setattr(time, "sleep", (naps := []).append)
    standin.respond = in_turn(Reply(status=429, headers={"Retry-After": 100}), dots(20))
    assert replay(old.url, standin.url, [MAP + "a"], "--rate", "0.02").exit_code == 0
    assert [round(nap, -1) for nap in naps if nap > 5] == [100, 50]


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (Reply(bytes(100), drip=0.05), "no answer within"),
        (Reply(headers={"Content-Length": 1 << 30}), "more than 64 MiB"),
        (DROP, "broke off"),
    ],
)
def test_a_reply_is_bounded(replay, old, standin, monkeypatch, reply, words):
    monkeypatch.setattr(roots, "_SECONDS", 0.5 if reply.drip else 30)
    standin.respond = lambda _: reply
    assert words in whys(replay(old.url, standin.url, [MAP + "a"], "--json"))[MAP + "a"]


def test_a_bad_root_is_named_without_its_password(replay, old):
    for new, words in [
        (f"http://a:{KEY}@127.0.0.1:{free_port()}", "cannot be reached"),
        (f"{old.url}/?key={KEY}", "without a query"),
    ]:
        result = replay(old.url, new, [MAP + "a"])
        assert result.exit_code and "--new" in result.stderr and words in result.stderr
        assert KEY not in result.output and not old.requests()


def test_an_interruption_keeps_what_was_found(replay, old, standin, monkeypatch):
    def second_is_interrupted(*arguments, first=[replaying.replay]):  # noqa: B006
        if not first:
            raise KeyboardInterrupt
        return first.pop()(*arguments)

    monkeypatch.setattr(replaying, "replay", second_is_interrupted)
    result = replay(old.url, old.url, [MAP + "a", MAP + "b"], "--json")
    assert (result.exit_code, json.loads(result.stdout)["compared"]) == (1, 1)
    assert "ended early" in result.stderr


def test_the_report_has_the_pictures_and_text_stays_text(replay, old, standin, tmp_path):
    def respond(request):
        said = f"<script>\x1b[2J {request.query.get('TOKEN')} {request.headers['Authorization']}"
        return dots() if request.query["LAYERS"] == "a" else Reply(f"no {said}", "text/plain", 500)

    standin.respond, page = respond, tmp_path / "report.html"
    logged = [(MAP + "a", "http://<b>\x1b.example"), f"{MAP}<script>{{0}}&token={KEY}"]
    new = standin.url.replace("//", "//me:opensesame@")
    output = replay(old.url, new, logged, "--report", str(page)).output
    assert "<script>" in output and "<b>" in output
    for secret in (KEY, "opensesame", basic_auth("me", "opensesame")[6:], "\x1b"):
        assert secret not in output + page.read_text()
    tree = html.parse(page)
    assert not tree.xpath("//script | //b | //link")
    assert tree.xpath("//img/@alt") == ["Old", "Old", "New", "Where they differ"]
    assert all(source.startswith("data:image/") for source in tree.xpath("//@src"))


def test_the_report_is_bounded(replay, old, standin, tmp_path):
    page, logged = tmp_path / "report.html", [MAP + str(number) for number in range(52)]
    replay(old.url, standin.url, logged, "--report", str(page))
    tree = html.parse(page)
    assert (len(tree.xpath("//article")), len(tree.xpath("//img"))) == (50, 4)
