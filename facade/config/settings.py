"""The whole settings file and its small sections."""

import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    ByteSize,
    Field,
    IPvAnyNetwork,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from facade.config.access import KEY_PARAMETER, AccessSettings
from facade.config.backend import BackendSettings
from facade.config.composed import CollectionSettings, flattened
from facade.config.fields import (
    BearerToken,
    CollectionId,
    CrsNames,
    Endpoint,
    Location,
    Names,
    NonZeroSize,
    RedisUrl,
    S3Url,
    Section,
    Size,
    Url,
    like,
    one_or_many,
)
from facade.config.given_names import given_names
from facade.config.grids import Grids
from facade.config.legacy import LegacySettings
from facade.config.metadata import (
    ContactSettings,
    InspireSettings,
    LicenseSettings,
)
from facade.errors import ConfigError

_BackendName = Annotated[str, like(r"\w[\w.-]*", "be a name of letters, digits and _ . -")]


def default_cache_dir() -> Path:
    """The `cache.dir` of settings that name none. Raises ConfigError."""
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ogc-facade"
    except RuntimeError:
        raise ConfigError("cache.dir: must be set, as this user has no home folder") from None


class ServiceSettings(Section):
    """`service`: how the facade presents itself."""

    title: str | None = None
    description: str | None = None
    """The text for the landing page. Default: the backend's, if there is only one."""
    url: Url | None = None
    """The public address that all links start with. If it has a path, your proxy must strip that
    from the requests. Default: from the request."""
    trusted_proxies: Annotated[tuple[IPvAnyNetwork, ...], one_or_many] = ()
    """The addresses or networks whose `Forwarded` and `X-Forwarded-*` headers are believed."""
    default_collections: Names = ()
    """What `/map` draws, from the bottom up, for a request without `collections`. Default: the
    first opaque layer, under the first others, up to 8 in all."""
    order: Names = ()
    """Ids in the order that WMS and WMTS list them. With it, a folder that holds everything is the
    root layer."""
    crs: CrsNames = ()
    """Further CRSs that WMS lists."""
    keywords: Names = ()
    """Words for catalogues. Default: the backend's."""
    contact: ContactSettings = ContactSettings()
    """Who answers for the service."""
    license: LicenseSettings | None = None
    """Its licence."""
    fees: str = ""
    access_constraints: str = ""
    """Plain text. Default: the backend's."""
    inspire: InspireSettings | None = None
    """What INSPIRE asks of the capabilities. Default: the backend's."""


class LimitSettings(Section):
    """`limits`: the most that one request may ask for."""

    max_width: PositiveInt = 8192
    max_height: PositiveInt = 8192
    """The most pixels along each side of a picture."""
    max_pixels: PositiveInt = 33_554_432
    """The most pixels in a map. For WebP the most is 16777216, as its encoder needs much memory."""
    max_collections: PositiveInt = 16
    """The most collections in a map."""
    max_tiles: PositiveInt = 1024
    """The most tiles in one page of a list of tiles, or in one package."""
    max_backend_requests: PositiveInt = 4096
    """The most requests to backends that one request may cause. They are also counted as they are
    made."""


class CacheSettings(Section):
    """`cache`: where tiles are kept, and how many."""

    dir: Location = Field(default_factory=default_cache_dir)
    """The folder for the tiles, the last good capabilities and the published ids. Give each
    settings file its own. Default: `$XDG_CACHE_HOME/ogc-facade`, else `~/.cache/ogc-facade`."""
    max_size: NonZeroSize = ByteSize(2 * 10**9)
    """The most room that the tiles and their folders may take on disk. It does not bound Redis or a
    bucket. Default: `2GB`."""
    memory: Size = ByteSize(48 * 10**6)
    """The memory for tiles in each worker: half for encoded ones, and half for decoded. 0 turns it
    off. Default: `48MB`."""
    redis: RedisUrl | None = Field(default=None, repr=False)
    """A `redis://`, `rediss://` or `unix://` URL of one primary, not of Sentinel or Cluster. Tiles,
    locks and purge records then go there, and no tile to the disk. It needs
    `pip install '.[redis]'`."""
    s3: S3Url | None = None
    """Or else `s3://bucket/prefix`, with the disk in front of it. The prefix is optional, and may
    hold letters, digits and `. _ = - /`. It needs `pip install '.[s3]'`."""
    s3_endpoint: Endpoint | None = None
    """The `http://` or `https://` address of an S3 server other than AWS's. Credentials never go in
    this file. Default: what AWS's tools would use."""

    _file: Path | None = None

    @property
    def is_shared(self) -> bool:
        """Whether several machines can use its store."""
        return bool(self.redis or self.s3)

    @property
    def file(self) -> Path | None:
        """The settings file, if they are from one."""
        return self._file

    def from_file(self, file: Path) -> Self:
        marked = self.model_copy()
        marked._file = file.absolute()  # noqa: SLF001
        return marked

    @model_validator(mode="after")
    def _names_one_store(self) -> Self:
        if self.s3 and self.redis:
            raise ValueError("s3 cannot go with redis: choose one store")
        if self.s3_endpoint and not self.s3:
            raise ValueError("s3_endpoint needs s3")
        return self


