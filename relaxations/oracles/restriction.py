"""Solving a network with HiGHS: whole, or on a few arcs with proof that the rest cannot matter."""

import math
import time
from typing import NamedTuple

import numpy as np

from relaxations.compiled import Flags, Floats
from relaxations.networks.flow_model import flow_model
from relaxations.networks.network import Network, actions_of
from relaxations.networks.pricing import good_prices, price
from relaxations.oracles.contract import OPTIMAL, Solution
from relaxations.oracles.highs import INFEASIBLE, PYOMO, Solver, compile_model, failure
from relaxations.problem import sign
from relaxations.scenario import Scenario


class _Restricted(NamedTuple):
    """A solve on some arcs. `score` bounds its optimum, and is signed so that larger is better."""

    status: str
    score: float
    flow: Floats | None = None
    prices: Floats | None = None


class _Inner:
    """One inner problem, whose solves share one time limit."""

    def __init__(self, network: Network, solver: Solver, scenario: Scenario) -> None:
        self.network, self._solver, self._scenario = network, solver, scenario
        self._seconds = solver.time_limit

    def solve_on(self, kept: Flags) -> _Restricted:
        network, direction = self.network, sign(self.network.sense)
        if not kept.any() and (network.sources != network.sink).any():
            return _Restricted(INFEASIBLE, -math.inf)
        with PYOMO:
            model = flow_model(network, np.flatnonzero(kept), relax=self._solver.options.relax)
            program = compile_model(model)
        if program is None:
            return _Restricted(INFEASIBLE, -math.inf)
        began = time.perf_counter()
        answer = self._solver.solve(program, self._seconds)
        self._seconds -= time.perf_counter() - began
        if INFEASIBLE in answer.status:  # Flows are bounded, so "or unbounded" is infeasible too.
            return _Restricted(INFEASIBLE, -math.inf)
        if not answer.is_bound:
            raise failure(model, self._scenario, answer.status)
        flow = prices = None
        if answer.x is not None:
            flow = np.zeros(len(kept))
            flow[[column.index() for column in program.columns]] = answer.x
        if answer.duals is not None and network.rows is not None:
            prices = np.zeros(len(network.rows.lower))
            for row, dual in zip(program.rows, answer.duals.tolist(), strict=True):
                if row.parent_component() is model.side:
                    prices[row.index()] += direction * dual
        return _Restricted(answer.status, direction * answer.bound, flow, prices)

    def solution(self, score: float, last: _Restricted) -> Solution:
        if score == -math.inf:
            with PYOMO:
                raise failure(flow_model(self.network), self._scenario, INFEASIBLE)
        value = sign(self.network.sense) * score
        return Solution(value, actions_of(self.network, last.flow), last.status)


def solve_whole(network: Network, solver: Solver, scenario: Scenario) -> Solution:
    """Hand HiGHS every arc."""
    inner = _Inner(network, solver, scenario)
    result = inner.solve_on(np.ones(len(network.tail), dtype=bool))
    if result.score < math.inf:
        return inner.solution(result.score, result)
    # Stopped before it proved anything. Dropping the side rows gives a bound at once.
    free = np.zeros(len(network.rows.lower) if network.rows else 0)
    return inner.solution(price(network, free).best, result)


def solve_reduced(network: Network, solver: Solver, scenario: Scenario) -> Solution:
    """Hand HiGHS the arcs within `delta` of the relaxed best, and grow `delta` until it is proof.

    A flow with a whole unit on a removed arc scores under `best - delta`, so the larger of that and
    the restricted optimum is a bound. Continuous arcs can carry less than a unit: they all stay,
    unless every arc is continuous, when the side rows' duals price the missing ones back in.
    """
    inner = _Inner(network, solver, scenario)
    best, slack = price(network, good_prices(network))
    usable = np.isfinite(slack)
    whole = np.broadcast_to(network.integer, slack.shape)
    tolerance = 1e-9 * max(abs(best), float(np.abs(network.reward).max(initial=0.0)))
    if best == -math.inf:
        return inner.solution(best, _Restricted(INFEASIBLE, best))
    kept = usable & ~whole & whole.any()
    delta = _admitting(slack, 1.3 * int((slack <= tolerance).sum()))
    while True:
        kept |= slack <= delta + tolerance
        result = inner.solve_on(kept)
        left_out = float(slack[usable & ~kept].min(initial=math.inf))
        if left_out == math.inf:
            return inner.solution(min(best, result.score), result)
        if result.status == INFEASIBLE:
            delta = max(left_out, _admitting(slack, 2 * int(kept.sum())))
        elif whole.any():
            out_of_time = result.status not in (OPTIMAL, "gap limit")
            if result.score >= best - left_out - tolerance or out_of_time:
                return inner.solution(min(best, max(result.score, best - left_out)), result)
            delta = min(best - result.score, _admitting(slack, 3 * int(kept.sum())))
            delta = max(delta, left_out)
        elif result.prices is None:
            return inner.solution(best, result)
        else:
            repriced = price(network, result.prices)
            best = min(best, repriced.best)
            if best <= result.score + tolerance:
                return inner.solution(best, result)
            kept |= repriced.slack <= tolerance
            delta = max(left_out, _admitting(slack, 1.3 * int(kept.sum())))


def _admitting(slack: Floats, arcs: float) -> float:
    """The least `delta` that admits about so many arcs."""
    finite = slack[np.isfinite(slack)]
    rank = min(int(arcs), len(finite) - 1)
    return float(np.partition(finite, rank)[rank]) if len(finite) else 0.0
