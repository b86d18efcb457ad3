"""HTTP to a backend: the client, its limits and credentials, and checking replies."""
