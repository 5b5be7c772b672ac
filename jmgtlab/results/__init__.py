"""Recording a run, and the dataset that holds it. Opening a result never loads the solver."""
