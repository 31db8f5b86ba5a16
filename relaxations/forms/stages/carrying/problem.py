"""The same problem with independent noise: the memory is carried, and a shock moves it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from relaxations.forms.stages.periods.affine import AffinePeriod, affine_period
from relaxations.forms.stages.periods.model import Model, compiled
from relaxations.forms.stages.periods.named import Label
from relaxations.forms.stages.periods.noise import Arrival
from relaxations.forms.stages.periods.simulator import StageSimulator
from relaxations.forms.stages.periods.source import ONLY, Source, Written
from relaxations.forms.stages.periods.state import StageState
from relaxations.problems.horizon import is_endless
from relaxations.processes.linear import Linearised, LinearStep
from relaxations.processes.process import generator_of
from relaxations.processes.soundness import path_of
from relaxations.runtime.budget import Budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.numbers import numbers_in

_STARTS, _STRATA = 40, 32  # Of a long listing, a pass solves the middle of each stratum.
_WIDEST = 48  # Numbers in a memory: a year of months for four series. Cuts in more learn slowly.


class Carrying(StageSimulator):
    """It sees those entries of a period's shock that vary."""

    def __init__(self, model: Model, linear: Linearised, periods: list[AffinePeriod]) -> None:
        self.horizon, self.sense = model.horizon, "min"
        self.linear, self._periods, self._names = linear, periods, model.carried.names.flat
        self._remembered = [f"memory {k}" for k in range(linear.width)]
        first = [*model.carried.first, *linear.numbers(linear.process.start()).tolist()]
        self.carried = dict(zip([*self._names, *self._remembered], first, strict=True))

    @classmethod
    def of(cls, model: Model, budget: Budget, *, forgetful: bool = False) -> "Carrying | None":
        """None unless the noise moves only right-hand sides and bounds.

        The process must also seem affine, unless this one is `forgetful`, and only like it.
        """
        periods = []
        for t in budget.watch(range(model.periods)):
            if not ((period := affine_period(model, t)) and period.moves_only_limits):
                return None
            periods.append(period)
        if forgetful:
            return cls(model, Linearised(model.process, model, 0), periods)
        linear = Linearised.of(model.process, model, _WIDEST)
        if linear and all(linear.step(t).is_affine for t in budget.watch(range(model.periods))):
            return cls(model, linear, periods)
        return None

    def later_starts(self) -> list[Floats]:
        """Those of a history's later episodes, where a fitted process brings its memory along."""
        process, first = self.linear.process, list(self.carried.values())[: len(self._names)]
        if is_endless(self) or not process.is_continuous:
            return []
        length = len(self._periods)
        ends = path_of(process, _STARTS * length, 0)[length - 1 :: length]
        return [np.append(first, self.linear.numbers(memory)) for _, memory in ends]

    def noise(self, t: int) -> Sequence[tuple[Any, float]] | None:
        step = self.linear.step(t)
        if self._is_thinned(step):
            return [(self.shock(t, k / _STRATA), 1 / _STRATA) for k in range(_STRATA)]
        shocks = [tuple(shock[step.varies].tolist()) for shock in step.shocks]
        return step.listed and list(zip(shocks, step.listed[0].tolist(), strict=True))

    def _is_thinned(self, step: LinearStep) -> bool:
        return step.listed is not None and len(step.shocks) > _STRATA * (
            3 if self.linear.width else 1
        )

    def draw(self, t: int, rng: np.random.Generator) -> Any:
        step = self.linear.step(t)
        return tuple(step.drawn(rng)[step.varies].tolist())

    def shock(self, t: int, luck: float) -> Any:
        """What it sees where the real problem has this luck. That has exactly its own law."""
        step = self.linear.step(t)
        if not step.listed:
            return self.draw(t, generator_of(luck))
        luck = (int(luck * _STRATA) + 0.5) / _STRATA if self._is_thinned(step) else luck
        return tuple(step.listed_shock(luck)[step.varies].tolist())

    def state_like(self, t: int, state: StageState) -> StageState:
        """Where it is forgetful, its own state for one of the real problem's."""
        shock = np.array(numbers_in(state.seen), dtype=float)[self.linear.step(t).varies[:, 0]]
        return compiled(self).state(state.before.numbers, Arrival(ONLY, tuple(shock.tolist())))

    def _source(self) -> Source:
        return _Source(self, is_drawn=True)

    def stage(self, model: Any, t: int, before: Mapping[str, Any], shock: Sequence[Any]) -> None:
        affine, step = self._periods[t % len(self._periods)], self.linear.step(t)
        model.rows = pyo.ConstraintList()
        seen = _add_process(model, step, [before[name] for name in self._remembered], shock)
        _add_period(model, affine, [before[name] for name in self._names], seen)

    def variables(self, model: Any, t: int) -> list[tuple[Label, Label | None, Any]]:
        period = self._periods[t % len(self._periods)].period
        carried = dict(zip((period.outgoing - period.carried).tolist(), self._names, strict=False))
        own = (
            ((name, None), (carried[k], None) if k in carried else None, model.own[k])
            for k, name in enumerate(period.names.flat)
        )
        memory = zip(self._remembered, model.memory.values(), strict=True)
        return [
            *own,
            *(((f"seen {k}", None), None, one) for k, one in model.seen.items()),
            *(((name, None), (name, None), one) for name, one in memory),
        ]


