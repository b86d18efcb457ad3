"""Leaving the old service: importing its settings, who uses it, and what they would notice."""
