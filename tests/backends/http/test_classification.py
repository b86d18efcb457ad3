"""What a backend that knows its users may answer, and who gets an expired tile after it."""

import pytest

from tests.support.answers import assert_problem
from tests.support.caching import cache_status, with_cache
from tests.support.painter import MAP, exception_report, tile
from tests.support.standin import DROP, Reply

ANN = {"Authorization": "Bearer ann"}
HIDDEN = (
    '<ServiceExceptionReport><ServiceException code="LayerNotDefined"/></ServiceExceptionReport>'
)
FORM = '<!DOCTYPE html><html><form><input name="p" type="password"></form></html>'
# Each reply, with the status that the client gets; 200 is the expired tile.
REPLIES = {
    "401": (Reply(status=401), 401),
    "403": (Reply(status=403), 403),
    "498": (Reply(status=498), 401),
    "499 in JSON": (Reply('{"error": {"code": 499, "message": "Token Required"}}'), 401),
    "hidden": (Reply(HIDDEN), 403),
    "hidden, under 500": (Reply(HIDDEN, status=500), 403),
    "login form": (Reply(FORM, "text/html"), 401),
    "login words": (Reply("<html>Please sign in</html>", "text/html"), 401),
    "to the login": (Reply(status=302, headers={"Location": "/auth/login"}), 401),
    "to another host": (Reply(status=302, headers={"Location": "http://sso.invalid/"}), 502),
    "another page": (Reply("<html>Catalog index</html>", "text/html"), 502),
    "an exception": (exception_report("no"), 502),
    "400": (Reply(status=400), 502),
    "429": (Reply(status=429), 503),
    "500": (Reply(status=500), 200),
    "503, for a while": (Reply(status=503, headers={"Retry-After": 9}), 200),
    "hang-up": (DROP, 200),
}


def answering(painter, reply):
    page = Reply("<html>Welcome</html>", "text/html")
    painter.respond = lambda request: page if request.path == "/auth/login" else reply


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
@pytest.mark.parametrize("name", REPLIES)
def test_only_an_outage_serves_an_expired_tile(make_client, painter, skip_time, protocol, name):
    reply, status = REPLIES[name]
    own = {"forward_headers": "Authorization", "stale_while_revalidate": 600}
    client = make_client(getattr(painter, protocol)(ttl=5, metatile=1, **own))
    client.get(tile(), headers=ANN)
    answering(painter, reply)
    skip_time(6)
    answer = client.get(tile(), headers=ANN)
    assert answer.status_code == status
    assert ("WWW-Authenticate" in answer.headers) == (status == 401)
    assert status != 200 or cache_status(answer).endswith("stale-if-error")


def test_an_outage_after_a_refusal_serves_nothing_either(make_client, painter, skip_time, tmp_path):
    settings = with_cache(painter.wms(ttl=5, forward_headers="Authorization"), tmp_path)
    one, other = make_client(settings), make_client(settings)
    bob = {"Authorization": "Bearer bob"}
    assert {other.get(tile(), headers=user).status_code for user in (ANN, bob)} == {200}
    skip_time(6)
    painter.answer = lambda request: Reply(HIDDEN)
    assert_problem(one.get(tile(), headers=ANN), 403)
    painter.answer = lambda request: Reply(status=500)
    assert [other.get(tile(1, 1), headers=user).status_code for user in (ANN, bob)] == [502, 200]


def test_one_layers_outage_does_not_hide_anothers_refusal(make_client, painter, skip_time):
    settings = painter.wms(ttl=5, metatile=1, forward_headers="Authorization")
    settings["backends"]["open"] = {"wms": painter.url + "/open", "prefix": "open-", "ttl": 5}
    client, path = (
        make_client(settings),
        "/map/tiles/WebMercatorQuad/3/0/0?collections=open-roads,roads",
    )
    assert client.get(path, headers=ANN).status_code == 200
    skip_time(6)
    down, refused = Reply(status=500), Reply(status=403, delay=0.1)
    painter.answer = lambda request: down if request.path == "/open" else refused
    assert_problem(client.get(path, headers=ANN), 403)


def test_a_login_page_is_no_feature_info(make_client, painter):
    painter.answer = lambda request: Reply(FORM, "text/html")
    client = make_client(painter.wms(forward_headers="Authorization"))
    assert_problem(client.get("/collections/roads/map/info?i=1&j=1"), 401)


def test_any_backend_name_fits_the_challenge(make_client, painter):
    painter.answer = lambda request: Reply(status=401)
    client = make_client({"backends": {"карта": {"wms": painter.url, "forward_headers": "Cookie"}}})
    assert client.get(MAP).headers["WWW-Authenticate"].isascii()
