"""A WMS of Blue Lake, the data set that comes with the WMS 1.3.0 and 1.1.1 suites."""

import subprocess
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from jinja2 import StrictUndefined, Template
from lxml import etree

from tests.support.standin import Reply, StandIn
from tests.support.system import require
from tests.support.upstream import UpstreamRequest

# The facade drops links to a backend's own host, so the layers' metadata is at this one.
SITE = "http://blue-lake.example/"
# The 1.3.0 suite prescribes these attributes, and MapServer has no settings for them.
_DIMENSIONS = {
    "Autos": {"multipleValues": "1", "nearestValue": "1"},
    "Lakes": {"multipleValues": "0", "nearestValue": "1", "unitSymbol": "m"},
    "Terrain": {"multipleValues": "1", "nearestValue": "0", "unitSymbol": "m"},
}


@contextmanager
def blue_lake_wms(archive: Path, folder: Path) -> Iterator[str]:
    """The address of MapServer, run as a CGI program on the data in this ZIP file."""
    mapserv = require("mapserv", "cgi-mapserver")
    with zipfile.ZipFile(archive) as data:
        data.extractall(folder)
    has_dimensions = (folder / "raster").exists()
    if has_dimensions:
        _prepare_elevations(folder)
    mapfile, settings = folder / "blue_lake.map", folder / "mapserver.conf"
    settings.write_text(f'CONFIG\n  ENV\n    MS_MAPFILE "{mapfile}"\n  END\nEND\n')

    def respond(request: UpstreamRequest) -> Reply:
        env = {
            "MAPSERVER_CONFIG_FILE": str(settings),
            "REQUEST_METHOD": "GET",
            "QUERY_STRING": _query(request),
        }
        answer = subprocess.run([mapserv], env=env, capture_output=True, timeout=60).stdout
        head, _, body = answer.partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        if request.operation == "GetCapabilities":
            body = _with_prescribed_dimensions(body)
        return Reply(body, headers["Content-Type"])

    with StandIn(respond) as server:
        source = Path(__file__).with_name("blue_lake.map.j2").read_text()
        template = Template(source, undefined=StrictUndefined)
        mapfile.write_text(
            template.render(folder=folder, url=server.url, site=SITE, has_dimensions=has_dimensions)
        )
        yield server.url


def _query(request: UpstreamRequest) -> str:
    query = request.query
    # MapServer 8.0 misreads or refuses a list that has both single values and intervals.
    for name in ("TIME", "ELEVATION"):
        if "/" in (values := query.get(name, "")):
            query[name] = ",".join(v if "/" in v else f"{v}/{v}" for v in values.split(","))
    return urlencode(query)


def _with_prescribed_dimensions(capabilities: bytes) -> bytes:
    root = etree.fromstring(capabilities)
    for dimension in root.iter("{*}Dimension"):
        dimension.attrib.update(_DIMENSIONS[dimension.getparent().findtext("{*}Name")])
    return etree.tostring(root)


def _prepare_elevations(folder: Path) -> None:
    # MapServer selects features by a dimension's value, but not a raster's pixels.
    polygonize = [require("gdal_polygonize.py", "gdal-bin"), "-q", folder / "raster/terrain.tif"]
    subprocess.run([*polygonize, folder / "shapefile/Terrain.shp", "Terrain", "ELEV"], check=True)
    # This table's name differs in letter case from that of its shapes.
    table = folder / "shapefile/LakesWithElevation.dbf"
    table.rename(table.with_stem("lakesWithElevation"))
