"""Whether a backend draws, and draws in the right place. docs/internals/check.md says how."""
