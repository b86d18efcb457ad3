"""WMTS 1.0, by KVP and RESTful."""
