"""The penalty of the lookaheads' slopes, at the carried values of their own policy."""

import numpy as np

from relaxations.forms.stages.forecasting.forecaster import Forecaster
from relaxations.forms.stages.periods.noise import After, Arrival, Node, Place
from relaxations.forms.stages.periods.penalty import LinePenalty
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.state import StageState, columns_of
from relaxations.problems.problem import Outcome
from relaxations.problems.scenario import Scenario, ScenarioCache
from relaxations.processes.nearness import Nearness
from relaxations.processes.process import OwnProcess, picked
from relaxations.runtime.compiled import Floats

NESTED = 8  # Lookaheads a step. It is a power of two, so that their luck is exact.
_POOL = 8  # Draws for each of them, where luck does not say which outcomes are near.
_NUDGE = 1e-3  # Of a carried value's size: past a solver's tolerance, and short of the next kink.


class ForecastPenalty(LinePenalty):
    """`nu(x0, w) + g(x0, w) (x - x0)` less its mean over the outcome `w`.

    `nu` is the cost of solving ahead, `g` its slope, and `x0` what the values' policy carries on
    along the same outcomes. The mean is over a few outcomes, of which the true one is any with
    its own chance, so the charge's mean is exactly zero however poor `nu` is.
    """

    def __init__(
        self, values: StageValues, forecaster: Forecaster, length: int, rate: float
    ) -> None:
        super().__init__(values)
        self._forecaster, self._length, self._rate = forecaster, length, rate
        self._policy = values.policy()
        # The oracle and the policy's player ask for the same steps.
        self._steps = ScenarioCache[dict[tuple[int, StageState, Outcome], Floats]](2**24)

    def guide_at(self, t: int, state: StageState) -> StageState:
        return state

    def line(
        self,
        guide: StageState,
        place: Place,
        arrival: Arrival,
        outcome: Outcome,
        scenario: Scenario,
    ) -> tuple[Floats, StageState] | None:
        model, t = self._forecaster.model, place[0]
        if arrival.node is None:
            return None
        period = model.period(t, guide.arrival)
        x = columns_of(guide, self._policy(t, guide))[period.outgoing]
        if (steps := self._steps.get(scenario)) is None:
            self._steps.put(scenario, steps := {}, 2000 * len(scenario.outcomes))
        if (key := (t, guide, outcome)) not in steps:
            arrivals, chances, true = _crowd(model.process, t + 1, guide.node, outcome)
            limits = np.array(period.program.limits[2:])[:, period.outgoing]
            sizes = np.maximum(np.abs(x), period.units[period.outgoing])
            points = np.unique(np.clip(x + _NUDGE * np.array([-sizes, sizes]), *limits), axis=0)
            planes, (factor, luck) = (
                self._planes(t + 1, arrivals, x, points),
                self.factors(t, scenario),
            )
            mean = chances @ planes
            surprise = (planes[true] - mean) * (np.ptp(planes, axis=0) > 1e-9 * np.abs(mean))
            steps[key] = factor * surprise + luck * mean
        return steps[key], model.state(x.tolist(), arrival)

    def _planes(self, t: int, arrivals: list[Arrival], x: Floats, points: Floats) -> Floats:
        """For each arrival, the mean of the tangents on both sides of `x`: it is often a kink."""
        forecaster, sides = (
            self._forecaster,
            [point for point in points if (point != x).any()] or [x],
        )
        planes = np.full((len(arrivals), len(sides), 1 + len(x)), np.nan)
        for row, window in enumerate(forecaster.windows(t, arrivals, self._length)):
            for side in range(len(sides))[:: -1 if row % 2 else 1]:
                if plan := window.solve(sides[side]):
                    slopes = window.slopes()
                    planes[row, side] = plan.cost - slopes @ sides[side], *slopes
        solved = planes[:, np.isfinite(planes).all(axis=(0, 2))]
        means: Floats = solved.sum(axis=1) / max(solved.shape[1], 1)
        means[:, 0] += self._rate * forecaster.weight_after(t, self._length)
        return means


def _crowd(
    process: OwnProcess, t: int, node: Node, luck: float
) -> tuple[list[Arrival], Floats, int]:
    """Some arrivals with their chances, and which is the true one. Their order does not tell.

    They are all that are listed, if those are few. Otherwise they are evenly spaced in luck, or in
    rank among such, and any of them would have led to the same ones.
    """
    assert isinstance(node, After)
    listed = None if process.is_continuous else process.transitions(t, node.memory)
    if listed and len(listed) <= 2 * NESTED:
        chances = np.array([one.chance for one in listed])
        return [Arrival(After(m), seen) for seen, m, _ in listed], chances, picked(chances, luck)
    size = NESTED * (1 if process.is_continuous else _POOL)
    whole, part = divmod(luck * size, 1)
    steps = [process.advance(t, node.memory, (k + part) / size) for k in range(size)]
    order = list(range(size))
    if size > NESTED:
        near = Nearness([seen for seen, _ in steps])
        order = np.argsort(near.points @ near.weights, kind="stable").tolist()
    true, offset = divmod(order.index(int(whole)), size // NESTED)
    chosen = [steps[k] for k in order[offset :: size // NESTED]]
    return [Arrival(After(m), seen) for seen, m in chosen], np.full(NESTED, 1 / NESTED), true
