"""Whether a backend draws, and draws in the right place. docs/check.md explains the method."""
