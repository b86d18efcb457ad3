"""Every setting, with its type and default. docs/settings.md explains them."""

import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    IPvAnyNetwork,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from facade.config.access import KEY_PARAMETER, AccessSettings
from facade.config.composed import CollectionSettings, flattened
from facade.config.fields import (
    BearerToken,
    CollectionId,
    CrsNames,
    Endpoint,
    Extent,
    File,
    ForwardableParameter,
    HeaderName,
    HeaderValue,
    Lifetime,
    Location,
    Names,
    NonZeroSize,
    OptionalRgb,
    RedisUrl,
    S3Url,
    Section,
    Size,
    Url,
    UrlTemplate,
    in_seconds,
    matches,
    one_or_many,
)
from facade.config.given_names import given_names
from facade.config.legacy import LegacySettings
from facade.config.metadata import (
    ContactSettings,
    InspireSettings,
    LicenseSettings,
    ListingSettings,
)
from facade.errors import ConfigError

PROTOCOLS = ("wms", "wmts", "tms", "xyz")


def _default_cache_dir() -> Path:
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ogc-facade"
    except RuntimeError:
        raise ConfigError("cache.dir: must be set, as this user has no home folder") from None


Resampling = Literal["bilinear", "nearest"]
Quality = Literal["exact", "compact"]
MapsFrom = Literal["live", "tiles"]
Tolerance = Annotated[int, Field(ge=0, le=255)]
Vendor = Literal[
    "geoserver", "geowebcache", "mapserver", "qgis", "arcgis", "ncwms", "mapproxy", "other"
]
WmsVersion = Annotated[
    Literal["1.1.1", "1.3.0"], BeforeValidator(lambda v: "1.3.0" if str(v) == "1.3" else v)
]


class ServiceSettings(Section):
    """`service`: how the facade presents itself."""

    title: str | None = None
    description: str | None = None
    url: Url | None = None
    trusted_proxies: Annotated[tuple[IPvAnyNetwork, ...], one_or_many] = ()
    default_collections: Names = ()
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

    dir: Location = Field(default_factory=_default_cache_dir)
    max_size: NonZeroSize = ByteSize(2 * 10**9)
    memory: Size = ByteSize(48 * 10**6)
    redis: RedisUrl | None = Field(default=None, repr=False)
    s3: S3Url | None = None
    s3_endpoint: Endpoint | None = None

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


class AuthSettings(Section):
    """`backends.NAME.auth`: how the facade logs in to a backend."""

    type: Literal["basic", "digest", "oauth2"] = "basic"
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    token_url: Url | None = Field(default=None, repr=False)
    client_id: str | None = None
    client_secret: str | None = Field(default=None, repr=False)
    scope: Names = ()

    @model_validator(mode="after")
    def _suits_its_type(self) -> Self:
        needed, optional = {"username", "password"}, {"type"}
        if self.type == "oauth2":
            needed, optional = {"token_url", "client_id", "client_secret"}, {"type", "scope"}
        if stray := self.model_fields_set - needed - optional:
            raise ValueError(f"type {self.type} takes no {', '.join(sorted(stray))}")
        if lacking := needed - self.model_fields_set:
            raise ValueError(f"type {self.type} needs {', '.join(sorted(lacking))}")
        return self


class LayerSettings(ListingSettings):
    """`backends.NAME.layers.NAME`: overrides for one layer."""

    id: CollectionId | None = None
    hidden: bool = False
    title: str | None = None
    description: str | None = None
    attribution: str | None = None
    extent: Extent | None = None
    opaque: bool | None = None
    ttl: Lifetime | None = None
    stale_while_revalidate: Lifetime | None = None
    crs: CrsNames = ()
    default_style: str | None = None
    resampling: Resampling | None = None
    quality: Quality | None = None
    maps: MapsFrom | None = None
    transparent_color: OptionalRgb = None
    transparent_tolerance: Tolerance | None = None
    clip: File | None = None


_NO_OVERRIDES = LayerSettings()
# The keys that a backend sets for all its layers, and a layer for itself.
_SHARED = (
    *("ttl", "stale_while_revalidate", "crs", "default_style", "resampling", "quality", "maps"),
    *("transparent_color", "transparent_tolerance", "clip"),
)


