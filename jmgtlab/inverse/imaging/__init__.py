"""Recovering a map of the medium from measured harmonics."""
