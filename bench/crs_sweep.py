"""Where a WMS draws a point in each kind of CRS, against PROJ.

python -m bench.crs_sweep mapserver [--random N | CRS ...]
python -m bench.crs_sweep http://localhost:8080/geoserver/wms [--random N | CRS ...]

It takes one CRS of each kind that the server offers, and N more. MapServer is started here, and is
offered EPSG's and ESRI's CRSs. A GeoServer gets each point inside an SLD, so it needs no layer or
login, and nothing on it changes.

Each CRS gets a line: whether the facade would ask for it; the miss in metres of a point on the
CRS's own datum, in WMS 1.3.0 and in 1.1.1; that of a point in WGS 84; whether a map of the whole
area lacks the point; and the kind. A summary comes last.
"""

import argparse
import io
import math
import random
import re
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import requests
from PIL import Image
from pyproj import CRS, Transformer
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from facade.backends.dialects import DIALECTS
from facade.geo.box import Box
from facade.geo.crs import CRS84, crs_code, find_crs, is_known
from facade.geo.kinds import kind_of
from facade.geo.transform import envelope
from facade.model.layer import Layer
from facade.render.sources.wms_geometry import offers_crs
from tests.support.servers import MapServers
from tests.support.system import exit_on_sigterm

SIDE = 200
METRES_A_PIXEL = (2, 50, 2000)  # The next is tried while the map is blank.
AIM = (90, 80)  # Off the middle and the diagonals, so a mirrored map misses.
MIDDLE, SOUTH_WEST, NORTH_EAST = (0.55, 0.45), (0.2, 0.25), (0.8, 0.75)  # Of the area of use.
WGS84 = CRS("EPSG:4326")

MAPFILE = """MAP
  EXTENT -180 -90 180 90 PROJECTION "init=epsg:4326" END
  SYMBOL NAME "disc" TYPE ELLIPSE FILLED TRUE POINTS 1 1 END END
  WEB METADATA "wms_srs" "{code}" "wms_enable_request" "*" END END
  LAYER
    NAME "dot" TYPE POINT STATUS ON PROJECTION "init={source}" END
    FEATURE POINTS {x} {y} END END
    CLASS STYLE SYMBOL "disc" SIZE 8 COLOR 0 0 0 OFFSET 0.5 0.5 END END
  END
END"""
SLD = """<StyledLayerDescriptor version="1.0.0" xmlns="http://www.opengis.net/sld"
xmlns:gml="http://www.opengis.net/gml"><UserLayer><Name>dot</Name><InlineFeature>
<FeatureCollection><featureMember><Dot><at><gml:Point srsName="{source}">
<gml:coordinates>{x},{y}</gml:coordinates></gml:Point></at></Dot></featureMember>
</FeatureCollection></InlineFeature><UserStyle><FeatureTypeStyle><Rule><PointSymbolizer><Graphic>
<Mark><WellKnownName>circle</WellKnownName><Fill/></Mark><Size>8</Size></Graphic></PointSymbolizer>
</Rule></FeatureTypeStyle></UserStyle></UserLayer></StyledLayerDescriptor>"""


class Misses(NamedTuple):
    """Metres from the right place; infinite for a refusal or a blank map."""

    modern: float
    old: float
    from_wgs84: float
    is_lost_from_afar: bool


@contextmanager
def mapserver():
    """Gives the codes, and a function that draws a point."""
    types = [PJType.PROJECTED_CRS, PJType.GEOGRAPHIC_2D_CRS]
    listed = [query_crs_info(name, types, allow_deprecated=True) for name in ("EPSG", "ESRI")]
    with MapServers() as servers, requests.Session() as session:

        def draw(query, code, source, x, y):  # It reads its mapfile for each request.
            text = MAPFILE.format(code=code, source=source.replace("EPSG", "epsg"), x=x, y=y)
            (servers.folder / "basic.map").write_text(text)
            query = query | {"LAYERS": "dot", "STYLES": ""}
            return session.get(servers.basic_wms, params=query, timeout=60)

        yield [f"{info.auth_name}:{info.code}" for infos in listed for info in infos], draw


@contextmanager
def geoserver(url):
    """Gives the codes, and a function that draws a point."""
    with requests.Session() as session:

        def draw(query, code, source, x, y):
            query = query | {"SLD_BODY": SLD.format(source=source.replace("EPSG:", "#"), x=x, y=y)}
            return session.get(url, params=query, timeout=60)

        query = {"SERVICE": "WMS", "VERSION": "1.3.0", "REQUEST": "GetCapabilities"}
        listed = session.get(url, params=query, timeout=300).text
        yield list(dict.fromkeys(re.findall(r"<CRS>(EPSG:\d+)</CRS>", listed))), draw