class _Source(Written):
    is_fixed = True  # The real problem is the one that may change.

    def variables(self, model: Any, t: int, node: str) -> list[tuple[Label, Label | None, Any]]:
        return self._problem.variables(model, t)  # type: ignore[no-any-return]


def _add_process(model: Any, step: LinearStep, memory: list[Any], shock: Sequence[Any]) -> Any:
    """Variables for what is seen and for the next memory."""
    weights = step.shocks[0].astype(object)
    weights[step.varies] = np.fromiter(shock, object, len(shock))
    model.seen, model.memory = pyo.Var(range(len(weights))), pyo.Var(range(len(memory)))
    seen, known = list(model.seen.values()), [1.0, *memory]
    for variable, row in zip(seen, weights, strict=True):
        model.rows.add(variable == _dot(row, known))
    for variable, row in zip(model.memory.values(), step.update, strict=True):
        model.rows.add(variable == _dot(row.tolist(), [*known, *seen]))
    return seen


def _add_period(model: Any, affine: AffinePeriod, carried: list[Any], seen: list[Any]) -> None:
    """The period's own variables, rows and cost, with limits that follow what is seen."""
    program, slopes, centre, first = (
        affine.period.program,
        affine.slopes,
        affine.centre,
        len(carried),
    )
    model.own = pyo.Var(range(len(program.cost) - first))
    columns, matrix = [*carried, *model.own.values()], program.matrix.tocsr()
    model.nothing = pyo.Expression(expr=0)  # It lets Pyomo take a row with no variable.

    def limit(body: Any, low: float, high: float, down: Any, up: Any) -> None:
        body = body + model.nothing
        if (down == up).all() and (low > -np.inf or high < np.inf):
            ends = (_finite(end - up @ centre, end) for end in (low, high))
            model.rows.add((next(ends), body - _dot(up, seen), next(ends)))
        elif (down != up).any():
            limit(body, low, np.inf, down, down)
            limit(body, -np.inf, high, up, up)

    for k, (low, high) in enumerate(zip(*program.limits[:2], strict=True)):
        row = slice(*matrix.indptr[k : k + 2])
        body = _dot(matrix.data[row], [columns[j] for j in matrix.indices[row]])
        limit(body, low, high, slopes["row_lower"][k], slopes["row_upper"][k])
    for j, variable in enumerate(model.own.values(), first):
        down, up = slopes["lower"][j], slopes["upper"][j]
        low, high = program.lower[j], program.upper[j]
        variable.domain = pyo.Integers if program.integer[j] else pyo.Reals
        variable.bounds = None if down.any() else _finite(low), None if up.any() else _finite(high)
        limit(variable, low if down.any() else -np.inf, high if up.any() else np.inf, down, up)
    (moves,) = slopes["constant"]
    cost = _dot(program.cost, columns) + _dot(moves, seen)
    model.cost = pyo.Objective(expr=cost + float(program.constant - moves @ centre))


def _dot(weights: Any, terms: Sequence[Any]) -> Any:
    pairs = zip(np.asarray(weights).tolist(), terms, strict=True)
    return sum(weight * term for weight, term in pairs if type(weight) is not float or weight)


def _finite(limit: float, size: float = 0.0) -> float | None:
    """What is mere rounding of a number of some size is 0: it would spoil the choice of units."""
    return float(limit * (abs(limit) > 1e-9 * abs(size))) if np.isfinite(limit) else None
