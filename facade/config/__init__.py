"""Validated settings."""

from facade.config.loading import load_settings, parse_settings
from facade.config.schema import BackendSettings, CacheSettings, LayerSettings, Limits, Settings

__all__ = [
    "BackendSettings",
    "CacheSettings",
    "LayerSettings",
    "Limits",
    "Settings",
    "load_settings",
    "parse_settings",
]
