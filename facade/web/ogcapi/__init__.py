"""OGC API - Maps, Tiles and Common: parameters, views, documents, OpenAPI and HTML pages."""
