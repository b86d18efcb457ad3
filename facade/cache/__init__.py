"""The tile cache: one module a store."""
