"""Solving a network with HiGHS: whole, or on a few arcs with proof that the rest cannot matter.

Scores are signed, so that larger is better. An infeasible problem scores minus infinity, and a
solve that stopped before it proved anything, plus infinity.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxations.networks.contraction import contract
from relaxations.networks.flow_model import flow_model
from relaxations.networks.network import Network, Searched, actions_of
from relaxations.networks.pricing import Priced, Pricing
from relaxations.oracles.contract import Solution
from relaxations.problems.problem import sign
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Flags, Floats
from relaxations.runtime.errors import SolverError
from relaxations.solver.options import GAP_LIMIT, INFEASIBLE, OPTIMAL, TIME_LIMIT
from relaxations.solver.pyomo_models import PYOMO, compile_model, failure
from relaxations.solver.solving import Solver

_SECONDS_AN_ARC = 1e-5  # About the least that Pyomo takes to write and compile one.
_SECONDS_A_SEARCH = 0.02  # A network's own search cannot be stopped, and may take this long.


class _Result(NamedTuple):
    """One solve. `score` bounds its optimum, and `prices` are an LP's duals of the side rows."""

    status: str
    score: float
    flow: Floats | None = None
    prices: Floats | None = None


class _Restriction:
    """One inner problem, whose solves must end when `time.perf_counter()` reads `deadline`."""

    def __init__(
        self, network: Network, solver: Solver, scenario: Scenario, deadline: float
    ) -> None:
        self.network, self.options = network, solver.options
        self._solver, self.scenario = solver, scenario
        self._deadline = deadline

    def solve(self, network: Network, *, relax: bool) -> _Result:
        if not len(network.tail):  # Pyomo cannot state a row that has no variable.
            rows = network.rows
            broken = rows and ((rows.lower > 0) | (rows.upper < 0)).any()
            if broken or (network.sources != network.sink).any():
                return _Result(INFEASIBLE, -math.inf)
        # Pyomo cannot be stopped, so a model that would not be written in time is not begun.
        if time.perf_counter() + _SECONDS_AN_ARC * len(network.tail) > self._deadline:
            return _Result(TIME_LIMIT, math.inf)
        with PYOMO:
            model = flow_model(network, relax=relax)
            program = compile_model(model)
        if program is None:
            return _Result(INFEASIBLE, -math.inf)
        answer = self._solver.solve(program, self._deadline - time.perf_counter())
        if INFEASIBLE in answer.status:  # Flows are bounded, so "or unbounded" is infeasible too.
            return _Result(INFEASIBLE, -math.inf)
        if not answer.is_bound:
            raise failure(model, self.scenario, answer.status)
        flow, prices, direction = None, None, sign(network.sense)
        if answer.x is not None:
            flow = np.zeros(len(network.tail))
            flow[[column.index() for column in program.columns]] = answer.x
        if answer.duals is not None:
            prices = np.zeros(len(network.rows.lower) if network.rows else 0)
            for row, dual in zip(program.rows, answer.duals.tolist(), strict=True):
                if row.parent_component() is not model.balance:
                    prices[row.index()] += direction * dual
        return _Result(answer.status, direction * answer.bound, flow, prices)

    def solve_on(self, kept: Flags, *, relax: bool) -> _Result:
        """Solve with flow on the kept arcs alone."""
        assert self.network.rows is not None
        small = contract(self.network, kept)
        result = self.solve(small.network, relax=relax)
        flow = prices = None
        if result.flow is not None:
            flow = np.zeros(len(kept))
            flow[small.arcs] = result.flow[small.chains]
        if result.prices is not None:
            prices = np.zeros(len(self.network.rows.lower))
            prices[small.rows] = result.prices
        return result._replace(flow=flow, prices=prices)

    def earned(self, result: _Result) -> float:
        """The score of a result's flow, and minus infinity if it has none in whole units."""
        network, flow = self.network, result.flow
        if flow is None:
            return -math.inf
        rounded = np.where(network.integer, np.rint(flow), flow)
        if (abs(flow - rounded) > 1e-6).any():
            return -math.inf
        # Beside a large enough coefficient, even a sliver of a unit is more than rounding.
        earned = network.constant + float((network.reward * rounded).sum())
        if abs(network.reward @ (flow - rounded)) > 1e-7 * (abs(network.reward) @ rounded):
            return -math.inf
        if (rows := network.rows) is not None:
            used = rows.matrix @ rounded
            margin = abs(rows.matrix) @ (rounded * np.where(network.integer, 1e-13, 1e-6))
            if ((used > rows.upper + margin) | (used < rows.lower - margin)).any():
                return -math.inf
        return sign(network.sense) * earned

    def size(self, result: _Result) -> float:
        """The sizes of the rewards on a result's flow, added up."""
        return 0.0 if result.flow is None else float(abs(self.network.reward) @ result.flow)

    def solution(self, score: float, last: _Result) -> Solution:
        if score == -math.inf:
            if self.network.explain:
                self.network.explain()
            with PYOMO:
                raise failure(flow_model(self.network), self.scenario, INFEASIBLE)
        value = sign(self.network.sense) * score
        return Solution(value, actions_of(self.network, last.flow), last.status)


def solve_whole(network: Network, solver: Solver, scenario: Scenario, deadline: float) -> Solution:
    """Hand HiGHS every arc."""
    inner = _Restriction(network, solver, scenario, deadline)
    result = inner.solve(network, relax=bool(solver.options.relax))
    if result.score < math.inf:
        return inner.solution(result.score, result)
    pricing = Pricing(network)
    return inner.solution(pricing.at(pricing.guess).best, result)


