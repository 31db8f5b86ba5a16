"""Testing a user's problem and penalty against the contract."""

from relaxations.check.findings import CheckReport, Finding
from relaxations.check.problem import check_problem

__all__ = ["CheckReport", "Finding", "check_problem"]
