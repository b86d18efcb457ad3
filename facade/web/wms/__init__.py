"""The door for WMS clients, and the way from their URLs to those of the OGC API."""
