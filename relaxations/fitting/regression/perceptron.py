"""A fitted function of some inputs: linear, plus perhaps a small neural network."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from relaxations.runtime.compiled import Floats, kernel

Singles = NDArray[np.float32]

_BLOCK = 128
_FARTHEST = 1e6  # In deviations of an input. It keeps single precision finite.


@dataclass(frozen=True, eq=False)
class Perceptron:
    """`level + linear @ x + last @ relu(second @ relu(first @ x))`, for standardised inputs `x`.

    The last column of `first` and of `second` is the bias. A linear function has no hidden units.
    """

    centre: Floats
    scale: Floats
    level: float
    linear: Floats
    first: Singles
    second: Singles
    last: Floats

    @classmethod
    def line(cls, centre: Floats, scale: Floats, level: float, linear: Floats) -> Self:
        first, second = np.zeros((0, len(centre) + 1), np.float32), np.zeros((0, 1), np.float32)
        return cls(centre, scale, level, linear, first, second, np.zeros(0))

    def __call__(self, inputs: Floats) -> Floats:
        """The value of each column. No digit of it depends on the other columns."""
        return _evaluate(inputs, *vars(self).values())

    def content(self) -> dict[str, Any]:
        return {name: np.asarray(part).tolist() for name, part in vars(self).items()}

    @classmethod
    def from_content(cls, content: Mapping[str, Any], inputs: int) -> Self:
        units, last = len(content["first"]), len(content["last"])
        row, layers = (inputs,), [(units, inputs + 1), (last, units + 1)]
        shapes = zip(fields(cls), [row, row, (), row, *layers, (last,)], strict=True)
        parts = [np.array(content[field.name], float).reshape(shape) for field, shape in shapes]
        centre, scale, level, linear, first, second, weights = parts
        largest = max(np.abs(layer).max(initial=0) for layer in (first, second))
        if not all(np.isfinite(part).all() for part in parts) or largest > _FARTHEST:
            raise ValueError("a weight is not finite, or far too large")
        first, second = first.astype(np.float32), second.astype(np.float32)
        return cls(centre, scale, float(level), linear, first, second, weights)


def standardised(inputs: Floats, centre: Floats, scale: Floats) -> Floats:
    """A row for each column of the inputs. A number that is missing counts as average."""
    return np.clip(np.nan_to_num((inputs.T - centre) * scale), -_FARTHEST, _FARTHEST)


@kernel
def _evaluate(
    inputs: Floats,
    centre: Floats,
    scale: Floats,
    level: float,
    linear: Floats,
    first: Singles,
    second: Singles,
    last: Floats,
) -> Floats:
    """Columns go in blocks that stay in the cache, and innermost, so that the loops vectorise."""
    values = np.full(inputs.shape[1], level)
    width = min(_BLOCK, len(values))
    given = np.empty((len(centre), width), np.float32)
    lower = np.empty((len(first), width), np.float32)
    upper = np.empty((len(second), width), np.float32)
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        for row in range(len(centre)):
            raw, kept = inputs[row, start:], given[row]
            middle, factor, weight = centre[row], scale[row], linear[row]
            for n in range(len(block)):
                x = (raw[n] - middle) * factor
                x = min(max(x, -_FARTHEST), _FARTHEST) if x == x else 0.0
                kept[n] = x
                block[n] += weight * x
        _layer(first, given, lower, len(block))
        _layer(second, lower, upper, len(block))
        for unit in range(len(last)):
            weight, active = last[unit], upper[unit]
            for n in range(len(block)):
                block[n] += weight * active[n]
    return values


@kernel
def _layer(weights: Singles, below: Singles, above: Singles, size: int) -> None:
    rows = len(below)
    for unit in range(len(weights)):
        w, total = weights[unit], above[unit]
        for n in range(size):
            total[n] = w[rows]
        for row in range(0, rows - 3, 4):
            a, b, c, d = w[row], w[row + 1], w[row + 2], w[row + 3]
            for n in range(size):
                total[n] += (a * below[row, n] + b * below[row + 1, n]) + (
                    c * below[row + 2, n] + d * below[row + 3, n]
                )
        for row in range(rows - rows % 4, rows):
            a = w[row]
            for n in range(size):
                total[n] += a * below[row, n]
        for n in range(size):
            total[n] = max(total[n], np.float32(0))
