"""States of any shape as columns of numbers, which a regression can take."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from relaxations.fitting.regression.leaves import NAMES, Leaf
from relaxations.problems.steps import distinct
from relaxations.runtime.compiled import Floats, Ints, kernel
from relaxations.runtime.errors import ModelError
from relaxations.runtime.naming import canonical

_MOST_NUMBERS = 200
_MOST_FLAGS = 200
_FEW_VALUES = 12
_MOST_ON_A_GRID = 128
_MOST_RANKED = 32


@dataclass(frozen=True)
class Encoding:
    """The inputs of one period's regression, in this order.

    - `numbers`: the paths of the numbers in a state. One that a state lacks is NaN.
    - `labels`: a flag for each (path, name) of a text, an enum, None or a member of a set.
    - `levels`: a flag for each (number, value), where that number takes few values or lies on a
      grid. A store's worth is often jagged in its level, since it is filled in lots.
    - `ranked`: groups of numbers that are alike, again in sorted order. Their largest or smallest
      often decides a reward, and is hard to learn from the unsorted ones.
    """

    numbers: tuple[str, ...] = ()
    labels: tuple[tuple[str, str], ...] = ()
    levels: tuple[tuple[int, float], ...] = ()
    ranked: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of(cls, found: Sequence[Leaf], size: int) -> Self:
        """The encoding that tells apart the `size` states whose leaves these are."""
        paths = tuple(dict.fromkeys(leaf.path for leaf in found if leaf.numbers is not None))
        raw = dict(zip(paths, cls(paths).inputs(found, size), strict=True))
        seen = {path: np.unique(row[~np.isnan(row)]) for path, row in raw.items()}
        numbers = tuple(path for path in paths if len(seen[path]) > 1)[:_MOST_NUMBERS]
        few = [n for n, path in enumerate(numbers) if len(seen[path]) <= min(_FEW_VALUES, size / 4)]
        grids = [n for n, path in enumerate(numbers) if n not in few and _is_grid(seen[path], size)]
        levels = [(n, v) for n in few + grids for v in seen[numbers[n]][1:-1].tolist()]
        many = {n: raw[path] for n, path in enumerate(numbers) if n not in few}
        labels = _common_labels(found, size)
        return cls(numbers, labels, tuple(levels[:_MOST_FLAGS]), _alike(numbers, many))

    @cached_property
    def names(self) -> list[str]:
        """A name for each input, which means the same in every period."""
        return [
            *self.numbers,
            *(f"{path} is {name}" for path, name in self.labels),
            *(f"{self.numbers[number]} == {value}" for number, value in self.levels),
            *(f"{self.numbers[g[0]]} ranked {n}" for g in self.ranked for n in range(len(g))),
        ]

    def inputs(self, found: Iterable[Leaf], size: int) -> Floats:
        """A row for each input, and a column for each state."""
        inputs = np.zeros((len(self.names), size))
        inputs[: len(self.numbers)] = np.nan
        for path, rows, numbers, labels, has_sets in found:
            if numbers is not None:
                if (row := self._number_rows.get(path)) is not None:
                    inputs[row, rows] = numbers
            elif path in self._labelled:
                (self._flag_members if has_sets else self._flag)(
                    inputs, path, np.arange(size)[rows], labels
                )
        if self.levels or self.ranked:
            _derive(inputs, len(self.numbers) + len(self.labels), *self._derived)
        return inputs

    def _flag(self, inputs: Floats, path: str, columns: Ints, labels: Sequence[Any]) -> None:
        named = self._labelled[path]
        row_of = {label: named.get(_name(label), -1) for label in set(labels)}
        rows = np.broadcast_to([row_of[label] for label in labels], columns.shape)
        inputs[rows[rows >= 0], columns[rows >= 0]] = 1.0

    def _flag_members(self, inputs: Floats, path: str, columns: Ints, parts: Sequence[Any]) -> None:
        """A set recurs with each outcome, so its flags are found once."""
        sets, places = distinct(parts)
        flags = np.zeros((len(inputs), len(sets)))
        owners = np.repeat(np.arange(len(sets)), list(map(len, sets)))
        if len(owners):
            self._flag(flags, path, owners, list(chain.from_iterable(sets)))
        rows = np.array(list(self._labelled[path].values()))
        inputs[np.ix_(rows, columns)] = flags[rows] if places is None else flags[rows][:, places]

    @cached_property
    def _number_rows(self) -> dict[str, int]:
        return {path: row for row, path in enumerate(self.numbers)}

    @cached_property
    def _labelled(self) -> dict[str, dict[str, int]]:
        rows: dict[str, dict[str, int]] = {}
        for row, (path, name) in enumerate(self.labels, len(self.numbers)):
            rows.setdefault(path, {})[name] = row
        return rows

    @cached_property
    def _derived(self) -> tuple[Ints, Floats, Ints, Ints]:
        return (
            np.array([number for number, _ in self.levels], np.int64),
            np.array([value for _, value in self.levels], float),
            np.array([number for group in self.ranked for number in group], np.int64),
            np.array([len(group) for group in self.ranked], np.int64),
        )

    def content(self) -> dict[str, Any]:
        return {
            "numbers": list(self.numbers),
            "labels": [list(label) for label in self.labels],
            "levels": [list(level) for level in self.levels],
            "ranked": [list(group) for group in self.ranked],
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> Self:
        numbers = tuple(map(str, content["numbers"]))
        levels = tuple((number, float(value)) for number, value in content["levels"])
        ranked = tuple(tuple(group) for group in content["ranked"])
        used = [number for number, _ in levels] + [number for group in ranked for number in group]
        if not all(ranked) or any(type(n) is not int or not 0 <= n < len(numbers) for n in used):
            raise ValueError("an input refers to a number that the encoding lacks")
        return cls(numbers, tuple((str(p), str(n)) for p, n in content["labels"]), levels, ranked)


def _is_grid(values: Floats, size: int) -> bool:
    """Whether sorted values are multiples of one step apart, and `size` states show each often."""
    if len(values) > min(_MOST_ON_A_GRID, size / 6):
        return False
    steps = np.diff(values) / np.diff(values).min()
    return bool(steps.max() <= _MOST_ON_A_GRID and np.abs(steps - steps.round()).max() < 1e-6)


def _name(label: Any) -> str:
    try:
        return canonical(label)
    except ModelError:  # An object with no lasting name tells nothing that could be stored.
        return type(label).__name__


def _common_labels(found: Sequence[Leaf], size: int) -> tuple[tuple[str, str], ...]:
    times = Counter[tuple[str, str]]()
    for path, rows, _, labels, has_sets in found:
        each = len(np.arange(size)[rows]) if len(labels) == 1 else 1
        counted = Counter(chain.from_iterable(labels) if has_sets else labels)
        if has_sets and len(counted) > _MOST_FLAGS:  # The others mostly belong to one scenario.
            counted = Counter({label: n for label, n in counted.items() if type(label) in NAMES})
        for label, seen in counted.items():
            times[path, _name(label)] += seen * each
    # One that nearly all states have tells as little as one that few have.
    telling = {label: min(seen, size - seen) for label, seen in times.items()}
    # Sorted by name too, since the order of a set's members differs between processes.
    common = sorted(times, key=lambda label: (-telling[label], label))
    return tuple(sorted([label for label in common if telling[label] > 0][:_MOST_FLAGS]))


def _alike(paths: Sequence[str], rows: Mapping[int, Floats]) -> tuple[tuple[int, ...], ...]:
    """Numbers that stand at like places in the state, and whose ranges mostly overlap."""
    groups: dict[str, list[list[int]]] = defaultdict(list)
    spans = {n: np.percentile(row, [10, 90]) for n, row in rows.items() if not np.isnan(row).any()}
    for number, (low, high) in spans.items():
        place = "".join(character for character in paths[number] if character in "[].")
        for group in groups[place]:
            least, most = spans[group[0]]
            if min(high, most) - max(low, least) > 0.3 * (max(high, most) - min(low, least)):
                group.append(number)
                break
        else:
            groups[place].append([number])
    return tuple(tuple(g) for found in groups.values() for g in found if 1 < len(g) <= _MOST_RANKED)


@kernel
def _derive(
    inputs: Floats, row: int, flagged: Ints, values: Floats, ranked: Ints, sizes: Ints
) -> None:
    """Fill the rows from `row` on: the flags of levels, and then each group by insertion sort."""
    for level in range(len(flagged)):
        for state in range(inputs.shape[1]):
            inputs[row, state] = inputs[flagged[level], state] == values[level]
        row += 1
    member = 0
    for size in sizes:
        for rank in range(size):
            for state in range(inputs.shape[1]):
                inputs[row, state] = inputs[ranked[member], state]
            for place in range(row, row - rank, -1):
                lower, upper = inputs[place - 1], inputs[place]
                for state in range(inputs.shape[1]):
                    one, other = lower[state], upper[state]
                    lower[state], upper[state] = min(one, other), max(one, other)
            row, member = row + 1, member + 1
