"""Who still uses the old service, and whether they would notice the switch."""
