"""One module a protocol, over one HTTP client."""
