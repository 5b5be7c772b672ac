"""Many runs as one labelled dataset, and what to compare them with."""
