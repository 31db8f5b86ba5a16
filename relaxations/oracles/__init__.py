"""Solvers of inner problems, behind the one interface `BoundOracle`."""
