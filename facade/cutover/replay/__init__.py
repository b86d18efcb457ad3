"""Logged requests, sent to the old server and to the new one, and what differs for a client."""
