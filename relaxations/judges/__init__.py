"""Independent judges of a problem: its exact solution, and the check of its contract."""
