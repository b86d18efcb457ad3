"""From a WMS or WMTS request to the URL of the same thing in the OGC API."""
