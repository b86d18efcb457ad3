"""A small legacy WMS, so that the facade can be tried with no other server."""

from facade.demo.process import legacy_server
from facade.demo.wms import create_legacy_app

__all__ = ["create_legacy_app", "legacy_server"]
