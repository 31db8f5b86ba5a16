"""A period's state, decision and prices, as the columns of an episode's row."""

from contextlib import suppress
from functools import partial

from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.state import StageState
from relaxations.runtime.columns import Columns, flattened
from relaxations.runtime.errors import ModelError, SolverError
from relaxations.runtime.results import Row, plain

_OWN = ("episode", "t", "objective", "seen", "node")


def columns_of_step(state: StageState, decision: Named) -> Columns:
    known: Row = {"node": state.node} if state.name else {}
    known |= {f"before.{name}": value for name, value in state.before.items()}
    known |= dict(flattened("seen", state.seen))
    names = [*map(_column, decision)]
    variables = [*dict.fromkeys([*(names[n] for n in decision.names.leading), *names])]
    action = dict(zip(names, decision.numbers, strict=True))
    return Columns(known, action, variables, partial(_explanation, decision))


def _explanation(decision: Named) -> Row:
    """Where the problem has changed since, or a period has no prices, the rest of a row stays."""
    row: Row = {}
    with suppress(ModelError, SolverError):
        if decision.origin and decision.names.expressions:
            row |= {_column(name): plain(one) for name, one in decision.origin.expressions.items()}
        duals, marginals = decision.duals, decision.marginals
        row |= {f"duals.{name}": value for name, value in duals.items()}
        row |= {f"marginals.{name}": value for name, value in marginals.items()}
        row["prices.includes_future"] = duals.includes_future
        row["prices.integers_fixed"] = duals.integers_fixed
    return row


def _column(variable: str) -> str:
    return f"action.{variable}" if variable in _OWN else variable
