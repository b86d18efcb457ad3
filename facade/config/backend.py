"""The settings under `backends.NAME`: one server, its login and its layers."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from facade.config.clip import ClipSetting
from facade.config.composed import ScaleSettings
from facade.config.fields import (
    Background,
    CollectionId,
    CrsNames,
    Extent,
    File,
    FixedParameter,
    ForwardableParameter,
    HeaderName,
    HeaderValue,
    Lifetime,
    LongLifetime,
    Names,
    OptionalRgb,
    Section,
    Url,
    UrlTemplate,
    in_seconds,
    matches,
    one_or_many,
)
from facade.config.files import Files
from facade.config.metadata import ListingSettings, TileFormat

PROTOCOLS = ("wms", "wmts", "tms", "xyz")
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


class AuthSettings(Section):
    """`backends.NAME.auth`: how the facade logs in to a backend."""

    type: Literal["basic", "digest", "oauth2"] = "basic"
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    token_url: Url | None = Field(default=None, repr=False)
    client_id: str | None = None
    client_secret: str | None = Field(default=None, repr=False)
    scope: Names = ()
    audience: str | None = None
    resource: Names = ()

    @model_validator(mode="after")
    def _suits_its_type(self) -> Self:
        needed, optional = {"username", "password"}, {"type"}
        if self.type == "oauth2":
            needed = {"token_url", "client_id", "client_secret"}
            optional |= {"scope", "audience", "resource"}
        if stray := self.model_fields_set - needed - optional:
            raise ValueError(f"type {self.type} takes no {', '.join(sorted(stray))}")
        if lacking := needed - self.model_fields_set:
            raise ValueError(f"type {self.type} needs {', '.join(sorted(lacking))}")
        return self


class LayerSettings(ScaleSettings, ListingSettings):
    """`backends.NAME.layers.NAME`: overrides for one layer."""

    id: CollectionId | None = None
    hidden: bool = False
    title: str | None = None
    description: str | None = None
    attribution: str | None = None
    extent: Extent | None = None
    opaque: bool | None = None
    files: Files = ()
    ttl: LongLifetime | None = None
    client_ttl: Lifetime | None = None
    stale_while_revalidate: Lifetime | None = None
    crs: CrsNames = ()
    default_style: str | None = None
    background: Background = None
    queryable: bool | None = None
    resampling: Resampling | None = None
    quality: Quality | None = None
    maps: MapsFrom | None = None
    transparent_color: OptionalRgb = None
    transparent_tolerance: Tolerance | None = None
    clip: ClipSetting | None = None


_NO_OVERRIDES = LayerSettings()
# The keys that a backend sets for all its layers, and a layer for itself.
SHARED = (
    *("ttl", "stale_while_revalidate", "crs", "default_style", "resampling", "quality", "maps"),
    *("transparent_color", "transparent_tolerance", "clip", "client_ttl", "tile_format"),
    *("background", "queryable"),
)


class BackendSettings(Section):
    """`backends.NAME`: one server, by one or more of its protocols."""

    wms: Url | None = Field(default=None, repr=False)
    wmts: Url | None = Field(default=None, repr=False)
    tms: Url | None = Field(default=None, repr=False)
    xyz: UrlTemplate | None = Field(default=None, repr=False)
    files: Files = ()

    # What is published
    prefix: Annotated[str, Field(pattern=r"^[^/,\\?#%\s]*$")] = ""
    include: Names = ("*",)
    exclude: Names = ()
    layers: dict[str, LayerSettings] = Field(default={})
    forward_params: Annotated[tuple[ForwardableParameter, ...], one_or_many] = ()
    fixed_params: dict[FixedParameter, str] = Field(default={})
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
    cache_id: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]+$", max_length=200)] | None = None
    ttl: LongLifetime | None = None
    client_ttl: Lifetime | None = None
    stale_while_revalidate: Lifetime | None = None
    refresh: Annotated[PositiveFloat, in_seconds] = 60
    metatile: Annotated[PositiveInt, Field(le=8)] = 4
    gutter: Annotated[NonNegativeInt, Field(le=256)] = 64

    # Overrides of what is otherwise read or guessed from the capabilities
    version: WmsVersion | None = None
    vendor: Vendor | None = None
    crs: CrsNames = ()
    default_style: str | None = None
    background: Background = None
    queryable: bool | None = None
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
    tile_format: TileFormat | None = None
    transparent_color: OptionalRgb = None
    transparent_tolerance: Tolerance = 5
    clip: ClipSetting | None = None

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
    def kinds(self) -> list[str]:
        """The keys that say where its pictures are: its protocols, or `files`."""
        return [*self.urls] or ["files"]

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
            update={key: getattr(self, key) for key in SHARED if getattr(own, key) in (None, ())}
        )

    @model_validator(mode="before")
    @classmethod
    def _copies_no_files(cls, values: object) -> object:
        return (
            {"cache": False} | values
            if isinstance(values, dict) and values.get("files")
            else values
        )

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not (self.urls or self.files):
            raise ValueError("needs files, or at least one of wms, wmts, tms and xyz")
        if self.urls and self.files:
            raise ValueError("to read files before a server is asked, put them under layers.NAME")
        if self.files and self.cache:
            raise ValueError("files are read where they are, so they take no `cache: true`")
        if lacking := [str(each.path) for each in self.files if not each.path.exists()]:
            raise ValueError(f"files: {lacking[0]} does not exist")
        if self.client_key and not self.client_cert:
            raise ValueError("client_key needs client_cert")
        if self.cookies and self.forward_headers:
            raise ValueError("cookies cannot go with forward_headers: users would share a session")
        if self.fixed_params and (self.passthrough or len(self.urls) > 1):
            raise ValueError("fixed_params are only for a lone wms, without passthrough")
        if self.min_zoom > self.max_zoom:
            raise ValueError("min_zoom is above max_zoom")
        return self
