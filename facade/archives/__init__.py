"""Files of tiles that a GIS opens: one module a format."""
