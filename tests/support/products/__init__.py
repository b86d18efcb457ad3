"""Real servers of other makers, one module each. `programs/` runs in their own environments."""
