"""Solving for a period's decision, and the lazy sequence of all its feasible ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.effort import solve_for_decision
from relaxations.forms.stages.periods.failures import UNBOUNDED, broken_rule, period_failure
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.policy import StagePolicy
from relaxations.forms.stages.periods.prices import explained
from relaxations.forms.stages.periods.state import StageState, columns_of
from relaxations.problems.problem import is_finite
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.errors import InputError, ModelError, TooLargeError
from relaxations.solver.options import INFEASIBLE, UNPROVED
from relaxations.solver.program import Answer

_BOXES = (10.0, 1e3, 1e6)
_COUNT = 2**62


def settle(
    model: Model, t: int, state: StageState, chain: Chain, budget: Budget = UNLIMITED, **how: bool
) -> Answer:
    """A solution of a chain from a state. What it would carry on without limit gets a box."""
    program = chain.program()
    answer = solve_for_decision(chain.scaled(program), budget, **how)
    for box in _BOXES if (status := answer.status) == UNBOUNDED else ():
        lower, upper = program.lower.copy(), program.upper.copy()
        size = chain.periods[0].box(box, state.before.vector())
        for carried in filter(len, map(chain.outgoing, range(len(chain.periods)))):
            lower[carried], upper[carried] = np.clip([-size, size], lower[carried], upper[carried])
        answer = solve_for_decision(
            chain.scaled(replace(program, lower=lower, upper=upper)), budget, **how
        )
        if answer.x is not None:
            break
    if answer.x is None:
        raise period_failure(model, t, state, status, write=len(chain.periods) == 1)
    return answer


def decide(
    model: Model, t: int, state: StageState, chain: Chain, budget: Budget = UNLIMITED
) -> Named:
    """The first period of a chain's solution."""
    period = chain.periods[0]
    for careful in (False, True):  # A switch that is nearly off can let much through a big-M row.
        x = settle(model, t, state, chain, budget, careful=careful).x
        assert x is not None
        if period.allows(columns := period.tidy(x[chain.places[0]])):
            return model.decision(period, columns)
    raise period_failure(model, t, state, UNPROVED, write=len(chain.periods) == 1)


def completed(model: Model, t: int, state: StageState, values: Mapping[str, Any]) -> Named | None:
    """The decision that has these values and is cheapest now, or None if none has them."""
    period = model.period(t, state.arrival)
    if isinstance(values, Named) and values.names.flat == period.names.flat:
        return values if period.allows(columns_of(state, values)) else None
    try:
        given = period.names.given(values)
    except KeyError as error:
        raise ModelError(
            f"Period {t} has no variable or index {error}. Its variables are "
            f"{', '.join(dict.fromkeys(name for name, _ in period.names.labels))}."
        ) from None
    if not all(map(is_finite, given.values())):
        return None
    columns = np.append(state.before.vector(), np.zeros(len(period.names.flat)))
    places = period.carried + np.array(list(given), dtype=np.intp)
    columns[places] = numbers = np.array(list(given.values()), dtype=float)
    held = places if len(given) < len(period.names.flat) else None
    if held is not None:
        chain = Chain([period], state.before.vector())
        chain.lower[places] = chain.upper[places] = period.tidy(columns)[places]
        answer = solve_for_decision(chain.scaled(chain.program()), careful=True)
        if answer.x is None:
            if answer.status == INFEASIBLE:
                return None
            raise period_failure(model, t, state, answer.status)
        columns = period.tidy(answer.x)
        columns[places] = numbers
    if not period.allows(columns):
        return None
    return explained(model, t, state, model.decision(period, columns), held=held)


def as_decision(model: Model, t: int, state: StageState, action: object) -> Named:
    """An action as `step` takes it: a decision, or a mapping that settles one."""
    if isinstance(action, Named) and action.names.flat == model.period(t, state.arrival).names.flat:
        is_made_here = action.origin is not None and action.origin.state == state
        return action if is_made_here else explained(model, t, state, action)
    decision = completed(model, t, state, action) if isinstance(action, Mapping) else None
    if decision is None:
        raise InputError(
            f"{action!r} is not a feasible decision at t={t}, with {state}. "
            + Decisions(model, t, state).why_not(action)
        )
    return decision


class Decisions(Sequence[Named]):
    """A period's feasible decisions. Number `i` is the best at prices that `i` seeds.

    The prices are on the values carried on, since nothing else about a decision bears on the
    future. `in` tests a decision, or a dict of some of its values.
    """

    def __init__(self, model: Model, t: int, state: StageState, problem: object = None) -> None:
        self._model, self._t, self._state = model, t, state
        self._problem = problem  # The model does not keep it alive.

    def __len__(self) -> int:
        return _COUNT

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[number] for number in range(_COUNT)[index]]
        model, t, state = self._model, self._t, self._state
        rng = np.random.default_rng(range(_COUNT)[index])
        period = model.period(t, state.arrival)
        chain = Chain([period], state.before.vector())
        costs = np.abs(chain.cost * period.units)[chain.cost != 0]
        units = period.units[period.outgoing]
        scale = rng.choice(costs) if len(costs) else 1.0
        chain.cost[period.outgoing] += 2 * scale * rng.standard_normal(len(units)) / units
        return explained(model, t, state, decide(model, t, state, chain))

    def __contains__(self, action: object) -> bool:
        if not isinstance(action, Mapping):
            return False
        return completed(self._model, self._t, self._state, action) is not None

    def why_not(self, action: object) -> str:
        cure = "Give a dict of some variables' values that the period's constraints allow."
        names = self._model.period(self._t, self._state.arrival).names
        given = names.given(action) if isinstance(action, Mapping) else {}
        if not given or not all(map(is_finite, given.values())):
            return cure
        numbers = {place: float(value) for place, value in given.items()}
        return f"{broken_rule(self._model, self._t, self._state, numbers)} {cure}".lstrip()

    def standing_for(self, action: object) -> object:
        """The decision that a feasible dict of values settles. Anything else stays as it is."""
        if isinstance(action, Named) or not isinstance(action, Mapping):
            return action
        decision = completed(self._model, self._t, self._state, action)
        return action if decision is None else decision

    def with_prices_of(self, policy: object, action: Named) -> Named:
        """The action with a fitted policy's prices, or else those of the period alone."""
        outlook = policy.outlook if isinstance(policy, StagePolicy) else None
        return explained(self._model, self._t, self._state, action, outlook)

    def __iter__(self) -> Iterator[Named]:
        raise TooLargeError(
            "A StageProblem's decisions cannot be listed. Take some by their numbers, or make one "
            "with problem.decision(t, state, values)."
        )

    def __repr__(self) -> str:
        return f"<the feasible decisions of period {self._t}>"
