"""OGC API - Maps and OGC API - Tiles in front of WMS, WMTS and TMS servers.

The public Python names are `create_app`, `ConfigError` and `facade.wsgi.app`.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from facade.errors import ConfigError

if TYPE_CHECKING:
    from flask import Flask

__all__ = ["ConfigError", "create_app"]


def create_app(config: Mapping[str, Any] | str | os.PathLike[str] | None = None) -> "Flask":
    """The WSGI application, from settings or the path of a settings file.

    Without `config`, the file is `$FACADE_CONFIG`, or else `./backends.yaml`. Call this in each
    worker process: it starts threads that read the backends. Raises ConfigError.
    """
    # Imported late, as each command imports this package and most need less.
    from facade.cache.opening import open_store
    from facade.config import load_settings, parse_settings
    from facade.render.engine import Engine
    from facade.web.app import build_app

    settings = parse_settings(config) if isinstance(config, Mapping) else load_settings(config)
    open_store(settings.cache)  # It refuses a Redis of no use, which an engine would run without.
    engine = Engine(settings)
    try:
        return build_app(engine)
    except ConfigError:
        engine.close()
        raise
