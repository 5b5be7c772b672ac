"""The solver processes, and the jobs that a page gives them."""
