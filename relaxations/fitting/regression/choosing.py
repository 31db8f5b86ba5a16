"""Choosing one period's regressor: the simplest that does as well as any on held-out states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relaxations.fitting.regression.encoding import Encoding
from relaxations.fitting.regression.leaves import Leaf, leaves
from relaxations.fitting.regression.perceptron import Perceptron, standardised
from relaxations.fitting.regression.regressors import Regressor, feature_leaves
from relaxations.fitting.regression.training import line, refitted, scales, trained, untrained
from relaxations.problems.problem import Problem, State
from relaxations.runtime.compiled import Flags, Floats
from relaxations.runtime.errors import InputError, ModelError

LEAST_FOR_UNITS = 100  # Fewer states than this cannot train hidden units, nor judge them.
_MOST_FOR_A_LINE = 2000
_RIDGES = (1e-7, 1e-5, 1e-3)
_AS_GOOD = 1.05
_COLD = 4  # New hidden units take so many times the updates.


class _Data:
    """States' inputs under one encoding, with their targets."""

    def __init__(self, found: Sequence[Leaf], targets: Floats) -> None:
        self.encoding, self.targets = Encoding.of(found, len(targets)), targets
        self.inputs = self.encoding.inputs(found, len(targets))

    def part(self, chosen: Flags) -> tuple[Floats, Floats]:
        return np.ascontiguousarray(self.inputs[:, chosen]), self.targets[chosen]

    def error(self, model: Perceptron, chosen: Flags) -> float:
        inputs, targets = self.part(chosen)
        return float(np.sqrt(np.mean((model(inputs) - targets) ** 2)))

    def regressor(self, model: Callable[[Floats], Floats]) -> Regressor:
        low, high = float(self.targets.min()), float(self.targets.max())
        return Regressor(self.encoding, model, low - (high - low) / 2, high + (high - low) / 2)

    def line(self) -> Regressor:
        return self.regressor(line(self.inputs, self.targets))


def plain_regressor(
    problem: Problem, t: int, states: Sequence[State], targets: Floats
) -> Regressor:
    """Least squares alone: for the odd state that a table lacks, or where states are few."""
    some = slice(None, None, 1 + len(states) // _MOST_FOR_A_LINE)
    found = feature_leaves(problem, t, states[some]) or list(leaves(states[some]))
    return _Data(found, targets[some]).line()


@dataclass(frozen=True)
class Lesson:
    """One period's states and targets. An error of `enough` on those `held` out is no error."""

    t: int
    states: Sequence[State]
    targets: Floats
    held: Flags
    enough: float


def best_regressor(
    problem: Problem,
    lesson: Lesson,
    neighbours: Sequence[Regressor],
    updates: int,
    rng: np.random.Generator,
) -> tuple[Regressor, float]:
    """A line in the problem's features, a line in all inputs, or hidden units; and its error.

    Hidden units start from those of the neighbour that suits best.
    """
    features, held = feature_leaves(problem, lesson.t, lesson.states), lesson.held
    tried: list[tuple[float, Callable[[], Regressor]]] = []
    for found in filter(None, (features, [*features, *leaves(lesson.states)])):
        data = _Data(found, lesson.targets)
        tried.append((data.error(line(*data.part(~held)), held), data.line))
        if tried[-1][0] <= lesson.enough:
            return data.line(), tried[-1][0]
    if len(data.inputs):
        tried.append(_with_units(data, held, neighbours, updates, rng))
    least = min(error for error, _ in tried)
    return next((make(), error) for error, make in tried if error <= _AS_GOOD * least)


def _with_units(
    data: _Data,
    held: Flags,
    neighbours: Sequence[Regressor],
    updates: int,
    rng: np.random.Generator,
) -> tuple[float, Callable[[], Regressor]]:
    inputs, targets = data.part(~held)
    plain = line(inputs, targets)
    starts = [start for near in neighbours if (start := _inherited(plain, data.encoding, near))]
    if len(starts) > 1:
        starts.sort(key=lambda s: data.error(refitted(s, inputs, targets, _RIDGES[1:2])[0], held))
    model = starts[0] if starts else plain if updates else untrained(plain, rng)
    if updates:
        model = trained(model, inputs, targets, updates * (1 if starts else _COLD), rng)
    errors = [data.error(one, held) for one in refitted(model, inputs, targets, _RIDGES)]
    ridge = _RIDGES[int(np.argmin(errors))]
    return min(errors), lambda: data.regressor(
        refitted(model, data.inputs, data.targets, [ridge])[0]
    )


def _inherited(plain: Perceptron, encoding: Encoding, other: Regressor) -> Perceptron | None:
    """A line with another regressor's hidden units, on the inputs that both have."""
    if not isinstance(other.model, Perceptron) or not len(other.model.last):
        return None
    column_of = {name: column for column, name in enumerate(other.encoding.names)}
    columns = np.array([*(column_of.get(name, -1) for name in encoding.names), len(column_of)])
    if (columns < 0).mean() >= 0.5:
        return None
    first = np.where(columns >= 0, other.model.first[:, columns], np.float32(0))
    return replace(
        plain,
        first=np.ascontiguousarray(first),
        second=other.model.second,
        last=0 * other.model.last,
    )


def require_regressor(regressor: object) -> None:
    needed = ("fit", "predict", "get_params")
    if isinstance(regressor, type) or not all(hasattr(regressor, name) for name in needed):
        raise InputError(
            "regressor must be a scikit-learn regressor, such as "
            f"HistGradientBoostingRegressor(), not {regressor!r}."
        )


def users_regressor(
    problem: Problem, lesson: Lesson, estimator: Any, rng: np.random.Generator
) -> Regressor:
    """A copy of the user's regressor, on standardised inputs and targets."""
    from sklearn.base import clone

    found = feature_leaves(problem, lesson.t, lesson.states) or list(leaves(lesson.states))
    data, model = _Data(found, lesson.targets), clone(estimator)
    if not len(data.inputs):
        return data.line()
    seeds = [key for key, given in model.get_params().items() if given is None]
    seed = int(rng.integers(2**31))
    model.set_params(**{key: seed for key in seeds if key.endswith("random_state")})
    centre, scale = scales(data.inputs)
    mean, spread = float(lesson.targets.mean()), float(lesson.targets.std()) or 1.0
    model.fit(standardised(data.inputs, centre, scale), (lesson.targets - mean) / spread)
    return data.regressor(_Predictor(model, centre, scale, mean, spread))


@dataclass(frozen=True)
class _Predictor:
    model: Any
    centre: Floats
    scale: Floats
    mean: float
    spread: float

    def __call__(self, inputs: Floats) -> Floats:
        rows = standardised(inputs, self.centre, self.scale)
        predicted: Floats = np.asarray(self.model.predict(rows), float).ravel()
        if predicted.shape != (len(rows),) or not np.isfinite(predicted).all():
            raise ModelError(f"{self.model!r} must predict one finite number for each state.")
        return self.mean + self.spread * predicted