class BackendSettings(Section):
    """`backends.NAME`: one server, by one or more of its protocols."""

    wms: Url | None = Field(default=None, repr=False)
    wmts: Url | None = Field(default=None, repr=False)
    tms: Url | None = Field(default=None, repr=False)
    xyz: UrlTemplate | None = Field(default=None, repr=False)

    # What is published
    prefix: Annotated[str, Field(pattern=r"^[^/,\\?#%\s]*$")] = ""
    include: Names = ("*",)
    exclude: Names = ()
    layers: dict[str, LayerSettings] = Field(default={})
    forward_params: Annotated[tuple[ForwardableParameter, ...], one_or_many] = ()
    passthrough: bool = False

    # Access
    headers: dict[HeaderName, HeaderValue] = Field(default={}, repr=False)
    auth: AuthSettings | None = None
    cookies: bool = False
    forward_headers: Annotated[tuple[HeaderName, ...], one_or_many] = ()
    ca_bundle: File | None = None
    client_cert: File | None = None
    client_key: File | None = None
    proxy: Url | None = Field(default=None, repr=False)
    trust_hosts: Names = ()

    # Load
    timeout: Annotated[PositiveFloat, Field(le=3600), in_seconds] = 20
    max_requests: Annotated[PositiveInt, Field(le=256)] = 8
    cache: bool = True
    ttl: Lifetime | None = None
    stale_while_revalidate: Lifetime | None = None
    refresh: Annotated[PositiveFloat, in_seconds] = 60
    metatile: Annotated[PositiveInt, Field(le=8)] = 4
    gutter: Annotated[NonNegativeInt, Field(le=256)] = 64

    # Overrides of what is otherwise read or guessed from the capabilities
    version: WmsVersion | None = None
    vendor: Vendor | None = None
    crs: CrsNames = ()
    default_style: str | None = None
    max_width: Annotated[int, Field(ge=64)] | None = None
    max_height: Annotated[int, Field(ge=64)] | None = None
    dpi: PositiveFloat | None = None
    axis_order: Literal["crs", "east-north", "north-east"] | None = None
    tile_limits: bool = True
    tms_rows: Literal["bottom-up", "top-down"] | None = None
    time_ranges: bool | None = None
    tile_size: Annotated[PositiveInt, Field(le=2048)] | None = None

    # What the pictures and the replies mean
    resampling: Resampling = "bilinear"
    missing_statuses: Annotated[tuple[Annotated[int, Field(ge=400, le=599)], ...], one_or_many] = ()
    missing_tiles: Literal["empty", "parent"] = "empty"

    # What we make of the pictures
    quality: Quality = "exact"
    maps: MapsFrom = "live"
    transparent_color: OptionalRgb = None
    transparent_tolerance: Tolerance = 5
    clip: File | None = None

    # What an xyz template cannot tell
    grid: str = "WebMercatorQuad"
    subdomains: Annotated[
        tuple[Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")], ...],
        one_or_many,
        Field(min_length=1),
    ] = ("a", "b", "c")
    min_zoom: NonNegativeInt = 0
    max_zoom: NonNegativeInt = 19

    _is_under_rules: bool = False
    _public_host: str | None = None

    @property
    def public_host(self) -> str | None:
        """The host of `service.url`, which is no secret even if the server shares it."""
        return self._public_host

    def behind(self, public_url: str) -> Self:
        marked = self.model_copy()
        marked._public_host = urlsplit(public_url).hostname  # noqa: SLF001
        return marked

    @property
    def is_under_rules(self) -> bool:
        """Whether `access` is set, so that any of its layers may be closed to some caller."""
        return self._is_under_rules

    def under_rules(self) -> Self:
        marked = self.model_copy()
        marked._is_under_rules = True  # noqa: SLF001
        return marked

    @property
    def urls(self) -> dict[str, str]:
        """The URLs that are set, by protocol."""
        return {kind: url for kind in PROTOCOLS if (url := getattr(self, kind))}

    @property
    def addresses(self) -> list[str]:
        """Each URL that is set; a template once for each of its subdomains."""
        filled = (url.replace("{s}", s) for url in self.urls.values() for s in self.subdomains)
        return list(dict.fromkeys(filled))

    @property
    def guards(self) -> list[str]:
        """The names and globs of the layers that no group may show whole, or at all."""
        return [*self.exclude, *(name for name, layer in self.layers.items() if layer.clip)]

    @property
    def is_guarded(self) -> bool:
        """Whether it matters what each of its groups draws."""
        return bool(self.guards) or self.is_under_rules

    def wants(self, name: str) -> bool:
        """Whether `include` and `exclude` let a layer be published."""
        return matches(name, self.include) and not matches(name, self.exclude)

    def of_layer(self, name: str) -> LayerSettings:
        """A layer's overrides, with the backend's value where it can have one and has none."""
        own = self.layers.get(name, _NO_OVERRIDES)
        return own.model_copy(
            update={key: getattr(self, key) for key in _SHARED if getattr(own, key) in (None, ())}
        )

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not self.urls:
            raise ValueError("needs at least one of wms, wmts, tms and xyz")
        if self.client_key and not self.client_cert:
            raise ValueError("client_key needs client_cert")
        if self.cookies and self.forward_headers:
            raise ValueError("cookies cannot go with forward_headers: users would share a session")
        if self.min_zoom > self.max_zoom:
            raise ValueError("min_zoom is above max_zoom")
        return self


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
    grids: Annotated[tuple[File, ...], one_or_many] = ()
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
