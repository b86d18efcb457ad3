"""The current set of collections, its refresh and its snapshots."""
