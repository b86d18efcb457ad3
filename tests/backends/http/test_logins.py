"""Digest authentication, OAuth2 client credentials and sessions by cookie."""

import hashlib
import itertools
import json
import logging
from types import SimpleNamespace
from urllib.parse import parse_qs

import pytest
from urllib3 import HTTPHeaderDict
from werkzeug.datastructures import Authorization

from facade.backends.http.auth import Challenge
from facade.backends.http.breaker import BackendHealth
from facade.backends.http.client import BackendClient
from facade.backends.http.exchange import CookieSession
from facade.config import BackendSettings
from facade.errors import Throttled
from tests.support.answers import assert_problem
from tests.support.caching import at_once, cache_status, getter, with_cache
from tests.support.painter import MAP, RED, colour_of, exception_report, tile
from tests.support.standin import Reply

DIGEST = {"type": "digest", "username": "ann", "password": "hush-wörd"}


@pytest.mark.parametrize(
    ("algorithm", "response"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_the_digests_of_rfc_7616(algorithm, response):
    nonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"
    fields = {"realm": "http-auth@example.org", "qop": "auth, auth-int", "nonce": nonce}
    ours = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    challenge = Challenge(fields | {"algorithm": algorithm}, ours)
    header = challenge.response("Mufasa", "Circle of Life", "/dir/index.html", "GET")
    assert Authorization.from_header(header).parameters["response"] == response


@pytest.fixture
def nonces(painter):
    """Puts the painter behind Digest. It gives the last count of each nonce that is still good."""
    counts, serial = {}, itertools.count()

    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    def respond(request):
        if given := Authorization.from_header(request.headers["Authorization"]):
            key, asked = (
                md5("ann", "a, b", "hush-wörd"),
                md5("POST" if request.body else "GET", request.target),
            )
            right = md5(key, given.nonce, given.nc, given.cnonce, "auth", asked)
            if (given.response, given.opaque, int(given.nc, 16) - 1) == (
                right,
                "o",
                counts.get(given.nonce),
            ):
                counts[given.nonce] += 1
                return painter.usual(request)
        counts[nonce := f"n{next(serial)}"] = 0
        digest = f'Digest realm="a, b", nonce="{nonce}", opaque="o", qop="auth-int,auth"'
        offers = f'Negotiate, Digest nonce="x", algorithm=NEW, {digest}, Basic realm="c"'
        return Reply(status=401, headers={"WWW-Authenticate": offers})

    painter.respond = respond
    return counts


def test_digest(make_client, painter, nonces):
    client = make_client(painter.wms(auth=DIGEST))
    assert [colour_of(client.get(MAP)) for _ in range(3)] == [RED] * 3
    assert len(painter.requests()) == 5, "one challenge serves all"
    nonces.clear()
    assert {answer.status_code for answer in at_once(getter(client), [MAP] * 30)} == {200}


def test_digest_with_a_post_that_is_passed_through(make_client, painter, nonces):
    client = make_client(painter.wms(auth=DIGEST, passthrough=True))
    form = "REQUEST=GetMap&LAYERS=roads&a=" + "b" * 3000
    assert client.post("/wms/a", data=form).status_code == 200
    assert painter.requests()[-1].body.startswith(form.encode())


@pytest.mark.parametrize("name", ["MD5", "SHA-256"])
def test_a_digest_session_keeps_the_key_of_its_first_request(make_client, painter, name):
    keys = []

    def digest(*parts):
        return hashlib.new(name.replace("-", ""), ":".join(parts).encode()).hexdigest()

    def respond(request):
        if given := Authorization.from_header(request.headers["Authorization"]):
            keys.append(digest(digest("ann", "r", "hush-wörd"), "n", given.cnonce))
            asked = digest("GET", request.target)
            if given.response == digest(keys[0], "n", given.nc, given.cnonce, "auth", asked):
                return painter.usual(request)
        offer = f'Digest realm="r", nonce="n", qop="auth", algorithm={name}-sess'
        return Reply(status=401, headers={"WWW-Authenticate": offer})

    painter.respond = respond
    client = make_client(painter.wms(auth=DIGEST))
    assert [colour_of(client.get(MAP)) for _ in range(3)] == [RED] * 3
    assert len(painter.requests()) == 5


def test_a_wrong_password_is_tried_once(make_client, painter, nonces):
    client = make_client(painter.xyz(auth=DIGEST | {"password": "other"}))
    assert "401" in assert_problem(client.get(tile()), 502)["detail"]
    assert len(painter.requests()) == 2


class Issuer:
    """A token endpoint, and the painter behind the tokens that are `valid`."""

    def __init__(self, server, painter):
        self.server, self.valid, self.refusal = server, set(), Reply(status=401)
        self.takes_header = True
        self.auth = {"type": "oauth2", "token_url": server.url + "/token", "scope": ["a", "b"]}
        self.auth |= {"client_id": "maps", "client_secret": "hush+secret"}
        server.respond = self._issue
        painter.respond = lambda request: (
            painter.usual(request)
            if request.headers["Authorization"] in self.valid
            else self.refusal
        )

    def _issue(self, request):
        form = {name: value for name, [value] in parse_qs(request.body.decode()).items()}
        assert (form["grant_type"], form["scope"]) == ("client_credentials", "a b")
        header = Authorization.from_header(request.headers["Authorization"])
        by_header = header and (header.username, header.password) == ("maps", "hush%2Bsecret")
        if not (by_header if self.takes_header else form.get("client_secret") == "hush+secret"):
            said = {"error": "invalid_client", "error_description": request.body.decode()}
            return Reply(json.dumps(said), status=401)
        token = f"hush-{len(self.server.requests())}+/a/b-" + "x" * 3000
        self.valid.add(f"Bearer {token}")
        return Reply(json.dumps({"access_token": token, "expires_in": 600}), "application/json")


@pytest.fixture
def issuer(standin, painter):
    return Issuer(standin, painter)


@pytest.mark.parametrize("takes_header", [True, False])
def test_a_token_is_renewed_in_time_and_the_cache_stays_warm(
    make_client, painter, issuer, skip_time, tmp_path, takes_header
):
    issuer.takes_header = takes_header
    client = make_client(with_cache(painter.xyz(auth=issuer.auth), tmp_path))
    answers = at_once(getter(client), [tile(0, col) for col in range(8)])
    assert {answer.status_code for answer in answers} == {200} and len(issuer.valid) == 1
    skip_time(550)
    assert colour_of(client.get(tile(1))) == RED and len(issuer.valid) == 2
    assert len(painter.requests()) == 9 and len(issuer.server.requests()) == 3 - takes_header
    rotated = painter.xyz(auth=issuer.auth | {"client_secret": "new"})
    for each in (client, make_client(with_cache(rotated, tmp_path))):
        assert cache_status(each.get(tile())) == "hit"


@pytest.mark.parametrize("refusal", [Reply(status=401), Reply('{"error":{"code":498}}')], ids=str)
def test_a_revoked_token_is_replaced(make_client, painter, issuer, refusal):
    client = make_client(painter.wms(auth=issuer.auth))
    client.get(MAP)
    issuer.valid, issuer.refusal = set(), refusal
    assert {answer.status_code for answer in at_once(getter(client), [MAP] * 8)} == {200}
    assert len(issuer.valid) == 1


def test_a_token_that_still_holds_outlasts_its_issuer(make_client, painter, issuer, skip_time):
    client = make_client(painter.xyz(auth=issuer.auth))
    client.get(tile())
    issuer.server.stop()
    skip_time(550)
    assert colour_of(client.get(tile(1))) == RED
    skip_time(100)
    assert "token_url" in assert_problem(client.get(tile(2)), 502)["detail"]


@pytest.mark.parametrize("fault", ["secret", "token"])
def test_the_issuer_is_not_asked_for_each_failure(make_client, painter, issuer, fault):
    painter.respond = lambda request: Reply(status=401)
    wrong = {"client_secret": "hush-wrong"} if fault == "secret" else {}
    client = make_client(painter.xyz(auth=issuer.auth | wrong))
    details = [assert_problem(client.get(tile()), 502)["detail"] for _ in range(4)]
    assert ("invalid_client" in details[-1]) == bool(wrong) and "hush" not in str(details)
    assert len(issuer.server.requests()) <= 2


def test_audience_and_resources_are_sent(make_client, painter, issuer):
    issuer.server.respond = lambda request: Reply('{"access_token": "t"}', "application/json")
    issuer.valid = {"Bearer t"}
    more = {"audience": "a&b=c", "resource": ["https://one.example/", "urn:two"]}
    assert colour_of(make_client(painter.xyz(auth=issuer.auth | more)).get(tile())) == RED
    form = parse_qs(issuer.server.requests()[0].body.decode())
    assert (form["audience"], form["resource"]) == ([more["audience"]], more["resource"])


@pytest.mark.parametrize("status", [429, 503])
def test_the_issuers_pause_is_obeyed(make_client, painter, issuer, skip_time, status):
    client, issue = make_client(painter.xyz(auth=issuer.auth)), issuer.server.respond
    client.get(tile())
    issuer.server.respond = lambda request: Reply(status=status, headers={"Retry-After": 200})
    for row in (1, 2):  # The old token still holds.
        skip_time(545 if row == 1 else 10)
        assert colour_of(client.get(tile(row))) == RED
    issuer.server.respond = issue
    skip_time(90)
    refusal = client.get(tile(3))
    assert "token_url" in assert_problem(refusal, 503)["detail"]
    assert 80 < int(refusal.headers["Retry-After"]) <= 100
    assert len(issuer.server.requests()) == 2
    skip_time(101)
    assert colour_of(client.get(tile(3))) == RED


def test_the_issuers_pause_holds_for_all_workers(painter, issuer):
    issuer.server.respond = lambda request: Reply(status=429, headers={"Retry-After": 200})
    settings, health = BackendSettings(wms=painter.url, auth=issuer.auth), BackendHealth()
    for _ in range(2):
        with pytest.raises(Throttled):
            BackendClient("a", settings, health).document(painter.url)
    assert len(issuer.server.requests()) == 1


def test_a_client_does_not_get_our_token_for_its_own(make_client, painter, issuer):
    client = make_client(painter.wms(auth=issuer.auth, forward_headers="Authorization"))
    assert client.get("/collections/roads").status_code == 200
    assert_problem(client.get(MAP), 401)


@pytest.fixture
def sessions(painter):
    """Puts the painter's pictures behind a session, which its capabilities begin."""
    valid, serial = set(), itertools.count()

    def respond(request):
        if valid.intersection((request.headers["Cookie"] or "").split("; ")):
            return painter.usual(request)
        if request.operation != "GetCapabilities":
            return Reply("<html>Log in</html>", "text/html")
        valid.add(cookie := f"session=hush-{next(serial)}")
        return Reply(painter.capabilities(), headers={"Set-Cookie": f"{cookie}; Path=/; HttpOnly"})

    painter.respond = respond
    return valid


def test_a_session_is_kept_and_begun_anew(make_client, painter, sessions, skip_time, tmp_path):
    settings = with_cache(painter.wms(cookies=True, headers={"Cookie": "lang=en"}), tmp_path)
    first = make_client(settings)
    assert colour_of(answer := first.get(MAP)) == RED and "Set-Cookie" not in answer.headers
    assert painter.pictures()[0].headers["Cookie"] == "lang=en; session=hush-0"
    # This one has the first's capabilities, and so no session yet.
    assert colour_of(make_client(settings).get(MAP)) == RED
    sessions.clear()
    assert {answer.status_code for answer in at_once(getter(first), [MAP] * 8)} == {200}
    assert len(sessions) == 1


@pytest.mark.parametrize("host", ["geoserver", "localhost", "[::1]", "maps.example"])
@pytest.mark.parametrize("domain", ["", "; Domain={}", ";domain=.{} ; HttpOnly", "; Domain={}2"])
def test_a_cookie_is_kept_for_its_own_host_alone(host, domain):
    session, url = CookieSession(), f"http://{host}:8080/wms"
    headers = HTTPHeaderDict({"Set-Cookie": "a=b; Path=/" + domain.format(host.upper())})
    session.keep(url, SimpleNamespace(headers=headers))
    assert session.header(url) == (None if domain.endswith("2") else "a=b")
    assert session.header("http://other:8080/wms") is None


def test_a_cookie_that_comes_with_a_redirect(make_client, painter):
    again = Reply(status=302, headers={"Set-Cookie": "seen=1; Path=/", "Location": "/3/0/0.png"})
    painter.answer = lambda request: None if request.headers["Cookie"] else again
    assert colour_of(make_client(painter.xyz(cookies=True)).get(tile())) == RED


@pytest.mark.parametrize("status", [200, 429, 500])
@pytest.mark.parametrize("way", ["nonces", "issuer", "sessions"])
def test_no_secret_shows(make_client, painter, caplog, request, way, status):
    caplog.set_level(logging.DEBUG, "facade")
    server = request.getfixturevalue(way)
    own = {"cookies": True} if way == "sessions" else {"auth": getattr(server, "auth", DIGEST)}

    def echo(asked):
        text = f"Echo {asked.headers['Authorization']} {asked.headers['Cookie']} hush-wörd"
        text = text if way == "nonces" else text.removesuffix("hush-wörd")
        return exception_report(text) if status == 200 else Reply(text, status=status)

    painter.answer = echo
    shown = make_client(painter.wms(**own)).get(MAP).text + caplog.text
    assert "Echo" in shown and "hush" not in shown and "xxx" not in shown
    if way == "nonces":
        sent = Authorization.from_header(painter.pictures()[0].headers["Authorization"])
        assert sent.response not in shown


def test_no_token_shows_in_what_is_said_of_capabilities(command, painter, issuer):
    painter.respond = lambda request: exception_report(f"Echo {request.headers['Authorization']}")
    output = command(painter.wms(auth=issuer.auth), "check").output
    assert "Echo" in output and "hush" not in output and "xxx" not in output
