"""A Markov chain: a process that remembers only which of its values it saw last."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from relaxations.problems.problem import distribution
from relaxations.processes.nearness import Nearness
from relaxations.processes.process import Memory, OwnProcess, Transition
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, ModelError
from relaxations.runtime.naming import digest
from relaxations.runtime.numbers import frozen


class MarkovChain(OwnProcess):
    """After `values[i]` comes `values[j]` with the probability `matrix[i][j]`.

    `first` has period 0's probabilities. The memory is the place `i` of the last value, and None
    before period 0. A value that is not among `values` counts as the nearest one.
    """

    def __init__(self, values: Any, matrix: Any, first: Any) -> None:
        self._values, self._chances = _rows_of(values), _table(matrix, first, len(values))
        self.ends = np.cumsum(self._chances, axis=1)
        self._nearness = Nearness(self._values)

    def __repr__(self) -> str:
        return f"<MarkovChain of {len(self._values):,} values>"

    def start(self) -> Memory:
        return None

    def outcomes(self, t: int, memory: Memory) -> list[tuple[Any, float]]:
        return [(seen, chance) for seen, _, chance in self.transitions(t, memory)]

    def update(self, t: int, memory: Memory, seen: Any) -> Memory:
        """Of equal values, the one that is likeliest after this memory."""
        return self._nearness.nearest(seen, self._chances[self._row(memory)])

    def identity(self) -> str:
        return digest(repr(frozen(self._values)), self._chances)

    def transitions(self, t: int, memory: Memory) -> list[Transition]:
        chances = enumerate(self._chances[self._row(memory)].tolist())
        return [Transition(self._values[j], j, chance) for j, chance in chances if chance]

    def advance(self, t: int, memory: Memory, luck: float) -> tuple[Any, Memory]:
        ends = self.ends[self._row(memory)]
        place = int(ends.searchsorted(luck * ends[-1], side="right"))
        return self._values[place], place

    def forecasts(self, t: int, memories: Sequence[Memory], steps: int) -> Floats:
        chances, means = self._chances[[*map(self._row, memories)]], []
        for _ in range(steps):
            means.append(chances @ self._nearness.numbers)
            chances = chances @ self._chances[:-1]
        return np.stack(means, axis=1)

    def neighbours(self, seen: Any) -> list[tuple[float, Memory]]:
        """The two nodes between whose values a number lies, with weights. Otherwise none."""
        line = self._nearness.points[:, 0]
        if not (isinstance(seen, Real) and isinstance(self._values[0], Real)) or seen in line:
            return []
        below, above = (np.flatnonzero(side * (line - float(seen)) > 0) for side in (-1, 1))
        if not (len(below) and len(above)):
            return []
        low, high = int(below[line[below].argmax()]), int(above[line[above].argmin()])
        share = float((seen - line[low]) / (line[high] - line[low]))
        return [(1 - share, low), (share, high)]

    def _row(self, memory: Memory) -> int:
        return -1 if memory is None else int(memory)


def _rows_of(values: Any) -> list[Any]:
    if hasattr(values, "columns"):
        columns = {name: values[name].to_list() for name in values.columns}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if isinstance(values, str | set | dict) or not hasattr(values, "__len__") or not len(values):
        raise InputError(f"A MarkovChain's values are a list, one for each node, not {values!r}.")
    if hasattr(values, "__array__"):
        return [tuple(one) if isinstance(one, list) else one for one in np.array(values).tolist()]
    return list(values)


def _table(matrix: Any, first: Any, size: int) -> Floats:
    """The matrix, with the first probabilities as one more row."""
    try:
        square = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)
        last = np.array(first, dtype=float)
    except (TypeError, ValueError):
        raise InputError("A MarkovChain's matrix and first must be tables of numbers.") from None
    if square.shape != (size, size) or last.shape != (size,):
        raise InputError(
            f"A MarkovChain of {size} values needs a matrix of {size} by {size} and {size} first "
            f"probabilities, not the shapes {square.shape} and {last.shape}."
        )
    table = np.vstack([square, last])
    for number, row in enumerate(table.tolist()):
        try:
            distribution(list(enumerate(row)), f"matrix[{number}]" if number < size else "first")
        except ModelError as error:
            cure = " Its columns do, so transpose it." * np.allclose(square.sum(axis=0), 1)
            raise InputError(f"{error}{cure * (number < size)}") from None
    normalised: Floats = table / table.sum(axis=1, keepdims=True)
    return normalised
