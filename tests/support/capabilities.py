"""Small capabilities documents, and reading them as a backend."""

from facade.backends.discovery import read_service
from facade.config.backend import BackendSettings
from facade.errors import BackendError
from facade.geo.box import Box
from facade.geo.crs import CRS84
from facade.geo.transform import transform_point
from facade.model import media
from facade.model.layer import StyledLayer
from tests.support.upstream import UpstreamRequest

HOST = "http://maps.test"
XLINK = 'xmlns:xlink="http://www.w3.org/1999/xlink"'
EDGE = 20037508.342789244


def fetcher(documents):
    """Serves one document at any URL, or those of a dict. `.asked` has the URLs."""

    def fetch(url):
        fetch.asked.append(url)
        body = documents.get(url) if isinstance(documents, dict) else documents
        if body is None:
            raise BackendError("404")
        if isinstance(body, Exception):
            raise body
        return body.encode() if isinstance(body, str) else body

    fetch.asked = []
    return fetch


def read(kind, documents, url=f"{HOST}/ows", **settings):
    return read_service(
        kind, "backend", BackendSettings(**{kind: url}, **settings), fetcher(documents)
    )


def query(url):
    return UpstreamRequest(url).query


def noted(service, kind):
    return " | ".join(note.text for note in service.notes if note.kind == kind)


def resource(href):
    return f'<OnlineResource {XLINK} xlink:href="{href}"/>'


def wms(
    layers, version="1.3.0", *, formats=("image/png", "image/jpeg"), at=f"{HOST}/ows", service=""
):
    root = "WMS_Capabilities" if version == "1.3.0" else "WMT_MS_Capabilities"
    namespace = 'xmlns="http://www.opengis.net/wms"' if version == "1.3.0" else ""
    get = f"<DCPType><HTTP><Get>{resource(at)}</Get></HTTP></DCPType>"
    return f"""<{root} {namespace} version="{version}">
      <Service><Name>WMS</Name><Title>Atlas</Title>{resource(at)}{service}</Service>
      <Capability><Request>
        <GetMap>{"".join(f"<Format>{name}</Format>" for name in formats)}{get}</GetMap>
        <GetFeatureInfo><Format>text/html</Format><Format>application/vnd.ogc.gml</Format>
          <Format>application/json</Format>{get}</GetFeatureInfo>
      </Request>{layers}</Capability></{root}>"""


def wms_layer(inside="", name="roads", crs="EPSG:4326", attributes="", tag="CRS"):
    codes = "".join(f"<{tag}>{code}</{tag}>" for code in crs.split())
    return f"<Layer {attributes}><Name>{name}</Name><Title>T</Title>{codes}{inside}</Layer>"


def box(tag, corners, crs=""):
    sides = zip(("minx", "miny", "maxx", "maxy"), corners, strict=True)
    return f"<{tag} {crs} " + " ".join(f'{side}="{value}"' for side, value in sides) + "/>"


def geographic(west, south, east, north):
    return f"""<EX_GeographicBoundingBox>
      <westBoundLongitude>{west}</westBoundLongitude><eastBoundLongitude>{east}</eastBoundLongitude>
      <southBoundLatitude>{south}</southBoundLatitude><northBoundLatitude>{north}</northBoundLatitude>
    </EX_GeographicBoundingBox>"""


def wmts(*contents, encoding="KVP", at=f"{HOST}/ows?"):
    return f"""<Capabilities xmlns="http://www.opengis.net/wmts/1.0" {XLINK}
        xmlns:ows="http://www.opengis.net/ows/1.1" version="1.0.0">
      <ows:OperationsMetadata><ows:Operation name="GetTile"><ows:DCP><ows:HTTP>
        <ows:Get xlink:href="{at}"><ows:Constraint name="GetEncoding"><ows:AllowedValues>
          <ows:Value>{encoding}</ows:Value></ows:AllowedValues></ows:Constraint></ows:Get>
      </ows:HTTP></ows:DCP></ows:Operation></ows:OperationsMetadata>
      <Contents>{"".join(contents)}</Contents></Capabilities>"""


def wmts_layer(
    inside="", name="roads", extent=(5, 47, 15, 55), grids=("g",), limits=None, style="plain",
    formats=("image/png",),
):  # fmt: skip
    bounds = extent and (
        "<ows:WGS84BoundingBox><ows:LowerCorner>{} {}</ows:LowerCorner>"
        "<ows:UpperCorner>{} {}</ows:UpperCorner></ows:WGS84BoundingBox>"
    ).format(*extent)
    ranges = "".join(
        f"<TileMatrixLimits><TileMatrix>{level}</TileMatrix><MinTileRow>{top}</MinTileRow>"
        f"<MaxTileRow>{bottom}</MaxTileRow><MinTileCol>{left}</MinTileCol>"
        f"<MaxTileCol>{right}</MaxTileCol></TileMatrixLimits>"
        for level, (top, bottom, left, right) in (limits or {}).items()
    )
    ranges = ranges and f"<TileMatrixSetLimits>{ranges}</TileMatrixSetLimits>"
    links = "".join(
        f"<TileMatrixSetLink><TileMatrixSet>{grid}</TileMatrixSet>{ranges}</TileMatrixSetLink>"
        for grid in grids
    )
    return f"""<Layer><ows:Identifier>{name}</ows:Identifier>{bounds or ""}
      <Style isDefault="true"><ows:Identifier>{style}</ows:Identifier></Style>
      {"".join(f"<Format>{spelling}</Format>" for spelling in formats)}{links}{inside}</Layer>"""


def matrix_set(
    name="g", crs="EPSG:3857", corner=f"{-EDGE} {EDGE}", scale=559082264.0287178, cols=1, levels=9,
    prefix="", step=2,
):  # fmt: skip
    """Web Mercator's quadtree, unless told otherwise."""
    matrices = "".join(
        f"""<TileMatrix><ows:Identifier>{prefix}{n}</ows:Identifier>
          <ScaleDenominator>{scale / step**n}</ScaleDenominator>
          <TopLeftCorner>{corner}</TopLeftCorner>
          <TileWidth>256</TileWidth><TileHeight>256</TileHeight>
          <MatrixWidth>{cols * 2**n}</MatrixWidth><MatrixHeight>{2**n}</MatrixHeight>
        </TileMatrix>"""
        for n in range(levels)
    )
    return f"""<TileMatrixSet><ows:Identifier>{name}</ows:Identifier>
      <ows:SupportedCRS>{crs}</ows:SupportedCRS>{matrices}</TileMatrixSet>"""


def tile_of_rome(service, media_type=media.PNG):
    """The URL, at the finest level."""
    layer = service.layers[0]
    offer = layer.tiles[0]
    point = transform_point(CRS84, offer.grid.crs, 12.5, 41.9)
    matrix = offer.grid.matrices[-1]
    row, _, col, _ = matrix.covering(Box(*point, *point))
    return service.tile_url(StyledLayer(layer), offer, matrix, row, col, media_type)
