"""A running GeoServer, which gets the layers of `catalog` through its REST API."""

from contextlib import ExitStack, contextmanager
from xml.sax.saxutils import escape

import requests

from tests.support.geoserver import catalog
from tests.support.geoserver.catalog import GRIDS, GROUPS, LAYERS, RADII
from tests.support.geoserver.front import LOGIN, Front
from tests.support.places import DOTS
from tests.support.standin import Reply
from tests.support.system import PATIENCE

_STORE = "ogc-facade-tests"
_WORKSPACE, _FOLDER = "/rest/workspaces/demo", f"/rest/resource/data/{_STORE}"
_RULE, _LIMITS = f"demo.{catalog.SECURED}.r", "/rest/services/wms/workspaces/demo/settings"
_COLUMNS = (
    "_=place:Point:srid=4326,name:String,colour:String,"
    "since:java.sql.Timestamp,until:java.sql.Timestamp,height:Double"
)
_SENT = ("Authorization", "If-None-Match", "If-Modified-Since")
_RETURNED = ("Warning", "Cache-Control", "Last-Modified", "WWW-Authenticate")


class RealGeoServer(Front):
    """Relays to the server at `root`, which `filled` has prepared."""

    def __init__(self, root):
        super().__init__()
        self._root, self._undo = root, ExitStack()

    def __exit__(self, *error):
        with self._undo:
            super().__exit__(*error)

    def answer(self, request):
        headers = {name: request.headers[name] for name in _SENT if name in request.headers}
        url = self._root + request.target.removeprefix("/geoserver")
        found = requests.get(url, headers=headers, timeout=PATIENCE)
        kind, body = found.headers.get("Content-Type", ""), found.content
        if "xml" in kind:
            body = body.replace(self._root.encode(), f"{self.url}/geoserver".encode())
        return Reply(body, kind, found.status_code, {n: found.headers.get(n) for n in _RETURNED})

    def publish(self, layer, features):
        _upload(self._root, layer, features)
        self._undo.callback(_upload, self._root, layer, LAYERS[layer].features)

    def limit_memory(self, pixels):
        limit = _element("wms", enabled="true", name="WMS", maxRequestMemory=max(1, pixels // 256))
        _send(self._root, "PUT", _LIMITS, limit)
        self._undo.callback(_send, self._root, "DELETE", _LIMITS)

    def empty_cache(self, layer):
        order = _element("truncateLayer", layerName=f"demo:{layer}")
        _send(self._root, "POST", "/gwc/rest/masstruncate", order, "text/xml")


@contextmanager
def filled(root):
    """Adds the workspace `demo`, one access rule and one grid to a server, and removes them."""
    if requests.get(f"{root}{_WORKSPACE}/datastores/{_STORE}", auth=LOGIN, timeout=PATIENCE).ok:
        _remove(root)  # An interrupted run left it.
    _send(root, "POST", "/rest/workspaces", _element("workspace", name="demo"))
    try:
        _fill(root)
        yield
    finally:
        _remove(root)


def _fill(root):
    for name, layer in LAYERS.items():
        _upload(root, name, layer.features)
    folder = f'<entry key="directory">file:data/{_STORE}</entry>'
    store = _element("dataStore", name=_STORE, type="Properties", connectionParameters=folder)
    _send(root, "POST", f"{_WORKSPACE}/datastores", store)
    for name in RADII:
        sld = "application/vnd.ogc.sld+xml"
        _send(root, "POST", f"{_WORKSPACE}/styles?name={name}", _style(name), sld)
    _send(root, "PUT", "/gwc/rest/gridsets/lambert", _grid_set("lambert"))
    for name, layer in LAYERS.items():
        _send(root, "POST", f"{_WORKSPACE}/datastores/{_STORE}/featuretypes", _type(name, layer))
        styles = {"defaultStyle": _named("small"), "styles": _element("style", _named("large"))}
        _send(root, "PUT", f"/rest/layers/demo:{name}", _element("layer", **styles))
        _send(root, "PUT", f"/gwc/rest/layers/demo:{name}", _tile_layer(name, layer))
    for name, group in GROUPS.items():
        _send(root, "POST", f"{_WORKSPACE}/layergroups", _group(name, group))
    rule = _element("rules", f'<rule resource="{_RULE}">ROLE_ADMINISTRATOR</rule>')
    _send(root, "POST", "/rest/security/acl/layers", rule)


def _remove(root):
    paths = f"/rest/security/acl/layers/{_RULE}", f"{_WORKSPACE}?recurse=true", _FOLDER
    for path in (*paths, "/gwc/rest/gridsets/lambert"):
        requests.delete(root + path, auth=LOGIN, timeout=PATIENCE)


def _send(root, method, path, body="", kind="application/xml"):
    headers = {"Content-Type": kind}
    reply = requests.request(
        method, root + path, data=body.encode(), headers=headers, auth=LOGIN, timeout=PATIENCE
    )
    assert reply.ok, f"{method} {path}: {reply.status_code} {reply.text[:300]}"


def _element(tag, inside="", **children):
    inside += "".join(_element(name, str(text)) for name, text in children.items() if text)
    return f"<{tag}>{inside}</{tag}>"


def _each(tag, values):
    return "".join(_element(tag, str(value)) for value in values)


def _named(name):
    return f"<name>demo:{name}</name>"


def _upload(root, layer, features):
    lines = [_COLUMNS]
    for number, feature in enumerate(features):
        lon, lat, colour = DOTS[feature.dot]
        values = feature.name, f"#{bytes(colour).hex()}", feature.since, feature.until
        lines.append(f"f{number}=POINT({lon} {lat})|{'|'.join(values)}|{feature.height}")
    _send(root, "PUT", f"{_FOLDER}/{layer}.properties", "\n".join(lines) + "\n", "text/plain")


def _style(name):
    radius = f"<ogc:Literal>{RADII[name]}</ogc:Literal>"
    if name == "small":
        radius = (
            f'<ogc:Function name="env"><ogc:Literal>radius</ogc:Literal>{radius}</ogc:Function>'
        )
    return f"""<StyledLayerDescriptor version="1.0.0" xmlns="http://www.opengis.net/sld"
        xmlns:ogc="http://www.opengis.net/ogc"><NamedLayer><Name>{name}</Name><UserStyle>
      <FeatureTypeStyle><Rule><PointSymbolizer><Graphic>
        <Mark><WellKnownName>circle</WellKnownName><Fill><CssParameter name="fill">
          <ogc:PropertyName>colour</ogc:PropertyName></CssParameter></Fill></Mark>
        <Size><ogc:Mul><ogc:Literal>2</ogc:Literal>{radius}</ogc:Mul></Size>
      </Graphic></PointSymbolizer></Rule></FeatureTypeStyle>
    </UserStyle></NamedLayer></StyledLayerDescriptor>"""


def _type(name, layer):
    facts = {
        "time": layer.time
        and {
            "attribute": "since",
            "endAttribute": layer.lasts and "until",
            "presentation": layer.time,
            "resolution": layer.time == "DISCRETE_INTERVAL" and 86_400_000,
            "units": "ISO8601",
            "nearestMatchEnabled": layer.nearest and "true",
        },
        "elevation": layer.elevation
        and {"attribute": "height", "presentation": layer.elevation, "units": "EPSG:5030"},
    }
    metadata = "".join(
        f'<entry key="{key}">{_element("dimensionInfo", enabled="true", **its)}</entry>'
        for key, its in facts.items()
        if its
    )
    sides = zip(("minx", "miny", "maxx", "maxy"), map(str, layer.extent), strict=True)
    box = "".join(_element(*side) for side in sides) + "<crs>EPSG:4326</crs>"
    return _element(
        "featureType",
        name=name,
        srs="EPSG:4326",
        enabled="true",
        advertised="false" if name == catalog.UNADVERTISED else "true",
        nativeBoundingBox=box,
        latLonBoundingBox=box,
        metadata=metadata,
    )


def _group(name, group):
    members = "".join(
        f'<published type="{"layerGroup" if member in GROUPS else "layer"}">{_named(member)}'
        "</published>"
        for member in group.members
    )
    return _element(
        "layerGroup",
        name=name,
        mode=group.mode,
        publishables=members,
        styles=_each("style", (style and _named(style) for style in group.members.values())),
        rootLayer=group.root and _named(group.root),
        rootLayerStyle=group.root and _named("small"),
    )


def _grid_set(name):
    grid = GRIDS[name]
    corners = grid.west, grid.south, grid.west + grid.side, grid.south + grid.side
    return _element(
        "gridSet",
        name=name,
        srs=_element("number", grid.crs.removeprefix("EPSG:")),
        extent=_element("coords", _each("double", corners)),
        alignTopLeft="false",
        resolutions=_each("double", (grid.resolution / 2**n for n in range(grid.levels))),
        metersPerUnit=1,
        pixelSize=0.00028,
        tileHeight=256,
        tileWidth=256,
    )


def _tile_layer(name, layer):
    default = "" if layer.cached_style == "small" else f"demo:{layer.cached_style}"
    filters = _element(
        "styleParameterFilter", "<key>STYLES</key>" + _each("defaultValue", [default])
    )
    for key, default, values in layer.filters:
        inside = _element("key", key) + _element("defaultValue", escape(default))
        filters += _element("stringParameterFilter", inside, values=_each("string", values))
    return _element(
        "GeoServerLayer",
        enabled="true",
        name=f"demo:{name}",
        mimeFormats="<string>image/png</string>",
        metaWidthHeight=_each("int", (2, 2)),
        gridSubsets=_element("gridSubset", gridSetName=layer.grid),
        parameterFilters=filters,
    )
