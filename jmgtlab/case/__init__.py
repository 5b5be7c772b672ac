"""What a user states: validated, frozen and serialisable."""
