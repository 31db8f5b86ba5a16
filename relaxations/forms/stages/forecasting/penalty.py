"""The penalty of the lookaheads' slopes, at the carried values of their own policy."""

from functools import partial
from typing import Any, cast

import numpy as np

from relaxations.forms.stages.carrying.problem import Carrying
from relaxations.forms.stages.cutting.cuts import Mixture
from relaxations.forms.stages.cutting.penalty import CutPenalty
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.forecasting.forecaster import Forecaster
from relaxations.forms.stages.periods.noise import After, Arrival, Place
from relaxations.forms.stages.periods.penalty import LinePenalty
from relaxations.forms.stages.periods.policy import StageValues
from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.periods.state import StageState, columns_of
from relaxations.problems.problem import Outcome
from relaxations.problems.scenario import Scenario, ScenarioCache
from relaxations.processes.knots import Knots
from relaxations.runtime.compiled import Floats
from relaxations.runtime.randomness import Stream, generator

_NUDGE = 1e-3  # Of a carried value's size: past a solver's tolerance, and short of the next kink.


class ForecastPenalty(LinePenalty):
    """`nu(x0, w) + g(x0, w) (x - x0)` less its mean over the outcome `w`.

    `nu` is the cost of solving ahead, `g` its slope, and `x0` what the values' policy carries on
    along the same outcomes. Both are found at a few outcomes, and interpolated between them. The
    mean is that of the interpolation, so the charge's mean is zero however poor any of this is.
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
        x = columns_of(guide, self._policy(t, guide))[model.period(t, guide.arrival).outgoing]
        if (steps := self._steps.get(scenario)) is None:
            self._steps.put(scenario, steps := {}, 2000 * len(scenario.outcomes))
        if (key := (t, guide, outcome)) not in steps:
            steps[key] = self._line(t, guide, x, arrival, scenario)
        return steps[key], model.state(x.tolist(), arrival)

    def _line(
        self, t: int, guide: StageState, x: Floats, arrival: Arrival, scenario: Scenario
    ) -> Floats:
        model, memory = self._forecaster.model, guide.memory
        # Fresh draws for every scenario: a shared sample would bias the bound.
        fresh = partial(generator, scenario.seed, Stream.NESTED, scenario.index, t + 1)
        knots, period = Knots(model.process, t + 1, memory, fresh), model.period(t, guide.arrival)
        arrivals = [Arrival(After(model.process.update(t + 1, memory, s)), s) for s in knots.seens]
        limits = np.array(period.program.limits[2:])[:, period.outgoing]
        sizes = np.maximum(np.abs(x), period.units[period.outgoing])
        points = np.clip(x + _NUDGE * np.array([-sizes, sizes]), *limits)
        planes = self._planes(t + 1, arrivals, [one for one in points if (one != x).any()] or [x])
        mean, (factor, luck) = knots.mean @ planes, self.factors(t, scenario)
        varies = np.ptp(planes, axis=0) > 1e-9 * np.abs(mean)  # Mere rounding could open a ray.
        line: Floats = factor * varies * (knots.weights(arrival.seen) @ planes - mean) + luck * mean
        return line

    def _planes(self, t: int, arrivals: list[Arrival], sides: list[Floats]) -> Floats:
        """For each arrival, the mean of the tangents on both sides of a point, often a kink."""
        forecaster = self._forecaster
        planes = np.full((len(arrivals), len(sides), 1 + len(sides[0])), np.nan)
        for row, window in enumerate(forecaster.windows(t, arrivals, self._length)):
            for side in range(len(sides))[:: -1 if row % 2 else 1]:
                if plan := window.solve(sides[side]):
                    slopes = window.slopes()
                    planes[row, side] = plan.cost - slopes @ sides[side], *slopes
        solved = planes[:, np.isfinite(planes).all(axis=(0, 2))]
        means: Floats = solved.sum(axis=1) / max(solved.shape[1], 1)
        means[:, 0] += self._rate * forecaster.weight_after(t, self._length)
        return means


class DualSlopes(LinePenalty):
    """The same charge along the policy's path, with the slopes of some cuts' duals away from it.

    The cuts are those of a like problem that forgets the memory. Where noise moves only right-hand
    sides, their duals are feasible in the real problem too. The lookaheads' slopes are not, so an
    inner problem could carry ever more at a profit.
    """

    def __init__(self, lookaheads: ForecastPenalty, cuts: CutValues) -> None:
        super().__init__(lookaheads.values)
        self._lookaheads, self._cuts = lookaheads, CutPenalty(cuts, cuts.to_go)
        self._like = cast(Carrying, cuts.problem)

    def guide_at(self, t: int, state: StageState) -> tuple[StageState, Mixture | None]:
        return state, self._cuts.guide_at(t, self._like.state_like(t, state))

    def line(
        self, guide: Any, place: Place, arrival: Arrival, outcome: Outcome, scenario: Scenario
    ) -> tuple[Floats, Any] | None:
        (state, mixture), t = guide, place[0]
        if not (step := self._lookaheads.line(state, place, arrival, outcome, scenario)):
            return None
        (line, state), shock = step, self._like.shock(t + 1, outcome)
        duals = mixture and self._cuts.line(
            mixture, (t, ONLY), Arrival(ONLY, shock), shock, scenario
        )
        slopes, mixture = (duals[0][1:], duals[1]) if duals else (0 * line[1:], None)
        constant = line[0] + (line[1:] - slopes) @ state.before.vector()
        return np.append(constant, slopes), (state, mixture)
