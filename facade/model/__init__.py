"""Layers, styles and dimensions, as frozen values."""
