"""Designing an array's drive, or a lens, for several foci and quiet places."""
