"""The whole settings file and its small sections. docs/settings.md explains each key."""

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
    url: Url | None = None
    trusted_proxies: Annotated[tuple[IPvAnyNetwork, ...], one_or_many] = ()
    default_collections: Names = ()
    order: Names = ()
    crs: CrsNames = ()
    keywords: Names = ()
    contact: ContactSettings = ContactSettings()
    license: LicenseSettings | None = None
    fees: str = ""
    access_constraints: str = ""
    inspire: InspireSettings | None = None


class LimitSettings(Section):
    """`limits`: the most that one request may ask for."""

    max_width: PositiveInt = 8192
    max_height: PositiveInt = 8192
    max_pixels: PositiveInt = 33_554_432
    max_collections: PositiveInt = 16
    max_tiles: PositiveInt = 1024
    max_backend_requests: PositiveInt = 4096


class CacheSettings(Section):
    """`cache`: where tiles are kept, and how many."""

    dir: Location = Field(default_factory=default_cache_dir)
    max_size: NonZeroSize = ByteSize(2 * 10**9)
    memory: Size = ByteSize(48 * 10**6)
    redis: RedisUrl | None = Field(default=None, repr=False)
    s3: S3Url | None = None
    s3_endpoint: Endpoint | None = None

    _file: Path | None = None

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
    level: Literal["debug", "info", "warning", "error"] = "info"
    requests: bool = False


class AdminSettings(Section):
    """`admin`: who may use /admin."""

    token: BearerToken | None = Field(default=None, repr=False)


class Settings(Section):
    """The whole settings file."""

    access: AccessSettings | None = None  # These two are first: the backends' validator reads them.
    service: ServiceSettings = ServiceSettings()
    backends: dict[Annotated[str, Field(pattern=r"^\w[\w.-]*$")], BackendSettings] = Field(
        min_length=1
    )
    collections: dict[CollectionId, CollectionSettings] = Field(default={})
    limits: LimitSettings = LimitSettings()
    cache: CacheSettings = Field(default_factory=CacheSettings)
    grids: Grids = ()
    log: LogSettings = LogSettings()
    legacy: LegacySettings = LegacySettings()
    admin: AdminSettings = AdminSettings()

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
