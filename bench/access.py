"""What `access` adds to a cached tile.

All cases are served at the same time, by a facade each, so that the machine's noise hits them
alike. A second facade without `access` shows how much of it is left.
"""

import json
import math
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle, islice, product
from pathlib import Path
from statistics import median

from bench.measuring import measure
from tests.support.facades import running_facade
from tests.support.provider import Provider

ROUNDS, REQUESTS = 5, 2000
KEY = "0123456789abcdef0123456789abcdef"
_TILE = "/collections/countries/map/tiles/WebMercatorQuad/{}/{}/{}?f=png"
_FEW = [_TILE.format(8, row, col) for row, col in product(range(80, 88), range(128, 136))]
# More than a worker remembers by their URLs.
_MANY = [_TILE.format(11, row, col) for row, col in product(range(640, 696), range(1024, 1080))]
_ON_THE_EDGE = [_TILE.format(8, row, 127) for row in range(76, 92)]


def _area(folder):
    """An outline of 10,000 points whose west side runs through the tiles on the edge."""
    ring = [[-0.7 + 0.2 * math.sin(step / 20), 45 + step * 15 / 10_000] for step in range(10_000)]
    ring += [[30, 60], [30, 45], ring[0]]
    (path := folder / "area.geojson").write_text(
        json.dumps({"type": "Polygon", "coordinates": [ring]})
    )
    return path


def _ratios(cases, paths, count):
    """For each case, the median of its time over that of the first; and the first's own time."""

    def cost(case):
        facade, query, headers = case
        asked = [path + query for path in islice(cycle(paths), count)]
        return measure(facade.process.pid, facade.port, asked, headers).milliseconds

    with ThreadPoolExecutor(len(cases)) as pool:
        _, *rounds = (list(pool.map(cost, cases.values())) for _ in range(ROUNDS + 1))
    ratios = {name: median(r[place] / r[0] for r in rounds) for place, name in enumerate(cases)}
    return ratios, median(each[0] for each in rounds)


def access_rows(servers):
    with ExitStack() as stack:
        provider = stack.enter_context(Provider())
        provider.publish("rsa", "RS256")
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        plain = {"backends": {"wms": {"wms": servers.wms}}, "cache": {"dir": folder}}

        def started(**rule):
            access = {
                "keys": {"desk": {"key": KEY, "roles": "staff"}},
                "oidc": provider.settings,
                "rules": {"roles": "staff", **rule},
            }
            settings = plain | {"access": access} if rule else plain
            return stack.enter_context(running_facade(settings, workers=1))

        token = provider.token(["staff"], key="rsa", exp=2**31, profile="x" * 500)
        with_key, with_token = {"X-API-Key": KEY}, {"Authorization": f"Bearer {token}"}
        cases = {
            "without access": (started(), "", {}),
            "without access, again": (started(), "", {}),
            "with a key in a header": (started(collections="*"), "", with_key),
            "with a key in the address": (started(collections="*"), f"&api_key={KEY}", {}),
            f"with a token of {len(token):,} bytes": (started(collections="*"), "", with_token),
            "inside a key's area": (started(collections="*", area=_area(folder)), "", with_key),
        }
        for title, paths in (("One of 64 tiles", _FEW), (f"One of {len(_MANY):,} tiles", _MANY)):
            ratios, milliseconds = _ratios(cases, paths, max(REQUESTS, len(paths)))
            yield f"{title}, without access", f"{milliseconds:.2f} ms"
            for name, ratio in list(ratios.items())[1:]:
                yield f"{title}, {name}", f"{ratio:.2f} times that"
        facade, _, headers = cases["inside a key's area"]
        plain_facade = cases["without access"][0]
        measure(plain_facade.process.pid, plain_facade.port, _ON_THE_EDGE)
        for title, paths in (
            ("cut for the first time", _ON_THE_EDGE),
            ("again", _ON_THE_EDGE * 50),
        ):
            cost = measure(facade.process.pid, facade.port, paths, headers)
            yield f"A stored tile on the area's edge, {title}", f"{cost.milliseconds:.1f} ms"
