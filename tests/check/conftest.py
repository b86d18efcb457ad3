"""`checked` runs `check` on MapServer or MapCache, behind a relay that can misbehave."""

import re
from dataclasses import dataclass, replace

import pytest


@dataclass
class Checked:
    code: int
    output: str

    def offset(self, compared):
        """The pixels in the first row that matches a pattern."""
        return float(re.search(rf"{compared}.*?([\d.]+) px", self.rows)[1])

    @property
    def rows(self):
        return self.output.partition("placement, in")[2]

    @property
    def remedy(self):
        """The lines of YAML."""
        return re.findall(r"^    (\w+: .*)", self.output, re.MULTILINE)


@pytest.fixture
def checked(command, relay):
    """Takes a backend's settings, and a function that rewrites or answers each picture request."""

    def run(fault=lambda request: None, **backend):
        def respond(request):
            changed = None if request.operation == "GetCapabilities" else fault(request)
            if isinstance(changed, str):
                return relay.forward(replace(request, target=changed))
            return changed

        relay.respond = respond
        relay.forget_requests()
        for kind in backend.keys() & {"wms", "wmts", "tms", "xyz"}:
            backend[kind] = relay.url_for(backend[kind])
        result = command({"backends": {"a": backend}}, "check")
        sent = len(relay.requests())
        assert sent < 60 and f"in {sent} requests" in result.output
        assert "127.0.0.1" not in result.output
        return Checked(result.exit_code, result.output)

    return run
