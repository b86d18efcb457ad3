"""Reading the requests of WMTS 1.0 clients."""
