"""Keycloak 26, whose admin is `admin:admin`, and realms in it.

A realm has the roles `staff` and `partner`, each with a user of that name, and these clients:

- `maps` stands for the facade. `my.maps` has the client role `editor`, which the user `staff` has.
- `viewer` logs users in, and a mapper adds the audience `maps`. `stranger` lacks that mapper.
- `brief` is like `viewer`, but its tokens last two seconds.
- `harvester` has that mapper too, and a service account with the role `partner`.
"""

import shutil
from contextlib import contextmanager

import requests

from tests.support.products.launching import installed, new_site
from tests.support.system import PATIENCE, require, wait_until

_SECRET = "for-the-tests"
_AUDIENCE = {
    "name": "maps",
    "protocol": "openid-connect",
    "protocolMapper": "oidc-audience-mapper",
    "config": {"included.client.audience": "maps", "access.token.claim": "true"},
}


def _client(name, **fields):
    return {"clientId": name, "secret": _SECRET, "directAccessGrantsEnabled": True, **fields}


def _user(role, **fields):
    login = {"username": role, "credentials": [{"type": "password", "value": _SECRET}]}
    profile = {"email": f"{role}@example.org", "firstName": role, "lastName": role}
    return {**login, **profile, "enabled": True, "realmRoles": [role], **fields}


_REALM = {
    "enabled": True,
    "roles": {
        "realm": [{"name": "staff"}, {"name": "partner"}],
        "client": {"my.maps": [{"name": "editor"}]},
    },
    "clients": [
        _client("maps"),
        _client("my.maps"),
        _client("viewer", protocolMappers=[_AUDIENCE]),
        _client("stranger"),
        _client("brief", protocolMappers=[_AUDIENCE], attributes={"access.token.lifespan": "2"}),
        _client("harvester", protocolMappers=[_AUDIENCE], serviceAccountsEnabled=True),
    ],
    "users": [
        _user("staff", clientRoles={"my.maps": ["editor"]}),
        _user("partner"),
        {
            "username": "service-account-harvester",
            "serviceAccountClientId": "harvester",
            "enabled": True,
            "realmRoles": ["partner"],
        },
    ],
}


class Realm:
    """A realm of a running Keycloak. `stop` ends the whole server."""

    def __init__(self, root, name, stop):
        self.issuer, self.stop = f"{root}/realms/{name}", stop
        self._root, self._name = root, name

    def another(self, name):
        """A new realm of the same server, with the same clients and users."""
        self._admin("POST", "", {**_REALM, "realm": name, "id": name})
        return Realm(self._root, name, self.stop)

    def log_in(self, user, client="viewer"):
        """The token endpoint's answer, with its access_token, id_token and refresh_token."""
        login = {"grant_type": "password", "username": user, "password": _SECRET}
        return _tokens(self.issuer, client, **login, scope="openid", client_secret=_SECRET)

    def token(self, user, client="viewer"):
        return self.log_in(user, client)["access_token"]

    def service_token(self):
        form = {"grant_type": "client_credentials", "client_secret": _SECRET}
        return _tokens(self.issuer, "harvester", **form)["access_token"]

    def add_key(self, kind, priority):
        """Makes a key such as "rsa-generated". The highest priority signs. Gives its component."""
        component = {
            "name": f"{kind}-{priority}",
            "providerId": kind,
            "providerType": "org.keycloak.keys.KeyProvider",
            "config": {"priority": [str(priority)]},
        }
        answer = self._admin("POST", f"/{self._name}/components", component)
        return answer.headers["Location"].rpartition("/")[2]

    def remove_key(self, component):
        self._admin("DELETE", f"/{self._name}/components/{component}")

    @contextmanager
    def signing_with(self, algorithm):
        """Keycloak makes a key for the algorithm with the first token."""
        self._admin("PUT", f"/{self._name}", {"defaultSignatureAlgorithm": algorithm})
        try:
            yield
        finally:
            self._admin("PUT", f"/{self._name}", {"defaultSignatureAlgorithm": "RS256"})

    def _admin(self, method, path, document=None):
        login = {"grant_type": "password", "username": "admin", "password": "admin"}
        token = _tokens(f"{self._root}/realms/master", "admin-cli", **login)["access_token"]
        url, headers = f"{self._root}/admin/realms{path}", {"Authorization": f"Bearer {token}"}
        answer = requests.request(method, url, json=document, headers=headers, timeout=120)
        assert answer.ok, answer.text
        return answer


def _tokens(issuer, client, **form):
    url = f"{issuer}/protocol/openid-connect/token"
    answer = requests.post(url, {"client_id": client, **form}, timeout=120)
    assert answer.ok, answer.text
    return answer.json()


@contextmanager
def running_keycloak():
    """Gives the `Realm` geo."""
    home = installed("keycloak")
    require("java", "default-jdk-headless")
    with new_site() as site:
        for name in ("conf", "data"):
            shutil.copytree(home / name, site.folder / name)
        (site.folder / "lib").symlink_to(home / "lib")
        command = [home / "bin/kc.sh", f"-Dkc.home.dir={site.folder}", "start", "--optimized"]
        options = f"-XX:TieredStopAtLevel=1 -Djava.io.tmpdir={site.folder}"  # Starts sooner.
        env = {"KC_HTTP_PORT": str(site.port), "JAVA_OPTS_APPEND": options}
        with site.running(command, env) as daemon:
            wait_until(lambda: requests.get(f"{site.url}/realms/master", timeout=PATIENCE).ok, 120)
            yield Realm(site.url, "master", daemon.stop).another("geo")