def solve_reduced(
    network: Network, solver: Solver, scenario: Scenario, deadline: float
) -> Solution:
    """Hand HiGHS the arcs near the relaxed best, and more until the rest cannot do better."""
    inner = _Restriction(network, solver, scenario, deadline)
    if network.search is None or solver.options.relax or solver.time_limit < _SECONDS_A_SEARCH:
        return _solve_priced(inner)
    searched = network.search()
    if searched.is_proven:
        return _confirmed(inner, searched)
    if solver.options.relax is None:  # The search has failed, so the MILP would be slow.
        inner.options = replace(solver.options, relax=True)
    solution, direction = _solve_priced(inner), sign(network.sense)
    if direction * solution.value <= searched.bound or solution.actions:
        return solution
    return replace(solution, value=direction * searched.bound)


def _confirmed(inner: _Restriction, searched: Searched) -> Solution:
    """The search's solution, once HiGHS finds none better among the most promising arcs."""
    if not len(searched.arcs):
        return inner.solution(-math.inf, _Result(INFEASIBLE, -math.inf))
    flow, slack = np.zeros(len(inner.network.tail)), searched.slack()
    flow[searched.arcs] = 1.0
    kept = (flow > 0) | (slack <= _admitting(slack, 1.3 * len(searched.arcs)))
    result, own = inner.solve_on(kept, relax=False), _Result(OPTIMAL, searched.bound, flow)
    rounding = 1e-7 * (inner.size(own) + abs(inner.network.constant)) + 1e-9
    if not inner.earned(result) - rounding <= searched.bound <= result.score + rounding:
        direction = sign(inner.network.sense)
        raise SolverError(
            f"On {inner.scenario} the network's own search puts the best flow at "
            f"{direction * searched.bound:.12g}, and HiGHS finds {direction * result.score:.12g}. "
            "FlowOracle(..., reduce=False) uses no search."
        )
    return inner.solution(searched.bound, own)


def _solve_priced(inner: _Restriction) -> Solution:
    network, pricing = inner.network, Pricing(inner.network)
    priced = pricing.at_good_prices()
    if priced.best == -math.inf:
        return inner.solution(priced.best, _Result(INFEASIBLE, priced.best))
    # Rounding in the best paths. A large cost on some other arc has no part in it.
    on_best = float(np.abs(network.reward[priced.slack <= 0]).max(initial=0.0))
    tolerance = max(1e-10 * abs(priced.best), 1e-14 * on_best)
    if np.any(network.integer):
        return inner.solution(*_integer_flow(inner, priced, tolerance))
    return inner.solution(*_any_fractions(inner, pricing, priced, tolerance))


def _integer_flow(inner: _Restriction, priced: Priced, tolerance: float) -> tuple[float, _Result]:
    """A flow with a whole unit on an arc scores at most `best - slack[arc]`.

    So the larger of the restricted optimum, and that of any arc left out, is a bound. Continuous
    arcs can carry less than a unit, and all stay. The LP comes first, since it is often whole.
    """
    best, slack = priced
    usable = np.isfinite(slack)
    kept = usable & ~np.broadcast_to(inner.network.integer, slack.shape)
    delta, bound, relax = _first_delta(slack, tolerance), best, True
    while True:
        kept |= slack <= delta + tolerance
        result = inner.solve_on(kept, relax=relax)
        left_out = float(slack[usable & ~kept].min(initial=math.inf))
        bound, earned = min(bound, max(result.score, best - left_out)), inner.earned(result)
        if bound == -math.inf or result.status not in (OPTIMAL, GAP_LIMIT, INFEASIBLE):
            return bound, result
        if result.score >= best - left_out - 1e-10 * max(abs(bound), 1e-4 * inner.size(result)):
            if not relax or inner.options.relax or earned > -math.inf:
                return bound, result
            relax = False
        elif earned > -math.inf and bound - earned <= inner.options.gap * abs(earned):
            return bound, result._replace(status=GAP_LIMIT)
        else:
            delta = max(left_out, min(best - result.score, _admitting(slack, 3 * kept.sum())))


def _any_fractions(
    inner: _Restriction, pricing: Pricing, priced: Priced, tolerance: float
) -> tuple[float, _Result]:
    """A sliver of flow loses little on any arc, so only the side rows' duals can rule arcs out."""
    bound, slack = priced
    usable, kept = np.isfinite(slack), slack <= _first_delta(slack, tolerance) + tolerance
    while True:
        result = inner.solve_on(kept, relax=True)
        if (kept == usable).all():
            return min(bound, result.score), result
        if result.status not in (OPTIMAL, GAP_LIMIT, INFEASIBLE):
            return bound, result
        if result.prices is not None:
            repriced = pricing.at(result.prices)
            bound = min(bound, repriced.best)
            if bound <= result.score + max(1e-9 * abs(bound), 1e-14 * inner.size(result)):
                return bound, result
            kept |= repriced.slack <= tolerance
        kept |= slack <= _admitting(slack, 1.5 * kept.sum() + 1)


def _first_delta(slack: Floats, tolerance: float) -> float:
    return _admitting(slack, 1.3 * (slack <= tolerance).sum())


def _admitting(slack: Floats, arcs: float) -> float:
    """The least slack that admits about so many arcs."""
    finite = slack[np.isfinite(slack)]
    rank = min(int(arcs), len(finite) - 1)
    return float(np.partition(finite, rank)[rank]) if len(finite) else 0.0
