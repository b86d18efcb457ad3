"""One blueprint a family of resources."""
