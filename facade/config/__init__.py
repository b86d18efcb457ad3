"""Validated settings."""

from facade.config.backend import BackendSettings, LayerSettings
from facade.config.loading import load_settings, parse_settings
from facade.config.settings import CacheSettings, LimitSettings, Settings

__all__ = [
    "BackendSettings",
    "CacheSettings",
    "LayerSettings",
    "LimitSettings",
    "Settings",
    "load_settings",
    "parse_settings",
]