class LogSettings(Section):
    """`log`: the form and the detail of log lines."""

    format: Literal["text", "json"] = "text"
    """`text` or `json`. Logs go to standard error."""
    level: Literal["debug", "info", "warning", "error"] = "info"
    """`debug`, `info`, `warning` or `error`."""
    requests: bool = False
    """With `true`, each request is logged in one line, without any key."""


class AdminSettings(Section):
    """`admin`: who may use /admin."""

    token: BearerToken | None = Field(default=None, repr=False)
    """The bearer token for purging by HTTP, of at least 16 characters. Without it, `/admin` does
    not exist."""


class Settings(Section):
    """The whole settings file."""

    access: AccessSettings | None = None  # These two are first: the backends' validator reads them.
    """Who may call. Once it is there, whatever no rule grants is closed."""
    service: ServiceSettings = ServiceSettings()
    """How the facade presents itself."""
    backends: dict[_BackendName, BackendSettings] = Field(min_length=1)
    """The servers, each under a name of your choice. Errors and metrics show that name, and never
    the address."""
    collections: dict[CollectionId, CollectionSettings] = Field(default={})
    """Collections that are made of others, by their ids."""
    limits: LimitSettings = LimitSettings()
    """The most that one request may ask for."""
    cache: CacheSettings = Field(default_factory=CacheSettings)
    """Where tiles are kept."""
    grids: Grids = ()
    """Further grids, in which every collection is offered, and whose CRSs it lists. Each has keys,
    or is a JSON file with one Tile Matrix Set 2.0 document or a list of them."""
    log: LogSettings = LogSettings()
    """The form and the detail of log lines."""
    legacy: LegacySettings = LegacySettings()
    """The old clients' addresses, and what they are told."""
    admin: AdminSettings = AdminSettings()
    """Who may use `/admin`."""

    @field_validator("backends")
    @classmethod
    def _know_our_host(
        cls, backends: dict[str, BackendSettings], info: ValidationInfo
    ) -> dict[str, BackendSettings]:
        url = "service" in info.data and info.data["service"].url
        return {name: each.behind(url) for name, each in backends.items()} if url else backends

    @field_validator("backends")
    @classmethod
    def _follow_access(
        cls, backends: dict[str, BackendSettings], info: ValidationInfo
    ) -> dict[str, BackendSettings]:
        if not info.data.get("access"):
            return backends
        for name, backend in backends.items():
            if KEY_PARAMETER in map(str.lower, backend.forward_params):
                raise ValueError(f"{name}.forward_params: with `access`, {KEY_PARAMETER} is ours")
        return {name: backend.under_rules() for name, backend in backends.items()}

    @field_validator("collections")
    @classmethod
    def _can_be_made(
        cls, collections: dict[str, CollectionSettings], info: ValidationInfo
    ) -> dict[str, CollectionSettings]:
        for name, backend in info.data.get("backends", {}).items():
            for layer, own in backend.layers.items():
                if own.id in collections:
                    raise ValueError(f"{own.id} is also the id of backends.{name}.layers.{layer}")
        folders: dict[tuple[str, ...], str] = {}
        for id_, each in collections.items():
            if each.folder is not None and folders.setdefault(each.folder, id_) != id_:
                raise ValueError(f"{folders[each.folder]} and {id_} have the same folder")
        flattened(collections)
        return collections

    @field_validator("legacy")
    @classmethod
    def _names_known_backends(cls, legacy: LegacySettings, info: ValidationInfo) -> LegacySettings:
        for address, served in legacy.paths.items():
            if "backends" in info.data and served.backend not in (None, *info.data["backends"]):
                raise ConfigError(f"legacy.paths.{address}: there is no backend {served.backend!r}")
        return legacy

    @model_validator(mode="after")
    def _gives_each_name_once(self) -> Self:
        given_names(self.backends, self.collections)
        return self

    @cached_property
    def forwarded_parameters(self) -> frozenset[str]:
        """The lower-case names in any backend's `forward_params`."""
        return frozenset(n.lower() for b in self.backends.values() for n in b.forward_params)

    @cached_property
    def forwarded_headers(self) -> tuple[str, ...]:
        """The names in any backend's `forward_headers`."""
        return tuple(sorted({n.title() for b in self.backends.values() for n in b.forward_headers}))
