"""The HTTP interface: one package a protocol, and beside them what all protocols share."""
