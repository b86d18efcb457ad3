"""OSGeo TMS: version 1.0 and its first draft."""
