"""Reaching a protected backend: credentials, cookies and redirects."""

import pytest

from tests.support.answers import assert_problem
from tests.support.caching import cache_status
from tests.support.painter import GREEN, MAP, RED, Painter, colour_of, tile
from tests.support.standin import Reply

BASIC = "Basic YW5uOnBAc3M="  # ann:p@ss


def moved(location):
    return Reply(status=302, headers={"Location": location})


def test_credentials_go_with_every_request(make_client, painter):
    in_url = {"wms": painter.url.replace("//", "//ann:p%40ss@")}
    for how in ({"auth": {"username": "ann", "password": "p@ss"}}, in_url):
        client = make_client(painter.wms(headers={"X-Key": "k"}, **how))
        client.get(MAP, headers={"Authorization": "theirs", "Cookie": "a=b", "X-Key": "theirs"})
    sent = [
        [r.headers[n] for n in ("Authorization", "X-Key", "Cookie")] for r in painter.requests()
    ]
    assert sent == [[BASIC, "k", None]] * 4


def test_a_backends_cookie_is_neither_kept_nor_passed_on(make_client, painter):
    painter.headers = {"Set-Cookie": "session=1"}
    client = make_client(painter.wms())
    assert all("Set-Cookie" not in client.get(MAP).headers for _ in range(2))
    assert painter.pictures()[1].headers["Cookie"] is None


def test_a_redirect_on_the_configured_origin_is_followed(make_client, painter):
    painter.answer = lambda request: None if request.path == "/new.png" else moved("/new.png")
    assert colour_of(make_client(painter.xyz(headers={"X-Key": "k"})).get(tile())) == RED
    assert [request.headers["X-Key"] for request in painter.pictures()] == ["k", "k"]


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
@pytest.mark.parametrize("at_home", [None, Reply(status=404), Reply(b"", "image/png")], ids=str)
def test_a_redirect_to_another_host_is_an_error(make_client, painter, standin, protocol, at_home):
    away = moved(standin.url + "/login.png?next=1")
    painter.answer = lambda request: at_home if request.path == "/login.png" else away
    answer = make_client(getattr(painter, protocol)()).get(tile())
    assert "trust_hosts" in assert_problem(answer, 502)["detail"]
    assert standin.requests() == []


@pytest.mark.parametrize("at_home", [None, Reply(status=404)], ids=str)
def test_a_server_may_redirect_a_query_to_its_inner_name(make_client, painter, standin, at_home):
    def respond(request):
        if request.path == "/wms":
            return moved(standin.url + request.target.replace("/wms", "/wms/"))
        return painter.usual(request)

    painter.respond, painter.answer = respond, lambda request: at_home
    answer = make_client(painter.wms()).get(MAP)
    assert "trust_hosts" in answer.text if at_home else colour_of(answer) == RED
    assert standin.requests() == []


def test_a_trusted_host_is_followed_without_credentials(make_client, painter):
    with Painter() as other:
        other.colour = GREEN
        painter.answer = lambda request: moved(other.url + "/new.png")
        trusted = {"trust_hosts": [f"127.0.0.1:{other.port}"], "forward_headers": ["Cookie"]}
        client = make_client(painter.xyz(headers={"X-Key": "k"}, **trusted))
        client.set_cookie("a", "b")
        assert colour_of(client.get(tile())) == GREEN
    assert painter.pictures()[0].headers["Cookie"] == "a=b"
    assert [(r.headers["X-Key"], r.headers["Cookie"]) for r in other.requests()] == [(None, None)]


@pytest.mark.parametrize("location", ["/again.png", "gopher:x", "http://[", ""])
def test_a_redirect_that_leads_nowhere(make_client, painter, location):
    painter.answer = lambda request: moved(location)
    assert_problem(make_client(painter.xyz()).get(tile()), 502)
    assert len(painter.pictures()) <= 5


@pytest.fixture(params=["wms", "xyz"])
def as_user(request, make_client, painter):
    """Asks a facade whose backend paints red for ann, green for bob, and refuses all others."""

    def answer(asked):
        painter.colour = {"ann": RED, "bob": GREEN}.get(asked.headers["Authorization"])
        if not painter.colour:
            challenge = {"WWW-Authenticate": f'Basic realm="{painter.url}"'}
            return Reply(status=401, headers=challenge)
        return None

    painter.answer = answer
    own = {"headers": {"Authorization": "ann"}, "forward_headers": ["authorization"]}
    client = make_client(getattr(painter, request.param)(metatile=1, ttl=600, **own))
    return lambda user, path: client.get(path, headers={"Authorization": user} if user else {})


@pytest.mark.parametrize("path", [tile(), MAP, "/tms/1.0.0/roads/WebMercatorQuad/3/0/7.png"])
def test_each_user_gets_their_own_private_answer(as_user, path):
    answers = [as_user(user, path) for user in ("ann", "ann", "bob", "ann", "bob")]
    assert [colour_of(answer) for answer in answers] == [RED, RED, GREEN, RED, GREEN]
    for answer in answers:
        assert answer.cache_control.private and not answer.cache_control.public
        assert "Authorization" in answer.vary
    for user in (None, "eve"):
        refused = as_user(user, path)
        assert_problem(refused, 401)
        assert refused.www_authenticate.type == "basic" and "127." not in str(refused.headers)


def test_a_revoked_user_gets_no_expired_tile(as_user, painter, skip_time):
    assert [cache_status(as_user("ann", tile())) for _ in range(2)] == ["fwd=miss", "hit"]
    painter.answer = lambda request: Reply(status=403)
    skip_time(601)
    assert_problem(as_user("ann", tile()), 403)


@pytest.mark.parametrize(
    "path",
    [
        "/collections/roads/map/info?i=1&j=1",
        "/collections/roads/styles/day/legend",
        "/wms?service=WMS&version=1.3.0&request=GetMap&layers=roads&styles="
        "&crs=CRS:84&bbox=0,0,10,10&width=20&height=20&format=image/png",
        "/collections/roads/map/tiles/WebMercatorQuad?multiTileType=tiles&limit=1",
    ],
)
def test_no_personal_answer_is_for_shared_caches(make_client, painter, path):
    client = make_client(painter.wms(forward_headers=["X-User"]))
    answer = client.get(path, headers={"X-User": "ann"})
    assert answer.status_code == 200 and answer.data
    assert answer.cache_control.private or answer.cache_control.no_store
    assert {request.headers["X-User"] for request in painter.pictures()} == {"ann"}
