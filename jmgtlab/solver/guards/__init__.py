"""What stops a run or warns of it: before it starts, as it steps, and from its result."""
