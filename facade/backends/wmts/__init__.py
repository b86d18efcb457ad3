"""WMTS 1.0, KVP and RESTful."""
