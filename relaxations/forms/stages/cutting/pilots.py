"""Pilot scenarios, on which a fit chooses among policies and bounds. All figures are costs."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from relaxations.forms.stages.cutting.lookahead import CutPolicy
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.episodes import Player
from relaxations.penalties.penalty import Penalty, as_penalty
from relaxations.problems.method import Request
from relaxations.problems.scenario import Scenario, mean_length
from relaxations.runtime.budget import OutOfTimeError
from relaxations.runtime.compiled import Floats
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, derive, generator

#: Each depth, and how far above the cuts' bound the policy must be for it to be tried.
_DEPTHS = {2: 0.002, 4: 0.005, 8: 0.05}
_STEPS, _PATHS, LEAST_PATHS = 300, 40, 4
_CLOSE = 0.002
_MOST_INTEGERS = 400


class Pilots:
    """A few scenarios, which are the same for all that is tried, and fewer if time runs out."""

    def __init__(self, values: CutValues, integers: int, request: Request) -> None:
        self.values, self.integers, self.request = values, integers, request
        self._problem, self._seed = values.problem, derive(request.seed, Stream.PILOT)
        affordable = _STEPS // (round(mean_length(self._problem)) * (1 + integers // 15))
        self.paths = max(LEAST_PATHS, min(affordable, _PATHS, request.rounds or _PATHS))
        self._policies: dict[int, CutPolicy] = {}

    def costs(self, policy: CutPolicy, control: Penalty) -> Floats:
        """Each scenario's cost less its control. A policy of the cuts is played only once."""
        title = "Trying a policy"
        if type(policy) is CutPolicy:  # The one that is kept remembers its decisions.
            policy = self._policies.setdefault(policy.depth, policy)
            title = f"Trying a depth of {policy.depth}"
        player, policy.budget = Player(self._problem, policy, control), self.request.budget

        def cost(scenario: Scenario) -> float:
            rng = generator(self._seed, Stream.POLICY)
            return player(0, scenario.start, scenario, rng) - control.at_start(scenario)

        return self._each(cost, self.paths, title)

    def bounds(self, oracle: BoundOracle, paths: int) -> Floats:
        def bound(scenario: Scenario) -> float:
            self.request.budget.require()
            inner = oracle.solve(0, scenario.start, scenario).value
            return inner - as_penalty(oracle.penalty).at_start(scenario)

        return self._each(bound, paths, "Trying a bound")

    def deepened(self) -> CutValues:
        """The values, whose cuts' policy now looks further for as long as that clearly pays."""
        values, horizon = self.values, self._problem.horizon
        control, bound = values.penalty().control, values.to_go.bound
        best = self.costs(values.policy(first := values.depth), control)
        for depth in (depth for depth in _DEPTHS if first < depth and depth // 2 < horizon):
            excess = best.mean() - bound if len(best) else 0.0
            if excess <= _DEPTHS[depth] * abs(bound) or depth * self.integers > _MOST_INTEGERS:
                break
            tried = self.costs(values.policy(depth), control)
            both = min(len(best), len(tried))
            if both >= LEAST_PATHS and (best[:both] - tried[:both]).mean() > _CLOSE * abs(bound):
                values.depth, best = int(min(depth, horizon)), tried
            elif depth > 2 * values.depth:
                break
        return values

    def _each(self, measure: Callable[[Scenario], float], paths: int, title: str) -> Floats:
        problem, seed, request, found = self._problem, self._seed, self.request, []

        def job(index: int) -> float:
            return measure(Scenario.draw(problem, seed, index))

        with track(title, paths) as advance, suppress(OutOfTimeError):
            for one in request.workers.each(job, paths if request.budget.left else 0):
                found.append(self.values.snapshot.flip * one)
                advance(1)
        return np.array(found)
