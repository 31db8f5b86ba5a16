"""One period's values as a function of the state."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from relaxations.fitting.regression.encoding import Encoding
from relaxations.fitting.regression.leaves import Leaf, leaves
from relaxations.fitting.regression.perceptron import Perceptron
from relaxations.problems.problem import Problem, State
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, ModelError

_FEATURES = "features"


@dataclass(frozen=True)
class Regressor:
    """`shift` plus a `model` of the encoded state, which is kept from `low` to `high`.

    A fit says little far from its data.
    """

    encoding: Encoding
    model: Callable[[Floats], Floats]
    low: float
    high: float
    shift: float = 0.0

    @classmethod
    def flat(cls, value: float = 0.0) -> Self:
        none = np.zeros(0)
        return cls(Encoding(), Perceptron.line(none, none, value, none), value, value)

    def __call__(self, problem: Problem, t: int, states: Sequence[State]) -> Floats:
        found = feature_leaves(problem, t, states) if self.uses_features else []
        return self.at([*found, *leaves(states)] if self._uses_state else found, len(states))

    def at(self, found: Iterable[Leaf], size: int) -> Floats:
        values = self.model(self.encoding.inputs(found, size))
        return np.fmin(np.fmax(values, self.low), self.high) + self.shift

    def shifted(self, by: float) -> Self:
        return replace(self, shift=self.shift + by)

    @cached_property
    def uses_features(self) -> bool:
        return any(path.startswith(_FEATURES) for path in self.encoding.numbers)

    @cached_property
    def _uses_state(self) -> bool:
        return not all(name.startswith(_FEATURES) for name in self.encoding.names)

    def content(self) -> dict[str, Any]:
        if not isinstance(self.model, Perceptron):
            raise InputError(
                "Values that were fitted with your own regressor cannot be saved as JSON. "
                "Pickle them, or fit without regressor=."
            )
        limits = {"low": self.low, "high": self.high, "shift": self.shift}
        return {"inputs": self.encoding.content(), "model": self.model.content(), **limits}

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> Self:
        encoding = Encoding.from_content(content["inputs"])
        model = Perceptron.from_content(content["model"], len(encoding.names))
        return cls(encoding, model, *(finite(content[key]) for key in ("low", "high", "shift")))


def feature_leaves(problem: Problem, t: int, states: Sequence[State]) -> list[Leaf]:
    """The problem's own features, if it gives any."""
    if problem.features(t, states[0]) is None:
        return []
    rows = [problem.features(t, state) for state in states]
    columns = feature_matrix(rows, t, states[0]).T
    return [Leaf(f"{_FEATURES}[{n}]", slice(None), column) for n, column in enumerate(columns)]


def feature_matrix(rows: Sequence[Any], t: int, near: State) -> Floats:
    try:
        features = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        features = np.zeros(0)
    if features.ndim != 2 or not np.isfinite(features).all():
        raise ModelError(
            f"features(t={t}, state) must give every state equally many finite numbers. "
            f"It does not for those near {near!r}."
        )
    return features


def finite(number: float) -> float:
    """A number from a file."""
    if not isinstance(number, int | float) or not abs(number) < 1e300:
        raise ValueError(f"it has {number!r:.40} in place of a finite number")
    return float(number)
