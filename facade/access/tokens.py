"""The access tokens of an OpenID Connect provider: whether one is good, and the roles in it."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import jwt

from facade.access.provider import ALGORITHMS, MALFORMED, ProviderKeys, usable_keys
from facade.cache.lru import Lru
from facade.config.access import OidcSettings
from facade.errors import ConfigError, Unauthorized, Unavailable

_LEEWAY_SECONDS = 30
_MAX_LENGTH = 16384
_MEMORY_BYTES = 16 << 20
_CHECKS: Any = {
    "verify_signature": False,
    "require": ["exp"],
    **{f"verify_{claim}": True for claim in ("iss", "aud", "exp", "nbf", "iat")},
}
_REASONS = {
    jwt.ExpiredSignatureError: "has expired",
    jwt.ImmatureSignatureError: "is not valid yet",
    jwt.InvalidIssuerError: "is from another issuer",
    jwt.InvalidAudienceError: "is for another audience",
    jwt.MissingRequiredClaimError: "lacks an issuer, an audience or an expiry",
}
_ACCESS_TYPES = {"jwt", "at+jwt", "bearer", "access"}
# These mark an ID token, a logout token, and one that is good only with a proof of possession.
_FOREIGN_CLAIMS = {"at_hash", "c_hash", "events", "cnf"}


class TokenVerifier:
    """Checks bearer tokens against the provider's keys. `folder` is the cache's.

    It may be made before a fork. Each process fetches keys from `start` on, or its first token.
    """

    def __init__(self, settings: OidcSettings, folder: Path) -> None:
        self._settings = settings
        self._provider = ProviderKeys(settings, folder)
        self._known: Lru[str, tuple[frozenset[str], int, str]] = Lru(_MEMORY_BYTES)

    def start(self) -> None:
        self._provider.start()

    def close(self) -> None:
        self._provider.close()

    def describe_provider(self) -> str:
        """One line on the keys that it publishes now. Raises Unavailable or ConfigError."""
        if not (keys := usable_keys(self._provider.fetch()).values()):
            raise ConfigError("access.oidc: the provider publishes no usable signing key")
        names = ", ".join(dict.fromkeys(key.algorithms[0] for key in keys))
        return f"{len(keys)} signing key{'s' if len(keys) > 1 else ''} ({names})"

    def roles_of(self, token: str) -> frozenset[str]:
        """Raises Unauthorized, or Unavailable if only the provider could tell."""
        if len(token) > _MAX_LENGTH:
            raise Unauthorized("The token is too long.")
        if known := self._known.get(token):
            roles, expires, signer = known
            if time.time() < expires + _LEEWAY_SECONDS and signer in self._provider.keys:
                return roles
        # The claims come first, so that a token that no key could save causes no fetch.
        header, claims = self._read(token)
        signer = self._signer(token, header)
        roles = _roles(claims, self._settings.roles_claim)
        size = len(token) + len(signer) + 500 + sum(150 + len(role) for role in roles)
        self._known.put(token, (roles, int(claims["exp"]), signer), size)
        return roles

    def _read(self, token: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """The header and the claims, if all but the signature is in order."""
        try:
            parts = jwt.decode_complete(
                token,
                options=_CHECKS,
                issuer=self._settings.issuer,
                audience=self._settings.audience,
                leeway=_LEEWAY_SECONDS,
            )
        except MALFORMED as error:
            raise Unauthorized(f"The token {_REASONS.get(type(error), 'is malformed')}.") from None
        header, claims = parts["header"], parts["payload"]
        if "crit" in header or not any(header.get("alg") in names for names in ALGORITHMS.values()):
            raise Unauthorized("The token is not signed in a way that we accept.")
        # Keycloak states the kind in the claim typ, and Cognito in token_use.
        stated = header.get("typ"), claims.get("typ"), claims.get("token_use")
        kinds = {str(kind).lower().removeprefix("application/") for kind in stated if kind}
        if kinds - _ACCESS_TYPES or not _FOREIGN_CLAIMS.isdisjoint(claims):
            raise Unauthorized("The token is not a bearer access token.")
        return header, claims

    def _signer(self, token: str, header: dict[str, Any]) -> str:
        """The entry of the provider's keys that has signed the token."""
        self._provider.start()
        if signer := self._known_signer(token, header):
            return signer
        is_current = self._provider.refresh()
        if signer := self._known_signer(token, header):
            return signer
        if is_current:
            raise Unauthorized("The token is not signed with one of the provider's keys.")
        raise Unavailable("The token cannot be checked, as its provider does not answer.")

    def _known_signer(self, token: str, header: dict[str, Any]) -> str | None:
        key_id, algorithm = header.get("kid"), header["alg"]
        keys = {name: key for name, key in self._provider.keys.items() if key_id in (None, key.id)}
        for name, key in keys.items():
            if algorithm in key.algorithms:
                with suppress(*MALFORMED):
                    jwt.PyJWS().decode(token, key.public, [algorithm])
                    return name
        if keys and key_id is not None:
            raise Unauthorized("The token has a wrong signature.")
        return None


def _roles(claims: dict[str, Any], path: str) -> frozenset[str]:
    value = _claim(claims, path)
    if isinstance(value, str):
        value = value.split(" ") if path in ("scope", "scp") else [value]
    elif isinstance(value, dict):  # Zitadel's: {role: {organisation's id: its domain}}
        value = [role for role, grants in value.items() if _is_grant(grants)]
    names = value if isinstance(value, list) else ()
    return frozenset(name for name in names if name and isinstance(name, str))


def _is_grant(value: Any) -> bool:
    return isinstance(value, dict) and {type(domain) for domain in value.values()} == {str}


def _claim(claims: Any, path: str) -> Any:
    """The value at a dotted path, or None. A name may hold dots too, and the longest wins."""
    if not isinstance(claims, dict):
        return None
    if path in claims:
        return claims[path]
    for name in sorted((name for name in claims if path.startswith(name + ".")), reverse=True):
        if (value := _claim(claims[name], path[len(name) + 1 :])) is not None:
            return value
    return None
