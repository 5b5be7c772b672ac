"""From a case to its dataset: choosing the scheme, stepping, watching and checkpointing."""
