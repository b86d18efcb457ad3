"""Talking to the legacy servers: one package a protocol, over one HTTP client."""
