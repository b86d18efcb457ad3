"""The benchmark, the soak and the survey of projections. All run on loopback only."""
