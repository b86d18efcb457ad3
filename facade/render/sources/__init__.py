"""Planning the requests to one backend: a WMS, or a server of ready tiles."""
