"""Recording a run into a dataset. Reading one is `results`, which needs neither steppers nor DOLFINx."""
