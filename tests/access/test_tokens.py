"""Bearer tokens, against a stand-in for their provider."""

import base64
import json
import os
import signal
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from facade.access import provider as key_module
from facade.access import tokens
from facade.access.tokens import TokenVerifier
from facade.config.access import OidcSettings
from facade.errors import ConfigError, Unauthorized, Unavailable
from tests.support.provider import Provider, jwk_of, private_key
from tests.support.standin import DROP, Reply, StandIn, server_context
from tests.support.system import wait_until

STAFF = frozenset({"staff"})
RUBBISH = {
    "hang-up": DROP,
    "error": Reply('{"keys": []}', status=500),
    "page": Reply("<html>Maintenance</html>"),
    "list": Reply("[]"),
    "no list": Reply('{"keys": 1, "jwks_uri": 1}'),
    "no keys": Reply('{"keys": ["down", {}]}'),
    "deep": Reply("[" * 100_000),
    "large": Reply('{"keys": []}' + " " * (1 << 20)),
    "loop": Reply(status=302, headers={"Location": "/realm/keys"}),
}


@pytest.fixture(scope="module")
def shared_provider():
    with Provider() as running:
        yield running


@pytest.fixture
def provider():
    with Provider() as running:
        yield running


@pytest.fixture
def worker(tmp_path):
    """Makes a verifier for a provider. Those of one test share a folder."""
    with ExitStack() as stack:

        def make(provider, **settings):
            verifier = TokenVerifier(OidcSettings(**provider.settings | settings), tmp_path)
            return stack.enter_context(closing(verifier))

        yield make


@pytest.fixture
def seconds(monkeypatch):
    """Sets times of `facade.access.provider`, such as `rest`."""

    def change(**values):
        for name, value in values.items():
            monkeypatch.setattr(key_module, f"_{name.upper()}_SECONDS", value)

    return change


@pytest.fixture(autouse=True)
def _patient(seconds):
    """No time runs out on a busy machine unless a test says so."""
    seconds(patience=60, timeout=60)


def outcome(verifier, token):
    """The roles, or the type of the error."""
    try:
        return verifier.roles_of(token)
    except (Unauthorized, Unavailable) as error:
        return type(error)


def fetches(provider):
    return [request for request in provider.requests() if request.path.endswith("/keys")]


def encoded(document):
    text = document if isinstance(document, str) else json.dumps(document)
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


def claims_of(token):
    return jwt.decode(token, options={"verify_signature": False})


