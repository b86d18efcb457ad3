"""The /tms endpoint, for clients of OSGeo's Tile Map Service."""
