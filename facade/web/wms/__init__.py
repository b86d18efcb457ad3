"""The /wms endpoint, for clients of WMS 1.1.1 and 1.3.0."""
