"""What lies behind a decision: its duals, marginals and named expressions, found when asked for."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.compiler import Compiler
from relaxations.forms.stages.periods.effort import solve_for_decision
from relaxations.forms.stages.periods.model import Model, compiled
from relaxations.forms.stages.periods.named import Named, Prices
from relaxations.forms.stages.periods.period import Period
from relaxations.forms.stages.periods.state import StageState, columns_of
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, ModelError, SolverError
from relaxations.runtime.snapshots import current
from relaxations.solver.scaling import Scaled

_CHANGED = (
    "The problem has changed since this decision was made. Read its duals, marginals and "
    "expressions before you change the problem, or decide again."
)


class Sensitivity(NamedTuple):
    """An LP's solution, and the slopes of its cost in each row's limits and each fixed column."""

    x: Floats
    duals: Floats
    reduced_costs: Floats
    integers_fixed: bool


#: That of a program which begins with a decision's period, given that period's columns.
Outlook = Callable[[int, StageState, Floats], Sensitivity | None]


def sensitivity(scaled: Scaled, opening: Floats) -> Sensitivity | None:
    """With the integers fixed: as in the `opening` columns, and the later ones at their best."""
    program = scaled.program
    lower, upper, integer = program.lower.copy(), program.upper.copy(), program.integer
    fixed = replace(program, lower=lower, upper=upper)
    first = np.flatnonzero(integer[: len(opening)])
    lower[first] = upper[first] = opening[first]
    if integer[len(opening) :].any():
        if (x := solve_for_decision(Scaled(fixed)).x) is None:
            return None
        lower[integer] = upper[integer] = x[integer].round()
    answer = solve_for_decision(Scaled(replace(fixed, integer=np.zeros_like(integer))))
    if answer.x is None or answer.duals is None:
        return None
    reduced_costs = (program.cost - program.matrix.T @ answer.duals) / scaled.units
    duals = answer.duals * scaled.factors
    return Sensitivity(answer.x * scaled.units, duals, reduced_costs, bool(integer.any()))


def explained(
    model: Model,
    t: int,
    state: StageState,
    action: Named,
    outlook: Outlook | None = None,
    held: Iterable[int] | None = None,
) -> Named:
    """The action, able to tell its prices.

    Without an `outlook` they are those of the period alone, in which the columns `held` stay as
    they are. By default those are the ones carried on.
    """
    decided = Named(action.names, action.numbers)
    return Named(action.names, action.numbers, _Origin(model, t, state, decided, outlook, held))


class _Origin:
    def __init__(
        self,
        model: Model,
        t: int,
        state: StageState,
        action: Named,
        outlook: Outlook | None,
        held: Iterable[int] | None,
    ) -> None:
        self.state: StageState | None = state
        self._model, self._t, self._action = model, t, action
        self._outlook, self._held = outlook, held
        self._problem = model.source.problem  # The model does not keep it alive.

    def __getstate__(self) -> dict[str, Any]:
        """Only what has been read, so that neither the problem nor its fit goes along."""
        read = vars(self).keys() & {"prices", "expressions"}
        return {"state": None} | {name: vars(self)[name] for name in sorted(read)}

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @cached_property
    def prices(self) -> tuple[Prices, Prices]:
        state, compiler = self._where()
        model, columns = self._model, columns_of(state, self._action)
        period = model.period(self._t, state.arrival)
        layout = period.build.layout or compiler.layout(state.seen, period.build)
        if layout.size != len(period.program.row_lower):
            raise ModelError(_CHANGED)
        period.build.layout = layout
        ahead = self._outlook(self._t, state, columns) if self._outlook else None
        if not (found := ahead or self._alone(period, columns)):
            raise SolverError(
                f"Period {self._t} has no prices at {state}: with {self._action} its LP has no "
                "optimum. Give its variables bounds, and values that keep its constraints exactly."
            )
        duals = model.flip * layout.signs * found.duals[layout.rows] + 0.0
        marginals = model.flip * found.reduced_costs[: period.carried] + 0.0
        prices = partial(Prices, includes_future=bool(ahead), integers_fixed=found.integers_fixed)
        return prices(layout.names, duals.tolist()), prices(state.before.names, marginals.tolist())

    @cached_property
    def expressions(self) -> Named:
        state, compiler = self._where()
        return compiler.expressions(state.seen, columns_of(state, self._action))

    def _alone(self, period: Period, columns: Floats) -> Sensitivity | None:
        chain = Chain([period], columns[: period.carried])
        held = period.outgoing if self._held is None else list(self._held)
        chain.lower[held] = chain.upper[held] = period.tidy(columns)[held]
        return sensitivity(chain.scaled(chain.program()), columns)

    def _where(self) -> tuple[StageState, Compiler]:
        if (state := self.state) is None:
            raise InputError(
                "This action was pickled without its duals, marginals or expressions. Read them "
                "before it is pickled, or ask the policy again in this process."
            )
        model, problem = self._model, self._problem
        if problem is not None and (model.is_touched(problem) or compiled(problem) is not model):
            holds = model.holds(problem)
            current(problem, Model)
            if not holds:
                raise ModelError(_CHANGED)
        return state, model.compiler(self._t, state.node)
