"""OGC API - Maps and OGC API - Tiles in front of WMS, WMTS and TMS servers."""