def find_dot(draw, code, version, box, point):
    """The column and row at which the server draws the point, if it does."""
    modern = version == "1.3.0"
    crs = find_crs(code)
    a, b, c, d = crs.write_box(box)
    if crs.northing_first and not modern:
        a, b, c, d = b, a, d, c
    query = {"SERVICE": "WMS", "VERSION": version, "REQUEST": "GetMap", "FORMAT": "image/png"}
    query |= {"WIDTH": SIDE, "HEIGHT": SIDE, "TRANSPARENT": "TRUE"}
    query["CRS" if modern else "SRS"] = code
    query["BBOX"] = f"{min(a, c)},{min(b, d)},{max(a, c)},{max(b, d)}"
    reply = draw(query, code, *point)
    if not reply.content.startswith(b"\x89PNG"):
        return None
    ink = np.asarray(Image.open(io.BytesIO(reply.content)).convert("RGBA"))[..., 3]
    if not ink.any():
        return None
    return [np.average(axis, weights=ink) + 0.5 for axis in np.indices(ink.shape)[::-1]]


def miss(draw, code, version, point, place):
    """How many metres from its place, which is east and north, the server draws a point."""
    for metres in METRES_A_PIXEL:
        cell = metres / find_crs(code).metres_per_unit
        west, north = place[0] - AIM[0] * cell, place[1] + AIM[1] * cell
        box = Box(west, north - SIDE * cell, west + SIDE * cell, north)
        if found := find_dot(draw, code, version, box, point):
            return math.dist(found, AIM) * metres
    return math.inf


def measure(draw, code):
    crs = find_crs(code)
    area, base = crs.area_of_use, crs.proj.geodetic_crs

    def point(share, source):
        """A point as the server is given it, and its place."""
        lon = (area.west + share[0] * area.width + 180) % 360 - 180
        lat = area.south + share[1] * area.height
        meridian = source.prime_meridian
        lon -= math.degrees(meridian.longitude * meridian.unit_conversion_factor)
        degrees = math.degrees(source.axis_info[0].unit_conversion_factor)
        x, y = ((lon + 180) % 360 - 180) / degrees, lat / degrees
        order = -1 if source.axis_info[0].direction == "north" else 1
        written = Transformer.from_crs(source, crs.proj).transform(*(x, y)[::order])
        return (":".join(source.to_authority()), x, y), crs.read(*written)

    def projected(version, share):
        """Without a datum shift, unless the server lacks the code of the datum's own CRS."""
        found = miss(draw, code, version, *point(share, base)) if base.to_authority() else math.inf
        return found if found < 5 else min(found, miss(draw, code, version, *point(share, WGS84)))

    middle, whole = point(MIDDLE, WGS84), envelope(area, CRS84, crs)
    return Misses(
        modern=projected("1.3.0", SOUTH_WEST),
        old=projected("1.1.1", NORTH_EAST),
        from_wgs84=miss(draw, code, "1.3.0", *middle),
        is_lost_from_afar=not (whole and find_dot(draw, code, "1.3.0", whole, middle[0])),
    )


def is_relayed(code, vendor):
    """Whether a layer in WGS 84 would be asked for in this CRS."""
    crs, frail = find_crs(code), DIALECTS[vendor].frail_crs_traits
    layer = Layer("dot", crs={CRS84.code: "CRS:84", crs.code: code}, frail_crs_traits=frail)
    return offers_crs(layer, crs)


def sample(codes, more):
    """One CRS of each kind, and so many more. Each run takes the same."""
    codes = [code for code in codes if is_known(crs_code(code))]
    random.Random(0).shuffle(codes)
    each_kind = {kind_of(find_crs(code)): code for code in reversed(codes)}
    return dict.fromkeys([*each_kind.values(), *codes[:more]])


def verdict(misses):
    worst = max(misses[:3])
    if worst == math.inf or misses.is_lost_from_afar:
        return "blank or refused"
    return next((f"within {most} m" for most in (5, 35) if worst <= most), "further off")


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("server")
    parser.add_argument("codes", nargs="*")
    parser.add_argument("--random", type=int, default=0)
    flags = parser.parse_args()
    exit_on_sigterm()
    vendor, counts = "mapserver" if flags.server == "mapserver" else "geoserver", Counter()
    with mapserver() if vendor == "mapserver" else geoserver(flags.server) as (codes, draw):
        for code in flags.codes or sample(codes, flags.random):
            misses = measure(draw, code)
            way = "relayed" if is_relayed(code, vendor) else "warped"
            counts[way, verdict(misses)] += 1
            cells = (f"{each:.0f}" for each in misses)
            print(code, way, *cells, ", ".join(kind_of(find_crs(code))), sep="\t", flush=True)
    for (way, found), count in sorted(counts.items()):
        print(f"{way}, {found}: {count}")


if __name__ == "__main__":
    main()
