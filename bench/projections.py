"""Maps in each projection method of PROJ's database, against pyproj for every pixel.

python -m bench.projections [CRS ...]
"""

import logging
import sys
from collections import Counter, defaultdict

import numpy as np
from pyproj import CRS
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from facade.geo.box import WORLD, Box
from facade.geo.crs import CRS84, find_crs, is_known
from facade.geo.framing import home_box
from facade.geo.transform import envelope, transform_point
from facade.geo.viewport import Viewport
from tests.support.facades import facade_client
from tests.support.projections import ExactMap, Globe, area, draw, faults


def crs_by_method():
    """The first and the last projected CRS of the Earth that PROJ can invert, for each method."""
    found = defaultdict(list)
    for info in query_crs_info(None, PJType.PROJECTED_CRS, allow_deprecated=True):
        if info.auth_name != "IAU_2015" or info.code.startswith("399"):
            code = f"{info.auth_name}:{info.code}"
            # The listing names no method for those that ESRI defines by a text.
            method = info.projection_method_name or CRS(code).coordinate_operation.method_name
            found[method].append(code)
    ends = {
        m: [next(filter(is_known, c), None) for c in (its, its[::-1])] for m, its in found.items()
    }
    return {method: codes for method, codes in ends.items() if all(codes)}


def views(code):
    """The name and the parameters of each map: at home, of all the Earth, and of its odd places."""
    crs = find_crs(code)
    home = home_box(WORLD, crs)
    for length in (5, 65, 258, 900):
        yield f"default at {length}", {"width" if home.width > home.height else "height": length}
    whole = envelope(WORLD, CRS84, crs)
    yield "Earth", area(code, whole) | {"width": 321, "height": 257}
    yield "Earth, turned", area(code, whole) | {"width": 193, "height": 130, "orientation": 30}
    side, size = max(whole.width, whole.height), {"width": 129, "height": 130}
    yield "from afar", area(code, Box.around(whole.centre, 9 * side, 9 * side)) | size
    places = {"north pole": (0, 90), "south pole": (0, -90), "antimeridian": (180, 20)}
    places["home"] = crs.area_of_use.centre
    centres = {name: transform_point(CRS84, crs, *place) for name, place in places.items()}
    for name, centre in (centres | _on_the_limb(Viewport(crs, whole, 90, 90))).items():
        if not (centre and whole.grown(side, side).contains(Box(*centre, *centre))):
            continue
        for zoom in (12, 700):
            box = Box.around(centre, side / zoom, side / zoom).shifted(side / zoom / 300)
            yield f"{name} at 1/{zoom}", area(code, box) | size


def _on_the_limb(viewport):
    with np.errstate(invalid="ignore"):
        earth = ExactMap(viewport).earth
    rows, columns = np.nonzero(earth[:, 1:] != earth[:, :-1])
    chosen = (len(rows) // 3, len(rows) // 2) if len(rows) else ()
    return {f"limb {n}": viewport.locate(columns[n] + 1.0, rows[n] + 0.5) for n in chosen}


def main(codes):
    logging.disable()
    if not codes:
        methods = crs_by_method()
        codes = list(dict.fromkeys(code for ends in methods.values() for code in ends))
        print(f"{len(methods)} methods, {len(codes)} CRSs")
    totals = Counter()
    with Globe() as globe, facade_client(globe.wms()) as client:
        for code in codes:
            for name, parameters in views(code):
                response = draw(client, code, **parameters)
                found = {f"status {response.status_code}": 1}
                if response.status_code == 200:
                    found = faults(response, code, parameters.get("orientation", 0))
                totals.update(["maps", *found, *["faulty"] * bool(found)])
                if found:
                    print(code, name, found, flush=True)
    print(dict(totals))


if __name__ == "__main__":
    main(sys.argv[1:])
