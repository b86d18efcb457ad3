"""Many tiles at once: seeding, exporting and packages. It knows neither Flask nor click."""