def holds_in_a_child(condition):
    if not (child := os.fork()):
        try:
            signal.alarm(60)
            os._exit(0 if condition() else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


def stored(tmp_path):
    (path,) = tmp_path.glob("oidc-v1/*.json")
    return path


def age_stored(tmp_path, by):
    issuer, fetched_at, keys = json.loads(stored(tmp_path).read_text())
    stored(tmp_path).write_text(json.dumps([issuer, fetched_at - by, keys]))


@pytest.fixture
def earlier_worker(provider, worker, tmp_path):
    """One that has stored the keys, and ended."""
    before = set(threading.enumerate())
    verifier = worker(provider)
    verifier.start()
    wait_until(lambda: list(tmp_path.glob("oidc-v1/*.json")))
    verifier.close()
    for thread in set(threading.enumerate()) - before:
        if thread.name == "oidc-keys":
            thread.join()


# What is checked


@pytest.mark.parametrize("algorithm", ["RS256", "PS384", "ES256", "ES384", "ES512", "EdDSA"])
def test_each_family_of_algorithms_is_taken(provider, worker, algorithm):
    provider.publish("second", algorithm)
    assert worker(provider).roles_of(provider.token(["staff"], key="second")) == STAFF


@pytest.mark.parametrize(
    "fields",
    [
        {"aud": ["account", "tiles"]},
        {"typ": "Bearer", "nonce": "as Keycloak had before 25"},
        {"token_use": "access", "sub": 7},
        {"iat": None},
        {"header": {"typ": "application/AT+JWT"}},
        {"header": {"kid": None}},
    ],
    ids=str,
)
def test_the_spellings_of_an_access_token_are_taken(shared_provider, worker, fields):
    verifier = worker(shared_provider, audience=["maps", "tiles"])
    assert verifier.roles_of(shared_provider.token(["staff"], **fields)) == STAFF


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"iss": "https://secret.example.org"}, "another issuer"),
        ({"iss": None}, "lacks"),
        ({"aud": "secret"}, "another audience"),
        ({"aud": "map"}, "another audience"),
        ({"aud": None}, "lacks"),
        ({"exp": None}, "lacks"),
        ({"exp": 1}, "expired"),
        ({"exp": "secret"}, "malformed"),
        ({"exp": float("inf")}, "malformed"),
        ({"exp": []}, "malformed"),
        ({"nbf": 1e11}, "not valid yet"),
        ({"iat": 1e11}, "not valid yet"),
        ({"typ": "ID"}, "not a bearer access token"),
        ({"typ": "Refresh"}, "not a bearer access token"),
        ({"token_use": "id"}, "not a bearer access token"),
        ({"at_hash": "secret"}, "not a bearer access token"),
        ({"events": {}}, "not a bearer access token"),
        ({"cnf": {"jkt": "secret"}}, "not a bearer access token"),
        ({"header": {"typ": "logout+jwt"}}, "not a bearer access token"),
        ({"header": {"crit": ["secret"], "secret": 1}}, "malformed|not signed in a way"),
        ({"padding": "secret" * 3000}, "too long"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_wrong_token_is_refused_without_a_fetch_or_a_quote(
    shared_provider, worker, fields, reason
):
    token, verifier = shared_provider.token(["staff"], **fields), worker(shared_provider)
    with pytest.raises(Unauthorized, match=reason) as refusal:
        verifier.roles_of(token)
    shown = "".join(traceback.format_exception(refusal.value))
    assert "secret" not in shown and token[-20:] not in shown
    assert verifier._provider._thread is None


@pytest.mark.parametrize("change", [lambda url: url + "/", lambda url: url[:-1], str.upper])
def test_the_issuer_must_be_exact(shared_provider, worker, change):
    token = shared_provider.token(iss=change(shared_provider.issuer))
    assert outcome(worker(shared_provider), token) is Unauthorized


@pytest.mark.parametrize(("claim", "sign"), [("exp", -1), ("nbf", 1), ("iat", 1)])
def test_clocks_may_differ_a_little(shared_provider, worker, claim, sign):
    verifier = worker(shared_provider)
    near, far = (
        shared_provider.token(["staff"], **{claim: time.time() + sign * by}) for by in (5, 55)
    )
    assert (outcome(verifier, far), outcome(verifier, near)) == (Unauthorized, STAFF)


@pytest.mark.parametrize(
    "header",
    [{"alg": "none"}, {"alg": ["ES256"]}, {}, {"alg": "ES256", "kid": {}}, [], "[" * 5000],
    ids=lambda header: str(header)[:30],
)
def test_a_wrong_header_is_refused(shared_provider, worker, header):
    payload = shared_provider.token().split(".")[1]
    assert outcome(worker(shared_provider), f"{encoded(header)}.{payload}.") is Unauthorized


@pytest.mark.parametrize("text", ["", "..", "a.b.c", "a.b.c.d.e", "\udcff", "é" * 40])
def test_what_is_no_token_is_refused(shared_provider, worker, text):
    assert outcome(worker(shared_provider), text) is Unauthorized


def test_changed_claims_are_refused_beside_the_remembered_token(shared_provider, worker):
    verifier, token = worker(shared_provider), shared_provider.token(["partner"])
    assert verifier.roles_of(token) == {"partner"}
    header, _, signature = token.split(".")
    payload = encoded(claims_of(token) | {"roles": ["staff"]})
    for ending in (signature, ""):
        assert outcome(verifier, f"{header}.{payload}.{ending}") is Unauthorized


def test_a_shared_secret_is_refused_though_it_is_published(provider, worker):
    secret = "s" * 32
    provider.keys["shared"] = {"kty": "oct", "kid": "shared", "k": encoded(secret)}
    token = jwt.encode(claims_of(provider.token()), secret, "HS256", {"kid": "shared"})
    assert outcome(worker(provider), token) is Unauthorized


def test_the_algorithm_must_suit_the_key(provider, worker):
    provider.publish("second", "RS256")
    provider.keys["any"] = {**provider.keys["second"], "kid": "any"}
    del provider.keys["any"]["alg"]  # As Microsoft Entra does.
    claims, key = claims_of(provider.token(["staff"])), private_key("second", "RS256")
    verifier = worker(provider)
    assert [
        outcome(verifier, jwt.encode(claims, key, "PS256", {"kid": kid}))
        for kid in ("any", "second", "first")
    ] == [STAFF, Unauthorized, Unauthorized]


def test_no_key_that_a_token_brings_or_names_is_used(provider, worker):
    with Provider() as other:
        other.publish("own")
        url = f"{other.issuer}/keys"
        header = {"jwk": other.keys["own"], "jku": url, "x5u": url}
        verifier = worker(provider)
        for kid in ("own", "first", None):
            token = provider.token(key="own", header=header | {"kid": kid})
            assert outcome(verifier, token) is Unauthorized
        assert other.requests() == []


@pytest.mark.parametrize(
    "fields", [{"use": "enc"}, {"key_ops": ["encrypt"]}, {"alg": "ECDH-ES"}, {"x": "AA"}], ids=str
)
def test_a_key_that_is_not_for_signing_is_skipped(provider, worker, fields):
    provider.publish("second")
    provider.keys["second"] |= fields
    verifier = worker(provider)
    assert verifier.roles_of(provider.token(["staff"])) == STAFF
    assert outcome(verifier, provider.token(key="second")) is Unauthorized


def test_weak_and_unreadable_keys_are_skipped(provider, worker):
    short = rsa.generate_private_key(65537, 1024).public_key()
    odd = [None, "key", [], {}, {"kty": "RSA"}, {"kty": "EC", "crv": []}, {"kty": "AKP"}]
    odd += [jwk_of(short, "RS256"), jwk_of(private_key("first", "ES256"), "ES256")]
    provider.keys |= dict(enumerate(odd))
    assert worker(provider).describe_provider() == "1 signing key (ES256)"


# Roles


@pytest.mark.parametrize(
    ("path", "claims", "roles"),
    [
        ("realm_access.roles", {"realm_access": {"roles": ["a", "b"]}}, {"a", "b"}),
        (
            "resource_access.my.client.roles",
            {"resource_access": {"my": {"roles": ["b"]}, "my.client": {"roles": ["a"]}}},
            {"a"},
        ),
        ("a.b.c", {"a.b": {}, "a": {"b": {"c": "a"}}}, {"a"}),
        ("https://example.org/roles", {"https://example.org/roles": ["a"]}, {"a"}),
        ("scope", {"scope": "a  b"}, {"a", "b"}),
        ("scp", {"scp": "a b"}, {"a", "b"}),
        ("scp", {"scp": ["a", "b"]}, {"a", "b"}),
        ("role", {"role": "former staff"}, {"former staff"}),
        ("urn:roles", {"urn:roles": {"a": {"1": "example.org"}, "b": {}, "c": False}}, {"a"}),
        ("resource_access", {"resource_access": {"staff": {"roles": ["a"]}}}, set()),
        ("groups", {"groups": ["a", 1, None, "", ["b"], {"c": 1}]}, {"a"}),
        ("groups", {"groups": True}, set()),
        ("realm_access.roles", {"realm_access": ["roles"]}, set()),
        ("absent", {}, set()),
    ],
)
def test_roles_are_read_from_the_claim(shared_provider, worker, path, claims, roles):
    verifier = worker(shared_provider, roles_claim=path)
    assert verifier.roles_of(shared_provider.token(["unread"], **claims)) == roles


# Remembering


def test_a_token_is_remembered_until_it_expires(shared_provider, worker, monkeypatch):
    verifier = worker(shared_provider)
    token = shared_provider.token(["staff"], exp=time.time() - 1)
    assert verifier.roles_of(token) is verifier.roles_of(token)
    monkeypatch.setattr(tokens, "_LEEWAY_SECONDS", 0)
    with pytest.raises(Unauthorized, match="expired"):
        verifier.roles_of(token)


def test_only_so_many_tokens_are_remembered(shared_provider, worker, monkeypatch):
    monkeypatch.setattr(tokens, "_MEMORY_BYTES", 5000)
    verifier, token = worker(shared_provider), shared_provider.token(["staff"])
    first = verifier.roles_of(token)
    for number in range(10):
        verifier.roles_of(shared_provider.token(jti=str(number)))
    again = verifier.roles_of(token)
    assert again == first and again is not first


# Rotation


@pytest.mark.parametrize("kid", ["second", None])
def test_a_new_key_is_taken_at_its_first_token(provider, worker, seconds, kid):
    seconds(rest=0)
    verifier, old = worker(provider), provider.token(["staff"])
    roles = verifier.roles_of(old)
    provider.publish("second")
    assert verifier.roles_of(provider.token(["staff"], key="second", header={"kid": kid})) == STAFF
    assert verifier.roles_of(old) is roles


@pytest.mark.parametrize("successor", [None, "second", "first"])
def test_a_withdrawn_key_ends_its_remembered_tokens(provider, worker, seconds, successor):
    seconds(refresh=0.01)
    provider.publish("second")
    verifier, token = worker(provider), provider.token(["staff"])
    assert verifier.roles_of(token) == STAFF
    provider.keys = {successor: provider.keys["second"] | {"kid": successor}} if successor else {}
    assert wait_until(lambda: outcome(verifier, token) is Unauthorized)


def test_unknown_keys_cause_one_fetch_between_them(provider, worker, seconds):
    seconds(rest=600)
    verifier = worker(provider)
    unknown = [provider.token(header={"kid": str(number)}) for number in range(40)]
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda token: outcome(verifier, token), unknown)) == {Unauthorized}
    assert len(fetches(provider)) <= 2  # The other is that of the start.
    assert provider.peak_concurrency == 1


