"""GeoServer and its GeoWebCache, with the layers of `catalog`: a real one, or a stand-in."""
