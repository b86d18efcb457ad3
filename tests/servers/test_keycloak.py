"""The tokens of a real Keycloak."""

from contextlib import ExitStack, closing

import jwt
import pytest

from facade.access import provider, tokens
from facade.access.tokens import TokenVerifier
from facade.config.access import OidcSettings
from facade.errors import ConfigError, Unauthorized, Unavailable
from tests.support.facades import is_ready, running_facade
from tests.support.painter import RED, colour_of, tile
from tests.support.products.keycloak import running_keycloak
from tests.support.system import wait_until

pytestmark = pytest.mark.xdist_group("keycloak")


@pytest.fixture(scope="module")
def realm():
    with running_keycloak() as running:
        yield running


@pytest.fixture(scope="module")
def other_realm(realm):
    """One whose keys the tests may change."""
    return realm.another("other")


def settings_of(realm):
    return {"issuer": realm.issuer, "audience": "maps", "roles_claim": "realm_access.roles"}


@pytest.fixture
def worker(tmp_path, monkeypatch):
    """Makes a verifier for a realm. Those of one test share a folder."""
    for name, seconds in {"REST": 0, "PATIENCE": 60, "TIMEOUT": 60}.items():
        monkeypatch.setattr(provider, f"_{name}_SECONDS", seconds)
    with ExitStack() as stack:

        def make(realm, **settings):
            verifier = TokenVerifier(OidcSettings(**settings_of(realm) | settings), tmp_path)
            return stack.enter_context(closing(verifier))

        yield make


def refusal(verifier, token):
    """The reason, or nothing if the token is taken."""
    try:
        verifier.roles_of(token)
    except Unauthorized as error:
        return str(error)
    return ""


def test_its_encryption_key_is_not_counted(realm, worker):
    assert worker(realm).describe_provider() == "1 signing key (RS256)"


def test_an_issuer_with_a_stray_slash_is_told_the_right_one(realm, worker):
    with pytest.raises(ConfigError, match=f"calls itself '{realm.issuer}'"):
        worker(realm, issuer=realm.issuer + "/").describe_provider()


def test_users_and_service_accounts_have_their_realm_roles(realm, worker):
    verifier = worker(realm)
    assert verifier.roles_of(realm.token("staff")) == {"staff"}
    assert verifier.roles_of(realm.token("partner")) == {"partner"}
    assert verifier.roles_of(realm.service_token()) == {"partner"}


def test_the_roles_of_a_client_with_a_dot_in_its_id(realm, worker):
    verifier = worker(realm, roles_claim="resource_access.my.maps.roles")
    assert verifier.roles_of(realm.token("staff")) == {"editor"}
    assert verifier.roles_of(realm.token("partner")) == set()


def test_scopes_can_be_the_roles(realm, worker):
    roles = worker(realm, roles_claim="scope").roles_of(realm.token("staff"))
    assert roles == {"openid", "email", "profile"}


@pytest.mark.parametrize("client", ["stranger", "maps"])
def test_a_client_needs_the_audience_mapper(realm, worker, client):
    assert "another audience" in refusal(worker(realm), realm.token("staff", client))


def test_another_realm_is_refused(realm, other_realm, worker):
    assert "another issuer" in refusal(worker(realm), other_realm.token("staff"))


def test_an_id_token_is_refused_though_its_audience_is_ours(realm, worker):
    token = realm.log_in("staff", "maps")["id_token"]
    assert "not a bearer access token" in refusal(worker(realm), token)


def test_a_refresh_token_is_refused_though_its_audience_is_ours(realm, worker):
    token = realm.log_in("staff")["refresh_token"]
    assert "not signed in a way" in refusal(worker(realm, audience=realm.issuer), token)


def test_a_remembered_token_expires(realm, worker, monkeypatch):
    verifier, token = worker(realm), realm.token("staff", "brief")
    assert verifier.roles_of(token) == {"staff"}
    monkeypatch.setattr(tokens, "_LEEWAY_SECONDS", 0)
    assert "expired" in wait_until(lambda: refusal(verifier, token))


def test_a_key_is_rotated_in_and_withdrawn(other_realm, worker, monkeypatch):
    verifier, old = worker(other_realm), other_realm.token("staff")
    assert verifier.roles_of(old) == {"staff"}
    key = other_realm.add_key("rsa-generated", priority=200)
    new = other_realm.token("staff")
    assert jwt.get_unverified_header(new)["kid"] != jwt.get_unverified_header(old)["kid"]

    monkeypatch.setattr(provider, "_REFRESH_SECONDS", 0.2)
    assert verifier.roles_of(new) == {"staff"}
    other_realm.remove_key(key)
    assert "provider's keys" in wait_until(lambda: refusal(verifier, new))
    assert verifier.roles_of(old) == {"staff"}


@pytest.mark.parametrize("algorithm", ["ES256", "EdDSA", "PS256"])
def test_other_algorithms(other_realm, worker, algorithm):
    with other_realm.signing_with(algorithm):
        token = other_realm.token("staff")
    assert jwt.get_unverified_header(token)["alg"] == algorithm
    assert worker(other_realm).roles_of(token) == {"staff"}


def test_a_role_opens_a_collection_of_the_running_facade(realm, painter):
    rules = [
        {"roles": "staff", "collections": "roads"},
        {"roles": "partner", "collections": "rivers"},
    ]
    staff, partner, stranger = (
        {"Authorization": f"Bearer {realm.token(*login)}"}
        for login in (["staff"], ["partner"], ["staff", "stranger"])
    )
    settings = painter.wms() | {"access": {"oidc": settings_of(realm), "rules": rules}}
    with running_facade(settings, workers=1) as facade:
        wait_until(lambda: is_ready(facade.url))
        for _ in range(2):  # The second time, the tile is cached and takes the fast path.
            assert colour_of(facade.get(tile(), headers=staff).content) == RED
            refused = [facade.get(tile(), headers=other) for other in (partner, stranger, {})]
            assert [answer.status_code for answer in refused] == [404, 401, 401]
        assert facade.get(tile(collection="rivers"), headers=partner).status_code == 200
        assert staff["Authorization"][-20:] not in facade.log()


# This one stays the last, as it ends the server.
def test_tokens_outlast_the_provider(realm, other_realm, worker, tmp_path):
    verifier, unknown = worker(realm), other_realm.token("staff")
    seen, unseen = realm.token("staff"), realm.token("partner")
    assert verifier.roles_of(seen) == {"staff"}
    wait_until(lambda: list(tmp_path.glob("oidc-*/*.json")))
    realm.stop()
    for each in (verifier, worker(realm)):
        assert (each.roles_of(seen), each.roles_of(unseen)) == ({"staff"}, {"partner"})
    with pytest.raises(Unavailable):
        worker(other_realm).roles_of(unknown)
    with pytest.raises(Unavailable, match="cannot be reached"):
        verifier.describe_provider()