def test_a_burst_at_a_new_worker_is_served(provider, worker):
    verifier, token = worker(provider), provider.token(["staff"])
    with ThreadPoolExecutor(16) as pool:
        assert set(pool.map(lambda _: outcome(verifier, token), range(16))) == {STAFF}


# A provider that fails


@pytest.mark.parametrize("reply", RUBBISH.values(), ids=RUBBISH)
def test_rubbish_costs_no_known_key(provider, worker, seconds, reply):
    seconds(rest=0)
    verifier = worker(provider)
    assert verifier.roles_of(provider.token(["staff"])) == STAFF
    provider.respond = lambda asked: reply if "keys" in asked.path else provider.answer(asked)
    assert outcome(verifier, provider.token(key="second")) is Unavailable
    assert verifier.roles_of(provider.token(["staff"], jti="new")) == STAFF
    provider.respond = lambda _: reply
    with pytest.raises(Unavailable, match="The OpenID Connect provider"):
        verifier.describe_provider()


def test_nobody_waits_long_for_a_provider_that_hangs(provider, worker, seconds):
    seconds(rest=0)
    verifier = worker(provider)
    assert outcome(verifier, provider.token(key="second")) is Unauthorized
    provider.respond = lambda _: Reply(delay=600)
    seconds(patience=0.02)
    assert outcome(verifier, provider.token(key="second")) is Unavailable
    seconds(patience=600, timeout=600)  # Whoever waited from here on would hang the test.
    assert outcome(verifier, provider.token(key="third")) is Unavailable
    assert verifier.roles_of(provider.token(["staff"])) == STAFF


