"""Values from files of format 1: a table where states repeat, and a line elsewhere."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np

from relaxations.fitting.regression.regressors import feature_matrix, finite
from relaxations.penalties.values import FittedValues
from relaxations.problems.problem import Problem, State, count, final_value, offered
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import whole_number
from relaxations.runtime.naming import canonical


@dataclass
class Period:
    """One period's values.

    A state outside `table` is worth `level + weights @ features`, kept within `low` and `high`,
    since a fit says little far from its data. One without such features is worth the `mean`.
    """

    mean: float = 0.0
    level: float = 0.0
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    low: float = 0.0
    high: float = 0.0
    table: dict[State, float] = field(default_factory=dict)
    stored: dict[str, float] = field(default_factory=dict)  # A table from a file, by name.


class LinearValues(FittedValues):
    form = "periods"

    def __init__(self, problem: Problem, periods: list[Period]) -> None:
        self.problem = problem
        self._periods = periods

    def __call__(self, t: int, state: State) -> float:
        if t < 0 or not count(offered(self.problem, t, state)):
            whole_number("The time t", t)
            return final_value(self.problem, state)
        period = self._periods[t]
        value = self._look_up(period, state)
        if value is not None:
            return value
        features = self._features_of(t, state)
        if len(features) != len(period.weights) or not len(features):
            return float(self.batch(t, [state])[0])
        fitted = period.level + float(np.dot(period.weights, features))
        return min(max(fitted, period.low), period.high)

    def batch(self, t: int, states: Sequence[State]) -> Floats:
        """The values of many states at once. Each must have actions."""
        period = self._periods[t]
        known = [self._look_up(period, state) for state in states]
        unknown = [state for state, value in zip(states, known, strict=True) if value is None]
        fitted = np.full(len(unknown), period.mean)
        if unknown and len(period.weights):
            features = self.features(t, unknown)
            if features.shape[1] == len(period.weights):
                fitted = np.clip(period.level + features @ period.weights, period.low, period.high)
        if len(unknown) == len(states):
            return fitted
        filling = iter(fitted.tolist())
        return np.array([next(filling) if value is None else value for value in known])

    @staticmethod
    def _look_up(period: Period, state: State) -> float | None:
        value = period.table.get(state)
        if value is None and period.stored:
            value = period.stored.get(canonical(state))
            if value is not None:
                period.table[state] = value
        return value

    def _features_of(self, t: int, state: State) -> Sequence[float]:
        given = self.problem.features(t, state)
        if given is not None:
            return given
        numbers = list(_numbers_in(state))
        return numbers + [number * number for number in numbers]

    def features(self, t: int, states: Sequence[State]) -> Floats:
        """The problem's features as rows, or else the numbers in each state and their squares."""
        rows = [self._features_of(t, state) for state in states]
        if len(set(map(len, rows))) > 1 and self.problem.features(t, states[0]) is None:
            return np.zeros((len(states), 0))
        return feature_matrix(rows, t, states[0])

    def content(self) -> dict[str, Any]:
        return {
            "periods": [
                {
                    "mean": period.mean,
                    "level": period.level,
                    "weights": period.weights.tolist(),
                    "low": period.low,
                    "high": period.high,
                    "table": period.stored | {canonical(s): v for s, v in period.table.items()},
                }
                for period in self._periods
            ]
        }

    @classmethod
    def from_content(cls, problem: Problem, content: Mapping[str, Any]) -> Self:
        periods = [
            Period(
                mean=finite(saved["mean"]),
                level=finite(saved["level"]),
                weights=np.array([finite(weight) for weight in saved["weights"]]),
                low=finite(saved["low"]),
                high=finite(saved["high"]),
                stored={name: finite(value) for name, value in saved["table"].items()},
            )
            for saved in content["periods"]
        ]
        if len(periods) != problem.horizon:
            raise ValueError(f"it has {len(periods)} periods, not {problem.horizon}")
        return cls(problem, periods)


def _numbers_in(state: Any) -> Iterator[float]:
    if isinstance(state, Real):
        yield float(state) if abs(float(state)) < 1e100 else 0.0
    elif isinstance(state, tuple):
        for part in state:
            yield from _numbers_in(part)
    elif dataclasses.is_dataclass(state):
        yield from _numbers_in(tuple(getattr(state, f.name) for f in dataclasses.fields(state)))
