"""Talking to the legacy servers, with one package a protocol, and reading files of tiles."""