@pytest.mark.parametrize("reply", [Reply(delay=600), Reply(" " * 100_000, drip=0.01)])
def test_a_fetch_has_a_deadline(provider, worker, seconds, reply):
    seconds(timeout=0.05)
    provider.respond = lambda _: reply
    with pytest.raises(Unavailable, match="did not answer within"):
        worker(provider).describe_provider()


def test_an_outage_is_logged_once_and_ends(provider, worker, seconds, caplog):
    seconds(rest=0)
    verifier, token = worker(provider), provider.token(["staff"])
    provider.respond = lambda _: Reply(status=503)
    assert [outcome(verifier, token) for _ in range(3)] == [Unavailable] * 3
    assert caplog.text.count("answered 503") == 1 and token[-20:] not in caplog.text
    provider.respond = provider.answer
    assert verifier.roles_of(token) == STAFF


def test_keys_that_stay_unconfirmed_are_dropped(provider, worker, seconds):
    seconds(refresh=0.01)
    verifier, token = worker(provider), provider.token(["staff"])
    assert verifier.roles_of(token) == STAFF
    provider.stop()
    seconds(trust=0)
    assert wait_until(lambda: outcome(verifier, token) is Unavailable)


def test_a_closed_verifier_takes_no_token(provider, worker, seconds):
    verifier, token = worker(provider), provider.token(["staff"])
    assert verifier.roles_of(token) == STAFF
    seconds(patience=0, rest=0)
    verifier.close()
    assert outcome(verifier, token) in (Unauthorized, Unavailable)


# A new worker


def test_a_verifier_made_before_a_fork_works_after_it(provider, worker):
    verifier, token = worker(provider), provider.token(["staff"])
    assert provider.requests() == []
    verifier.describe_provider()
    assert holds_in_a_child(lambda: outcome(verifier, token) == STAFF)


def test_keys_from_before_a_fork_are_not_trusted(provider, worker, seconds, tmp_path):
    seconds(rest=0)
    verifier = worker(provider)
    assert outcome(verifier, provider.token(key="second")) is Unauthorized
    assert verifier.roles_of(provider.token(["staff"])) == STAFF
    age_stored(tmp_path, 3600)
    provider.keys.clear()
    assert holds_in_a_child(lambda: outcome(verifier, provider.token(jti="new")) is Unauthorized)


