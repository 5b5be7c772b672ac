"""Time schemes. They advance a state and record nothing."""
