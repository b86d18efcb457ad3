"""A backend's URLs without its configured address, for cache keys that outlast a move."""

from functools import cached_property
from urllib.parse import unquote

from facade.backends.kvp import join_query, key_of, split_query
from facade.backends.origins import split_origin
from facade.config import BackendSettings


class RelativeUrls:
    """The URLs of one backend, relative to those in its settings. Stored keys depend on them."""

    def __init__(self, settings: BackendSettings) -> None:
        self._settings = settings

    def of(self, url: str) -> str:
        """A tile's URL without what it has from the configured ones.

        What the server has added stays, as it may name a version of the data.
        """
        path, items = split_query("".join(split_origin(url)))
        for folder, label in self._folders:
            if path.startswith(folder):
                path = label + path[len(folder) :].lstrip("/")
                break
        return join_query(path, [item for item in items if not self._is_configured(item)])

    def _is_configured(self, item: str) -> bool:
        return unquote(item) in self._items or key_of(item) in ("service", "request", "version")

    @cached_property
    def _items(self) -> set[str]:
        return {unquote(item) for url in self._settings.addresses for item in split_query(url)[1]}

    @cached_property
    def _folders(self) -> list[tuple[str, str]]:
        """Each configured path and those above it, the longest first, with what stands for it."""
        found: dict[str, str] = {}
        for kind, url in self._settings.urls.items():
            for subdomain in self._settings.subdomains:
                origin, rest = split_origin(url.replace("{s}", subdomain))
                steps = split_query(rest)[0].rstrip("/").split("/")
                for up in range(len(steps)):
                    folder = origin + "/".join(steps[: len(steps) - up])
                    found.setdefault(folder + "/" * bool(up), f"{kind} {up} ")
        return sorted(found.items(), key=lambda item: -len(item[0]))
