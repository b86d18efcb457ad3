"""The versions of WMS that are served, and which of them a request is in."""

import re

from facade.web.kvp import Kvp

WMS_111, WMS_130 = "1.1.1", "1.3.0"
_VERSION = re.compile(r"(\d{1,3})\.(\d{1,3})(?:\.\d{1,3})?", re.ASCII)


def stated_version(kvp: Kvp) -> str | None:
    """The version by WMS's negotiation: our highest that is not above the client's, if any is."""
    match = _VERSION.fullmatch((kvp.get("version") or kvp.get("wmtver")).strip())
    return match and (WMS_130 if (int(match[1]), int(match[2])) >= (1, 3) else WMS_111)


def version_of(kvp: Kvp) -> str:
    """The stated version, or else the one that the parameters' names suggest."""
    return stated_version(kvp) or (WMS_111 if "srs" in kvp else WMS_130)
