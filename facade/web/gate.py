"""With `access`: who has sent a request, settled before any endpoint sees it."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any
from urllib.parse import unquote

from flask import request

from facade import telemetry
from facade.access.credentials import REFUSED, Credentials, Identity
from facade.catalog.caller import Caller
from facade.config.access import KEY_PARAMETER
from facade.errors import FacadeError, Unauthorized
from facade.web.context import caller, with_key
from facade.web.old_paths import APPENDED_TILE
from facade.web.responses import HeaderList

_IDENTITY_KEY, _REFUSAL_KEY = "facade.identity", "facade.refusal"
# The blueprints that need no credentials: they show no collection, or have a login of their own.
_UNGUARDED = ("assets", "monitoring", "admin")
_SUCCESSOR = re.compile(r'<([^>]*)>(; rel="successor-version")')


class Gate:
    """Gives each request's caller their view of the catalog, or has the request refused."""

    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials
        # Basic makes a browser ask for the key, and some GIS clients send it only then.
        schemes = ["Bearer", *["Basic"] * credentials.has_keys]
        self._challenges = [("WWW-Authenticate", f'{each} realm="maps"') for each in schemes]

    def admit(self, environ: dict[str, Any], caller: Caller) -> None:
        """Settle who the caller is, and take any key out of the address."""
        query = environ.get("QUERY_STRING", "")
        if environ.get("PATH_INFO", "").startswith("/tms/") and (
            tile := APPENDED_TILE.search(query)
        ):
            environ["PATH_INFO"], query = environ["PATH_INFO"] + tile[2], query[: tile.end(1)]
        environ["QUERY_STRING"], in_address = without_keys(query)
        header = environ.get("HTTP_X_API_KEY")
        keys = in_address if header is None else [*in_address, header.strip()]
        try:
            identity = self.credentials.identify(keys, environ.get("HTTP_AUTHORIZATION"))
            caller.key = in_address[0] if in_address else ""
        except FacadeError as refusal:
            identity, environ[_REFUSAL_KEY] = REFUSED, refusal
        environ[_IDENTITY_KEY], caller.view = identity, identity.grant.view

    def before_view(self) -> None:
        """Raise the refusal, if there is one. A refused caller's catalog is empty in any case."""
        environ = request.environ
        if request.blueprint in _UNGUARDED:
            environ.pop(_IDENTITY_KEY, None)
        elif refusal := environ.get(_REFUSAL_KEY):
            raise refusal
        elif (identity := environ[_IDENTITY_KEY]) is self.credentials.anonymous:
            catalog = caller().catalog(waits=False)
            if identity.grant.is_empty or not (catalog.collections or catalog.missing):
                raise Unauthorized("This needs credentials.")

    def finish(
        self, environ: dict[str, Any], status: str, headers: HeaderList, key: str
    ) -> Identity | None:
        """Count the answer and complete its headers. Gives who gets it, where that matters."""
        identity: Identity | None = environ.get(_IDENTITY_KEY)
        if identity is None:
            return None
        _counter(identity.kind, identity.name, status)()
        if status == "401" and all(name != "WWW-Authenticate" for name, _ in headers):
            headers += self._challenges
        if key:
            _carry(key, headers)
        if key or identity is REFUSED:  # A page's address may hold a key.
            headers.append(("Referrer-Policy", "strict-origin"))
        return identity


def without_keys(query: str) -> tuple[str, list[str]]:
    """A query or a form without its API keys, and those."""
    if "%" not in query and KEY_PARAMETER not in query.lower():
        return query, []
    kept, keys = [], []
    for item in query.split("&"):
        name, _, value = item.partition("=")
        if unquote(name).strip(" +").lower() == KEY_PARAMETER:
            keys.append(unquote(value))  # A key holds no space, so a plus is one.
        else:
            kept.append(item)
    return "&".join(kept), keys


def _carry(key: str, headers: HeaderList) -> None:
    """Add the key to a successor's link, unless a shared cache may give the answer to others."""
    for place, (name, value) in enumerate(headers):
        if name == "Link" and (link := _SUCCESSOR.fullmatch(value)):
            if not dict(headers).get("Cache-Control", "").startswith("public"):
                headers[place] = name, f"<{with_key(link[1], key)}>{link[2]}"
            return


@cache
def _counter(kind: str, name: str, status: str) -> Callable[[], None]:
    return telemetry.CALLER_REQUESTS.labels(kind, name, status).inc
