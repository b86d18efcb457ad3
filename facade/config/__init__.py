"""Validated settings."""

from facade.config.loading import load_settings, parse_settings
from facade.config.schema import (
    BackendSettings,
    CacheSettings,
    LayerSettings,
    LimitSettings,
    Settings,
)

__all__ = [
    "BackendSettings",
    "CacheSettings",
    "LayerSettings",
    "LimitSettings",
    "Settings",
    "load_settings",
    "parse_settings",
]
