"""What answers in place of MapServer and MapCache where those are not installed.

It is the demo's WMS with the layers of tests/support/places.py, more CRSs, and tiles. It shows
nothing about the real servers: a test of what they do is marked `real_servers`.
"""

from facade.demo.capabilities import exception_report
from facade.demo.wms import ServiceError
from tests.support.builtin import tiles, wms
from tests.support.servers import Addresses
from tests.support.standin import Reply, StandIn


class BuiltInServers(Addresses, StandIn):
    """A context manager, with the addresses and the log of requests that `MapServers` has."""

    def __init__(self):
        super().__init__(self._answer)

    def _answer(self, request):
        if request.path.startswith("/mapcache/"):
            return tiles.answer(request, self.url)
        if request.path not in ("/wms", "/basic"):
            return None
        query = wms.Query(request)
        try:
            return wms.answer(query, self.url + request.path)
        except ServiceError as error:
            return Reply(*exception_report(str(error), error.code, query.version))
