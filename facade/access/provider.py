"""The signing keys of an OpenID Connect provider, and how a worker keeps them current."""

import hashlib
import json
import logging
import os
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import jwt
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from facade.backends.http.deadline import deadline, is_late
from facade.backends.http.exchange import BadRedirect, Exchanger
from facade.backends.http.transport import ConnectionFailure, ReplyTooLarge
from facade.cache.files import write_whole
from facade.cache.store import FailureLog
from facade.config import BackendSettings
from facade.config.access import OidcSettings
from facade.errors import ConfigError, Unavailable

logger = logging.getLogger(__name__)
FORMAT_VERSION = 1
# By a key's type, or by its curve.
ALGORITHMS = {
    "RSA": ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512"),
    "P-256": ("ES256",),
    "P-384": ("ES384",),
    "P-521": ("ES512",),
    "Ed25519": ("EdDSA",),
    "Ed448": ("EdDSA",),
}
# PyJWT lets the others through for some malformed input.
MALFORMED = (jwt.PyJWTError, ValueError, TypeError, LookupError, OverflowError, RecursionError)
_REFRESH_SECONDS = 60
_REST_SECONDS = 3  # between fetches that tokens cause
_PATIENCE_SECONDS = 2  # of those tokens
_TIMEOUT_SECONDS = 5
_TRUST_SECONDS = 24 * 3600  # in keys that the provider cannot confirm
_MAX_BYTES = 1 << 20


class Key(NamedTuple):
    """A public key, with the algorithms that it may sign with."""

    id: str | None
    algorithms: tuple[str, ...]
    public: Any


