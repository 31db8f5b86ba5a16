"""How to state in linear rows what a model has stated otherwise."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

SPACED = "Write it as a step times an integer variable, or as a choice among 0-1 variables"


def cure_for_kind(model: Any, kind: type) -> str:
    """For a kind of component that HiGHS does not take."""
    if kind is pyo.SOSConstraint:
        if pyo.Piecewise in model.collect_ctypes(active=True):
            return 'Piecewise makes those by default: give it pw_repn="INC" or pw_repn="DCC"'
        return (
            "Give each of its variables a 0-1 switch, x <= most * on, and limit the switches. "
            'For a Piecewise, use pw_repn="INC"'
        )
    if kind is pyo.LogicalConstraint:
        return 'In build(), apply TransformationFactory("core.logical_to_linear")'
    if kind.__name__.startswith("Disjunct"):
        return 'In build(), apply TransformationFactory("gdp.bigm") or "gdp.hull"'
    return "Transform it to linear constraints in build()"


def cure_for_term(expression: Any) -> str:
    """For the part of an expression that is not linear."""
    names = set(_operations(expression))
    if "abs" in names:
        return (
            "For abs(e), add a variable d with the two rows d >= e and d >= -e, and use d. That is "
            "exact where a smaller d is better; elsewhere it needs a 0-1 variable for the sign"
        )
    if names & {"max", "min", "Expr_if"}:
        return (
            "For the larger of a and b, add a variable d with the two rows d >= a and d >= b. That "
            "is exact where a smaller d is better; any other choice needs a 0-1 variable"
        )
    if names <= {"sum", "prod", "mon", "neg", "pow"}:
        return (
            "A quadratic or other product of variables is not taken. Replace a convex cost by a "
            "variable that lies above some of its tangents, which keeps the bound valid. Replace "
            "on * x, where on is 0-1 and x is from 0 to most, by z with z <= x, z <= most * on, "
            "z >= 0 and z >= x - most * (1 - on)"
        )
    return (
        'Replace the curve by a Piecewise with pw_repn="INC" that errs on the favourable side, or '
        "by a 0-1 variable for each value of its argument"
    )


def _operations(expression: Any) -> Iterator[str]:
    if pyo.is_potentially_variable(expression) and expression.is_expression_type():
        if not expression.is_named_expression_type():
            yield expression.getname()
        for part in expression.args:
            yield from _operations(part)
