"""From what a request shows to who has sent it."""

import base64
import hashlib
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from facade.access.rules import Grant, Rules
from facade.config import Settings
from facade.config.access import ANYONE, AccessSettings, OidcSettings
from facade.config.fields import LEAST_SECRET
from facade.config.loading import require_extra
from facade.errors import Unauthorized

if TYPE_CHECKING:
    from facade.access.tokens import TokenVerifier

_MOST_ROLE_SETS = 4096


class Identity(NamedTuple):
    """Who asks, in words that may be logged, and what they are granted.

    `kind` is `key`, with the key's name; `token`, with those of its roles that a rule names;
    `anonymous`; or `refused`.
    """

    kind: str
    name: str
    grant: Grant


REFUSED = Identity("refused", "", Grant())


class Credentials:
    """The keys and the provider of `access`, with its `rules`. It does no I/O but for the areas.

    Raises ConfigError.
    """

    def __init__(self, access: AccessSettings, settings: Settings) -> None:
        self.rules = rules = Rules(access)
        self.tokens = access.oidc and _verifier(access.oidc, settings.cache.dir)
        self.anonymous = Identity("anonymous", "", rules.grant_of(()))
        self._keys = {
            key.digest: Identity("key", name, rules.grant_of(key.roles))
            for name, key in access.keys.items()
        }
        self.has_keys = bool(access.keys)
        self._forwards_authorization = "Authorization" in settings.forwarded_headers
        self._of_roles = lru_cache(_MOST_ROLE_SETS)(self._new_of_roles)

    def identify(self, keys: list[str], authorization: str | None) -> Identity:
        """Who has these API keys and this header. The first counts, and none may be wrong.

        Raises Unauthorized, or Unavailable if only the provider could tell.
        """
        found = [self._of_key(key) or _refuse("The API key is not known.") for key in keys]
        # Beside a key, a forwarded one is the client's login to the backend.
        if authorization is not None and not (found and self._forwards_authorization):
            found.append(self._of_authorization(authorization))
        return found[0] if found else self.anonymous

    def _of_key(self, key: str) -> Identity | None:
        # Only digests are compared, so the time does not depend on how much of a key is right.
        digest = hashlib.sha256(key.encode(errors="replace")).digest()
        return self._keys.get(digest) if len(key) >= LEAST_SECRET else None

    def _of_authorization(self, value: str) -> Identity:
        scheme, _, given = value.strip().partition(" ")
        scheme, given = scheme.lower(), given.strip()
        if scheme == "bearer":
            if found := self.has_keys and self._of_key(given):
                return found
            if self.tokens and given.count(".") == 2:
                return self._of_roles(self.tokens.roles_of(given))
            raise Unauthorized("The bearer token is not known.")
        if scheme == "basic":
            return self._of_key(_password(given)) or _refuse("The password is no known API key.")
        raise Unauthorized("The Authorization header must be Bearer or Basic.")

    def _new_of_roles(self, roles: frozenset[str]) -> Identity:
        name = ",".join(sorted(roles & self.rules.roles)) or ANYONE
        return Identity("token", name, self.rules.grant_of(roles))


def _refuse(reason: str) -> Identity:
    raise Unauthorized(reason)


def _password(basic: str) -> str:
    try:
        return base64.b64decode(basic).decode("latin-1").partition(":")[2].strip()
    except ValueError:
        return ""


def _verifier(settings: OidcSettings, folder: Path) -> "TokenVerifier":
    require_extra("access.oidc", "oidc", "jwt", "cryptography")
    from facade.access.tokens import TokenVerifier

    return TokenVerifier(settings, folder)
