"""The box in which the numbers of some states lie. Values say little far outside it."""

from collections.abc import Mapping, Sequence

import numpy as np

from relaxations.fitting.regression.leaves import leaves
from relaxations.problems.problem import State
from relaxations.runtime.compiled import Flags

#: The least and the most of each number, by its path in a state.
Support = Mapping[str, Sequence[float]]

_MARGIN = 0.2  # Of the box's width. The policy's own rare states stay within it.


def support_of(states: Sequence[State]) -> Support:
    box: dict[str, list[float]] = {}
    for path, _, numbers, *_ in leaves(states):
        if numbers is not None and not np.isnan(numbers).all():
            ends = [float(np.nanmin(numbers)), float(np.nanmax(numbers)), *box.get(path, ())]
            box[path] = [min(ends), max(ends)]
    return box


def are_outside(states: Sequence[State], support: Support) -> Flags:
    outside = np.zeros(len(states), bool)
    for path, rows, numbers, *_ in leaves(states):
        if numbers is not None and path in support:
            low, high = support[path]
            outside[rows] |= np.abs(numbers - np.clip(numbers, low, high)) > _MARGIN * (high - low)
    return outside
