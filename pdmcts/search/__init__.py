"""Primal-Dual Monte Carlo tree search. It knows `BoundOracle`, and nothing of solvers."""