class ProviderKeys:
    """The provider's current `keys`, each under its own JSON. One thread fetches them.

    The last set is also kept in `folder`, for a worker that starts while the provider is down.
    """

    def __init__(self, settings: OidcSettings, folder: Path) -> None:
        self.keys: dict[str, Key] = {}
        self._issuer, self._discovery_url = settings.issuer, settings.discovery_url
        self._http_settings = BackendSettings.model_construct(ca_bundle=settings.ca_bundle)
        name = hashlib.sha256(settings.issuer.encode()).hexdigest()[:32]
        self._path = folder / f"oidc-v{FORMAT_VERSION}" / f"{name}.json"
        self._folder_failures = FailureLog("The folder of the provider's keys")
        self._fetched_at = self._rest_until = self._wait_until = 0.0
        self._is_failing = self._is_closed = False
        self._lock = threading.RLock()
        self._thread: threading.Thread | None = None
        self._wanted = threading.Event()
        # Each is set when a fetch ends: the next to begin, and the last that a token has caused.
        self._next, self._awaited = threading.Event(), threading.Event()
        self._awaited.set()

    def start(self) -> None:
        """Begin to fetch in the background, unless this process does so already."""
        with self._lock:
            if not (self._is_closed or (self._thread and self._thread.is_alive())):
                # An inherited set, or an older stored one, may hold a withdrawn key.
                self._take([], 0)
                self._restore(_REFRESH_SECONDS)
                self._thread = threading.Thread(target=self._run, name="oidc-keys", daemon=True)
                self._thread.start()

    def close(self) -> None:
        self._is_closed = True
        self._take([], 0)
        self._wanted.set()

    def refresh(self) -> bool:
        """Have the keys fetched, unless that was done just now. Tells whether they are current."""
        with self._lock:
            now = time.monotonic()
            if is_first := self._awaited.is_set() and now >= self._rest_until:
                self._rest_until, self._wait_until = now + _REST_SECONDS, now + _PATIENCE_SECONDS
                self._awaited = self._next
                self._wanted.set()
            awaited, patience = self._awaited, self._wait_until - now
        if is_first or not self._is_failing:
            awaited.wait(patience)
        if awaited.is_set():
            return not self._is_failing
        self._restore(_TRUST_SECONDS)
        return False

    def fetch(self) -> list[Any]:
        """The keys as the provider publishes them now. Raises Unavailable or ConfigError."""
        deadline.set(time.monotonic() + _TIMEOUT_SECONDS)
        document = self._get(self._discovery_url, "discovery document", "jwks_uri", str)
        if (stated := document.get("issuer")) != self._issuer:
            raise ConfigError(f"access.oidc.issuer: the provider calls itself {stated!r:.200}")
        url = document["jwks_uri"]
        if self._issuer.lower().startswith("https:") and not url.lower().startswith("https:"):
            raise ConfigError("access.oidc: the provider's jwks_uri is not an https:// URL")
        published: list[Any] = self._get(url, "key set", "keys", list)["keys"]
        # A set without a usable key withdraws all, so rubbish must not pass for one.
        if published and not any(isinstance(jwk, dict) and "kty" in jwk for jwk in published):
            raise Unavailable("The OpenID Connect provider sent no readable key set.")
        return published

    def _get(self, url: str, what: str, field: str, kind: type) -> dict[str, Any]:
        """The JSON object at the URL, which must have this field."""
        try:
            with closing(Exchanger("oidc", self._http_settings)) as exchanger:
                reply = exchanger.send(url, _MAX_BYTES, None, ())
            document = json.loads(reply.body) if reply.status == 200 else None
            if isinstance(document, dict) and isinstance(document.get(field), kind):
                return document
            cause = f"answered {reply.status}, with no {what}."
        except ConnectionFailure as failure:
            cause = f"did not answer within {_TIMEOUT_SECONDS} s." if is_late() else str(failure)
        except BadRedirect:
            cause = f"redirects away from its {what}."
        except (ReplyTooLarge, ValueError, RecursionError):
            cause = f"sent no readable {what}."
        raise Unavailable(f"The OpenID Connect provider {cause}")

    def _run(self) -> None:
        while True:
            with self._lock:
                done, self._next = self._next, threading.Event()
                self._wanted.clear()
            if self._is_closed:
                return
            try:
                self._update()
                self._is_failing = False
            except Exception as error:  # Without this thread, no key would be withdrawn.
                if not self._is_failing:
                    logger.warning("The keys for tokens cannot be renewed: %s", error)
                self._is_failing = True
                if time.time() > self._fetched_at + _TRUST_SECONDS:
                    self._take([], 0)
                self._restore(_TRUST_SECONDS)
            done.set()
            self._wanted.wait(_REFRESH_SECONDS)

    def _update(self) -> None:
        asked_at, published = time.time(), self.fetch()
        self._take(published, asked_at)
        try:
            write_whole(self._path, json.dumps([self._issuer, asked_at, published]).encode())
        except OSError as error:
            self._folder_failures.add(error)

    def _restore(self, max_age: float) -> None:
        """Take the stored keys if they are newer than ours."""
        with suppress(OSError, *MALFORMED):
            with os.fdopen(os.open(self._path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
                # Whoever can write this file can make tokens.
                status = os.fstat(file.fileno())
                if status.st_uid != os.geteuid() or status.st_mode & 0o022:
                    return
                issuer, fetched_at, published = json.load(file)
            with self._lock:
                oldest = max(self._fetched_at, time.time() - max_age)
                if issuer == self._issuer and oldest < fetched_at <= time.time():
                    self._take(published, fetched_at)

    def _take(self, published: list[Any], fetched_at: float) -> None:
        with self._lock:
            self.keys = {} if self._is_closed else usable_keys(published)
            self._fetched_at = fetched_at


def usable_keys(published: list[Any]) -> dict[str, Key]:
    """Those of a key set that may sign tokens, each under its own JSON."""
    keys = {}
    for jwk in published:
        with suppress(*MALFORMED):
            suited = ALGORITHMS[jwk["kty"] if jwk["kty"] == "RSA" else jwk["crv"]]
            algorithms = tuple(name for name in suited if jwk.get("alg", name) == name)
            public = jwt.PyJWK(jwk, algorithms[0]).key
            signs = jwk.get("use", "sig") == "sig" and "verify" in jwk.get("key_ops", ["verify"])
            is_weak = "d" in jwk or (isinstance(public, RSAPublicKey) and public.key_size < 2048)
            if signs and not is_weak:
                keys[json.dumps(jwk, sort_keys=True)] = Key(jwk.get("kid"), algorithms, public)
    return keys
