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
    existing,
    in_seconds,
    like,
    matches,
    one_or_many,
    plain_word,
)
from facade.config.files import Files
from facade.config.metadata import ListingSettings, TileFormat

PROTOCOLS = ("wms", "wmts", "tms", "xyz")
Resampling = Literal["bilinear", "nearest"]
Quality = Literal["exact", "compact"]
MapsFrom = Literal["live", "tiles"]
Tolerance = Annotated[int, Field(ge=0, le=255)]
_Label = Annotated[str, plain_word]
_CacheId = Annotated[
    str, like(r"[A-Za-z0-9_.-]{1,200}", "be up to 200 ASCII letters, digits, _ . -")
]
Vendor = Literal[
    "geoserver", "geowebcache", "mapserver", "qgis", "arcgis", "ncwms", "mapproxy", "other"
]
_Version = Literal["1.1.1", "1.3.0"]
WmsVersion = Annotated[
    _Version, BeforeValidator(lambda v: "1.3.0" if str(v) == "1.3" else v, _Version | float)
]


class AuthSettings(Section):
    """`backends.NAME.auth`: how the facade logs in to a backend."""

    type: Literal["basic", "digest", "oauth2"] = "basic"
    """`basic`, `digest`, or `oauth2` for the client credentials grant."""
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    """For `basic` and `digest`. Digest works with MD5, SHA-256 and SHA-512-256 and their `-sess`
    forms, but not with `auth-int`."""
    token_url: Url | None = Field(default=None, repr=False)
    client_id: str | None = None
    client_secret: str | None = Field(default=None, repr=False)
    """For `oauth2`. Each worker renews its token shortly before it expires, and after a 401, 498 or
    499. The secret is sent in a header or, if that is refused, in the form. After a 429, or a 5xx
    with `Retry-After`, no worker asks for a token for that long, up to 5 minutes."""
    scope: Names = ()
    audience: str | None = None
    resource: Names = ()
    """What the `oauth2` token is for, where the provider asks for that."""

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
    """The collection's whole id, to which the prefix is not added."""
    hidden: bool = False
    """With `true`, it is only a member of other collections."""
    title: str | None = None
    description: str | None = None
    attribution: str | None = None
    """Plain text. Default: the server's."""
    extent: Extent | None = None
    """West, south, east and north, in degrees. It also limits which tiles exist. Default: the
    server's."""
    opaque: bool | None = None
    """Whether it fills its whole map. It then counts as a base layer, and may be sent as JPEG.
    Default: the server's."""
    files: Files = ()
    """Tiles that are read before the server is asked, with one entry for each grid."""

    # As for the backend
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
    """The URL of a WMS. You can paste a GetCapabilities URL. Its other parameters, such as `map` or
    an API key, are kept."""
    wmts: Url | None = Field(default=None, repr=False)
    """The KVP address of a WMTS, or the URL of its capabilities. Beside `wms`, layers of the same
    name become one collection. Its maps come from the WMS, and its tiles from the WMTS where that
    must give the same picture."""
    tms: Url | None = Field(default=None, repr=False)
    """The URL of a TMS root, of a TMS service, or of a single TileMap."""
    xyz: UrlTemplate | None = Field(default=None, repr=False)
    """A URL template with `{z}`, `{x}` and `{y}` (`{-y}` if the rows count from the bottom) or
    `{quadkey}`, or the URL of a TileJSON. It becomes one collection, named after the backend. See
    docs/backends.md#xyz."""
    files: Files = ()
    """Tiles in a file or a folder, in place of a server."""
    grid: str = "WebMercatorQuad"
    """The grid of the template's tiles: a registered one, or one of `grids`."""
    subdomains: Annotated[tuple[_Label, ...], one_or_many, Field(min_length=1)] = ("a", "b", "c")
    """The values for `{s}` in the template. Each of those hosts gets the backend's credentials."""
    min_zoom: NonNegativeInt = 0
    """The template's first level."""
    max_zoom: NonNegativeInt = 19
    """Its last level, whose tiles are enlarged for deeper ones. `check` finds the levels that
    exist. Default: 19; in one of `grids`, the grid's last."""

    # What is published
    prefix: Annotated[str, like(r"[^/,\\?#%\s]*", "hold no space, and none of / , \\ ? # %")] = ""
    """Text that is put before each of this backend's ids."""
    include: Names = ("*",)
    """Globs for the names of the layers to publish. An included group still draws all its members.
    A name that is both here and in `layers` may differ from a WMS's by the workspace, or in case if
    the server ignores that; only one listed name may fit."""
    exclude: Names = ()
    """Globs for the names of layers that no request may reach. Each group or other name that would
    draw one is excluded too."""
    layers: dict[str, LayerSettings] = Field(default={})
    """Settings for single layers, by the server's names."""
    forward_params: Annotated[tuple[ForwardableParameter, ...], one_or_many] = ()
    """Query parameters that clients may pass to this server. They are part of the cache key. Those
    that choose layers, places or files, such as `LAYERS`, `SLD` and `MAP`, are refused."""
    fixed_params: dict[FixedParameter, str] = Field(default={})
    """Values of `time`, `elevation`, `dim_*`, `dpi`, `map_resolution` or `format_options` for each
    request to a lone WMS. Clients are not offered such a dimension. With one of the last three, the
    server's scale ranges are not read. Any other parameter can stand in the URL."""
    passthrough: bool = False
    """With `true`, `/wms/<backend>` relays this WMS's own answers for its published layers. See
    docs/wms.md#passthrough."""
    queryable: bool | None = None
    """With `false`, a WMS's layer has no feature info. Passthrough ignores it. Default: the
    server's."""

    # Drawing
    crs: CrsNames = ()
    """A WMS is asked only in these CRSs, whatever it advertises and whether or not their kind is
    trusted. Of a WMTS or TMS, only the grids in them are used. Default: those advertised."""
    default_style: str | None = None
    """The style to ask for when a request names none, in place of an empty `STYLES` or a WMTS's own
    default."""
    resampling: Resampling = "bilinear"
    """Choose `nearest` if the pixels are values, such as classes or heights. The facade then never
    mixes pixels, fetches a lossless format if there is one, and sends JPEG only to a client that
    prefers it."""
    missing_statuses: Annotated[tuple[Annotated[int, Field(ge=400, le=599)], ...], one_or_many] = ()
    """The statuses that mean "no such tile", besides 204 and 404. With `forward_headers`, 401, 403,
    498 and 499 always count as refusals."""
    missing_tiles: Literal["empty", "parent"] = "empty"
    """With `parent`, the nearest coarser tile is enlarged in place of one that the server lacks. A
    missing vector tile is then a 404."""
    quality: Quality = "exact"
    """With `compact`, a PNG gets a palette, and a client that names no format gets the smallest one
    that it accepts."""
    maps: MapsFrom = "live"
    """With `tiles`, a WMS layer's maps are stitched from its cached tiles."""
    tile_format: TileFormat | None = None
    """The format of the tiles that `maps: tiles` stitches and that `seed` makes, which WMTS and TMS
    list first: `png`, `jpeg` or `webp`. `mixed` is listed as PNG, but WMTS and old addresses send
    its opaque tiles as JPEG; `seed --format mixed` makes those. Default: `png`."""
    background: Background = None
    """A colour, or `server`: a WMS is then asked for opaque pictures."""
    transparent_color: OptionalRgb = None
    """A colour that becomes transparent, such as `white` or `"#ffffff"`. Without the quotes, `#`
    starts a comment."""
    transparent_tolerance: Tolerance = 5
    """How much each channel may differ from that colour, up to 255."""
    clip: ClipSetting | None = None
    """The area outside which nothing is shown: a file of polygons (GeoJSON, WKT, a shapefile or a
    GeoPackage), or keys. A layer's clip replaces the backend's."""

    # Reaching it
    headers: dict[HeaderName, HeaderValue] = Field(default={}, repr=False)
    """Headers for each request. They go only to the origin (scheme, host and port) that you
    configured."""
    auth: AuthSettings | None = None
    """A login, which also goes only to the configured origin."""
    cookies: bool = False
    """With `true`, each worker keeps the backend's cookies, and so has its own session. If that is
    refused, it reads the capabilities to begin a new one. It cannot go with `forward_headers`."""
    forward_headers: Annotated[tuple[HeaderName, ...], one_or_many] = ()
    """The client's headers that are passed on, such as `Authorization`. A configured header of the
    same name, or `auth`, is then used only for the capabilities. Answers are `private`, and are
    cached for each value of these headers. For a name with an underscore, nginx needs
    `underscores_in_headers on`, as in `deploy/nginx.conf`."""
    ca_bundle: File | None = None
    """A PEM file of the certificate authorities to trust. Default: `$REQUESTS_CA_BUNDLE`, else
    certifi's."""
    client_cert: File | None = None
    client_key: File | None = None
    """The PEM files of a client certificate and its key. The first may hold both."""
    proxy: Url | None = Field(default=None, repr=False)
    """The URL of an HTTP proxy. One from the environment is not used for loopback addresses.
    Default: `$HTTP_PROXY`, `$HTTPS_PROXY`, `$NO_PROXY`."""
    trust_hosts: Names = ()
    """Further hosts, or `host:port`, that the server's templates, legends and redirects may lead
    to. Any other host in the capabilities is replaced by the configured one, and a redirect to it
    gives a 502."""

    # Load and caching
    timeout: Annotated[PositiveFloat, Field(le=3600), in_seconds] = 20
    """How long a whole exchange with the backend may take. A request may also wait this long for
    its turn. Capabilities may take six times as long."""
    max_requests: Annotated[PositiveInt, Field(le=256)] = 8
    """How many requests each worker sends to the backend at once, up to 256."""
    cache: bool = True
    """With `false`, neither its tiles nor its capabilities are stored."""
    cache_id: _CacheId | None = None
    """Stands in for the URLs and credentials in the keys of its tiles, so that they outlast a move.
    `cache info` prints the value that keeps today's."""
    ttl: LongLifetime | None = None
    """How long a tile is fresh. With `never`, until it is purged. Default: what the server says,
    else 1h."""
    client_ttl: Lifetime | None = None
    """The longest that browsers and proxies may keep a picture. Default: what is left of `ttl`;
    with `never`, 1h."""
    stale_while_revalidate: Lifetime | None = None
    """How long an expired tile is still served while it is renewed in the background. It has no
    effect with `forward_headers`. Default: what the server says, else 0."""
    refresh: Annotated[PositiveFloat, in_seconds] = 60
    """The time between readings of the capabilities. Slow ones are read less often."""
    metatile: Annotated[PositiveInt, Field(le=8)] = 4
    """How many tiles one GetMap draws along each side, up to 8."""
    gutter: Annotated[NonNegativeInt, Field(le=256)] = 64
    """How many pixels, up to 256, are drawn around a metatile or a part of a split map, so that
    symbols stay whole."""

    # Overrides of what is otherwise read or guessed from the capabilities
    version: WmsVersion | None = None
    """The WMS version, `1.1.1` or `1.3.0`. Choose 1.1.1 if the server gets the axis order wrong in
    GetMap. Default: negotiated."""
    vendor: Vendor | None = None
    """The server's dialect: `geoserver`, `geowebcache`, `mapserver`, `qgis`, `arcgis`, `ncwms`,
    `mapproxy` or `other`. Default: detected."""
    max_width: Annotated[int, Field(ge=64)] | None = None
    max_height: Annotated[int, Field(ge=64)] | None = None
    """The size of the largest GetMap. A larger map is fetched in parts. Default: advertised, else
    the dialect's."""
    dpi: PositiveFloat | None = None
    """The resolution with which a WMTS computed its scale denominators. Default: 90.7, or 96 if
    detected."""
    axis_order: Literal["crs", "east-north", "north-east"] | None = None
    """The order of the numbers in the capabilities' corners: `crs` for the CRS's own, `east-north`
    or `north-east`. For a TMS, only `north-east` changes anything. Default: the reading that
    fits."""
    tile_size: Annotated[PositiveInt, Field(le=2048)] | None = None
    """How many pixels the server's tiles really have along each side. Default: the grid's."""
    tile_limits: bool = True
    """With `false`, the tile limits that a WMTS advertises are ignored."""
    tms_rows: Literal["bottom-up", "top-down"] | None = None
    """Whether a TMS counts its rows `bottom-up` or `top-down`. Default: detected."""
    time_ranges: bool | None = None
    """Whether the server can draw an interval of time as one map. Default: detected."""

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
        for each in self.files:
            try:
                existing(each.path)
            except ValueError as error:
                raise ValueError(f"files: {error}") from None
        if self.client_key and not self.client_cert:
            raise ValueError("client_key needs client_cert")
        if self.cookies and self.forward_headers:
            raise ValueError("cookies cannot go with forward_headers: users would share a session")
        if self.fixed_params and (self.passthrough or len(self.urls) > 1):
            raise ValueError("fixed_params are only for a lone wms, without passthrough")
        if self.min_zoom > self.max_zoom:
            raise ValueError("min_zoom is above max_zoom")
        return self
