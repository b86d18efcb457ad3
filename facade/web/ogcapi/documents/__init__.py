"""The JSON documents that describe collections and tilesets."""
