"""The dashboard. The web server never loads the solver: that lives in worker processes."""
