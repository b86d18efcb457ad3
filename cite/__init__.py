"""OGC's own test suites, run against the facade. Once fetched, they reach loopback only."""