@pytest.mark.usefixtures("earlier_worker")
@pytest.mark.parametrize(
    ("age", "reply", "patience"),
    [(0, Reply(delay=600), 600), (3600, DROP, 600), (3600, Reply(delay=600), 0.02)],
)
def test_a_new_worker_takes_the_stored_keys(
    provider, worker, seconds, tmp_path, age, reply, patience
):
    seconds(patience=patience, timeout=600)
    age_stored(tmp_path, age)
    provider.respond = lambda _: reply
    assert worker(provider).roles_of(provider.token(["staff"])) == STAFF


@pytest.mark.usefixtures("earlier_worker")
def test_old_stored_keys_yield_to_a_provider_that_answers(provider, worker, tmp_path):
    age_stored(tmp_path, 3600)
    provider.keys.clear()
    assert outcome(worker(provider), provider.token(["staff"])) is Unauthorized


@pytest.mark.usefixtures("earlier_worker")
@pytest.mark.parametrize("fault", ["old", "future", "writable", "owner", "issuer", "cut", "shape"])
def test_doubtful_stored_keys_are_not_taken(provider, worker, tmp_path, monkeypatch, fault):
    path = stored(tmp_path)
    {
        "old": lambda: age_stored(tmp_path, 25 * 3600),
        "future": lambda: age_stored(tmp_path, -3600),
        "writable": lambda: path.chmod(0o620),
        "owner": lambda: monkeypatch.setattr(os, "geteuid", lambda: path.stat().st_uid + 1),
        "issuer": lambda: path.write_text(path.read_text().replace("/realm", "/other")),
        "cut": lambda: path.write_text(path.read_text()[:-9]),
        "shape": lambda: path.write_text(json.dumps([provider.issuer, time.time(), 1])),
    }[fault]()
    provider.respond = lambda _: DROP
    assert outcome(worker(provider), provider.token(["staff"])) is Unavailable


def test_a_folder_that_cannot_be_written_costs_no_token(provider, worker, tmp_path, caplog):
    (tmp_path / "oidc-v1").touch()
    assert worker(provider).roles_of(provider.token(["staff"])) == STAFF
    assert wait_until(lambda: "going on without it" in caplog.text)


# Describing the provider


def test_the_provider_is_described(provider, worker, tmp_path):
    provider.publish("second", "RS256")
    provider.publish("third")
    verifier = worker(provider)
    assert verifier.describe_provider() == "3 signing keys (ES256, RS256)"
    assert list(tmp_path.iterdir()) == []  # `check` may run as another user than the service.


def test_an_issuer_may_end_in_a_slash(provider, worker):
    provider.discovery["issuer"] = issuer = provider.issuer + "/"
    assert worker(provider, issuer=issuer).roles_of(provider.token(["staff"], iss=issuer)) == STAFF


def test_a_provider_of_another_name_gives_no_keys(provider, worker):
    provider.discovery["issuer"] = "https://login.example.org"
    verifier = worker(provider)
    with pytest.raises(ConfigError, match=r"calls itself 'https://login\.example\.org'"):
        verifier.describe_provider()
    assert outcome(verifier, provider.token()) is Unavailable
    assert fetches(provider) == []


def test_a_provider_without_keys_or_a_socket_is_named(provider, worker):
    provider.keys.clear()
    with pytest.raises(ConfigError, match="no usable signing key"):
        worker(provider).describe_provider()
    provider.stop()
    with pytest.raises(Unavailable, match="cannot be reached"):
        worker(provider).describe_provider()


def test_tls_needs_the_bundle_and_is_never_left(worker, certificates):
    with Provider(server_context(certificates)) as secure, StandIn(secure.answer) as plain:
        with pytest.raises(Unavailable, match="TLS handshake"):
            worker(secure).describe_provider()
        verifier = worker(secure, ca_bundle=certificates / "server.pem")
        assert verifier.describe_provider() == "1 signing key (ES256)"

        secure.discovery["jwks_uri"] = f"{plain.url}/realm/keys"
        with pytest.raises(ConfigError, match="not an https://"):
            verifier.describe_provider()
        secure.respond = lambda asked: Reply(
            status=302, headers={"Location": plain.url + asked.path}
        )
        with pytest.raises(Unavailable, match="redirects"):
            verifier.describe_provider()
        assert plain.requests() == []
