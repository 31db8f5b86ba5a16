"""A few of a period's outcomes, between which a function of the outcome is interpolated."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from relaxations.processes.nearness import inverse_spread, value_coordinates
from relaxations.processes.process import Memory, OwnProcess, listed_by
from relaxations.runtime.compiled import Floats
from relaxations.runtime.stratified import Stratified

KNOTS = 8  # For one series. Each further one adds two, up to three times as many.
_REACH = 2.6  # They lie at the ranks of evenly spaced normal scores, up to so far out.
_CANDIDATES, _DRAWS = 64, 256


class Knots:
    """For any `values` at the knots `seens`, `weights(seen) @ values` interpolates them.

    `mean @ values` is the mean of that over the outcomes: exact where they are listed, and else
    an unbiased estimate from fresh draws. No knot depends on what is really seen.
    """

    def __init__(
        self, process: OwnProcess, t: int, memory: Memory, fresh: Callable[[], np.random.Generator]
    ) -> None:
        if listed := listed_by(process, t, memory):
            seens, chances = [seen for seen, _ in listed], np.array([p for _, p in listed])
            points = sample = value_coordinates(seens)
        else:
            rng = fresh()
            seens, drawn = (
                Stratified(rng, size).one_by_one(lambda rng: process.draw(t, memory, rng))
                for size in (_CANDIDATES, _DRAWS)
            )
            points, chances = value_coordinates(seens), np.full(_DRAWS, 1 / _DRAWS)
            sample = value_coordinates(drawn, points.shape[1])
        self._centre, self._scales = points.mean(axis=0), inverse_spread(points)
        chosen = _spread_out(self._standard(points), chances if listed else None)
        self.seens: list[Any] = [seens[k] for k in chosen]
        self._knots = self._standard(points[chosen])
        # A spline of distances and linear terms. For one series it is the broken line.
        rows = self._features(points[chosen])
        sides = np.pad(rows[:, len(chosen) :].T, ((0, 0), (0, rows.shape[1] - len(chosen))))
        self._solved = np.linalg.pinv(np.vstack([rows, sides]), rtol=1e-10)[:, : len(chosen)]
        self.mean: Floats = chances @ self._features(sample) @ self._solved

    def weights(self, seen: Any) -> Floats:
        weights: Floats = (
            self._features(value_coordinates([seen], len(self._centre)))[0] @ self._solved
        )
        return weights

    def _standard(self, points: Floats) -> Floats:
        standard: Floats = ((points - self._centre) * self._scales)[:, self._scales > 0]
        return standard

    def _features(self, points: Floats) -> Floats:
        standard = self._standard(points)
        distances = np.linalg.norm(standard[:, None] - self._knots, axis=2)
        return np.column_stack([distances, np.ones(len(points)), standard])


def _spread_out(points: Floats, chances: Floats | None) -> list[int]:
    """Distinct ones, in rising order along their main axis, with the extremes of each series."""
    count = min(KNOTS + 2 * (points.shape[1] - 1), 3 * KNOTS)
    axis = np.linalg.eigh(points.T @ points)[1][:, -1] if points.shape[1] else np.zeros(0)
    order = np.argsort(points @ axis, kind="stable")
    if len(order) > count:
        passed = np.cumsum(np.ones(len(order)) if chances is None else chances[order])
        ranks = (passed / passed[-1]).searchsorted(ndtr(np.linspace(-_REACH, _REACH, count)))
        ends = [*points.argmin(axis=0), *points.argmax(axis=0)][: count - KNOTS + 2]
        order = order[np.isin(order, [*order[ranks[1:-1]], *ends, *order[[0, -1]]])]
    return list({points[k].tobytes(): k for k in order.tolist()}.values())
