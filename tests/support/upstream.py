"""A request that a backend received."""

from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlsplit


@dataclass(frozen=True)
class UpstreamRequest:
    target: str
    headers: dict = field(default_factory=dict)
    client_port: int | None = None  # Equal for requests on one connection.
    body: bytes = b""

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def query(self):
        """The parameters, with their names in upper case."""
        pairs = parse_qsl(urlsplit(self.target).query, keep_blank_values=True)
        return {name.upper(): value for name, value in pairs}

    @property
    def operation(self):
        """The REQUEST parameter, or what it would be for a RESTful WMTS or TMS path."""
        if "REQUEST" in self.query:
            return self.query["REQUEST"]
        if self.path.endswith((".png", ".jpg", ".jpeg", ".mvt", ".pbf")):
            return "GetTile"
        return "GetFeatureInfo" if self.path[-1].isdigit() and self._is_wmts else "GetCapabilities"

    @property
    def _is_wmts(self):
        return "/wmts/" in self.path


def only(operation, requests):
    """Those with this operation, in any letter case; all for None."""
    return [r for r in requests if operation is None or r.operation.lower() == operation.lower()]
