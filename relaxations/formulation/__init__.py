"""Inner problems that the user formulates in Pyomo, and the penalties that keep them linear."""

from relaxations.formulation.oracle import PyomoOracle
from relaxations.formulation.penalty import LinearPenalty

__all__ = ["LinearPenalty", "PyomoOracle"]
