"""What a test has of either GeoServer: an address that records its requests."""

import os
from base64 import b64encode

import requests

from tests.support.standin import StandIn
from tests.support.system import PATIENCE

LOGIN = tuple(os.environ.get("GEOSERVER_LOGIN", "admin:geoserver").split(":", 1))
LOGGED_IN = {"Authorization": f"Basic {b64encode(':'.join(LOGIN).encode()).decode()}"}


class Front(StandIn):
    """GeoServer at /geoserver. `edits` are pairs of texts to replace in its documents.

    A subclass has `answer`, and `publish`, `limit_memory` and `empty_cache`, which hold until exit.
    """

    def __init__(self):
        super().__init__(self.usual)
        self.edits = []
        self.delays = {}  # Seconds of silence, by operation.

    def settings(self, *protocols, at="", **settings):
        """Settings with these services as the backend `a`. `at` is `/demo` for the workspace's."""
        paths = {
            "wms": "wms",
            "wmts": "gwc/service/wmts",
            "rest": "gwc/service/wmts/rest/WMTSCapabilities.xml",
        }
        root = f"{self.url}/geoserver{at}"
        urls = {name.replace("rest", "wmts"): f"{root}/{paths[name]}" for name in protocols}
        return {"backends": {"a": urls | settings}}

    def get(self, target, headers=None):
        """The server's own answer, as a client without the facade gets it."""
        return requests.get(f"{self.url}/geoserver{target}", headers=headers, timeout=PATIENCE)

    def usual(self, request):
        if not request.path.startswith("/geoserver/"):
            return None
        reply = self.answer(request)
        if "xml" in reply.content_type:
            text = reply.body if isinstance(reply.body, str) else reply.body.decode()
            for old, new in self.edits:
                text = text.replace(old, new)
            reply.body = text
        reply.delay = self.delays.get(request.operation, 0)
        return reply
