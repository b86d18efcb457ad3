"""Tiles in files: archives, and the caches of other products."""
