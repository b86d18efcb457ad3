"""Coordinate systems, viewports and grids. Coordinates here are always east, north. No I/O."""
