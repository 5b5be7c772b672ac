"""`jmgtlab reproduce`: the notebooks through papermill, and their checks in one report."""
