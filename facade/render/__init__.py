"""From a request to a picture, with the least work."""
