"""Planning the requests for a layer: to a WMS, for a backend's tiles, or for our own tiles."""
