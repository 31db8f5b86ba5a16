"""A column as an axis of a picture, and the columns that best explain another."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from relaxations.runtime.columns import in_order, is_number
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import InputError
from relaxations.runtime.results import Row, figure

_MOST_LEVELS = 60  # More cells than this along one side are too thin to read.
_MOST_TEXTS = 20  # As many as there are colours to tell apart.
_DIGITS = 3  # Of a column's range. No picture shows more.
_LONGEST_LABEL, _LONGEST_CELL = 24, 40
_OTHER, _NONE = "(other)", "(none)"


class Axis(NamedTuple):
    """Each row's level of one column, or -1 where it has none.

    A level is one of the column's values, or an interval where there are many. Numbers have
    `centres`, and texts have none.
    """

    name: str
    levels: Ints
    labels: list[str]
    centres: Floats | None

    @classmethod
    def of(cls, name: str, cells: Sequence[Any], intervals: int = 0) -> Self:
        """`intervals` limits the levels of numbers. By default the number of rows does."""
        given = [cell for cell in cells if cell is not None]
        if not given or not all(map(is_number, given)):
            return cls._of_texts(name, [_NONE if cell is None else cell for cell in cells])
        numbers = as_numbers(cells)
        if not (is_known := np.isfinite(numbers)).any():
            return cls._of_texts(name, cells)
        if spread := np.ptp(numbers[is_known]):  # A solver's 2.9999999 is 3.
            numbers = numbers.round(max(_DIGITS - int(np.log10(spread)), 0))
        centres = np.unique(numbers[is_known])
        if len(centres) <= (intervals or _MOST_LEVELS) and (
            len(centres) <= 2 or np.diff(centres).min() >= np.ptp(centres) / (4 * _MOST_LEVELS)
        ):
            levels, labels = np.searchsorted(centres, numbers), [*map(figure, centres.tolist())]
        else:
            size = intervals or int(np.clip(np.sqrt(len(given) / 4), 4, _MOST_LEVELS / 2))
            edges = np.linspace(centres[0], centres[-1], size + 1)
            if (centres == centres.round()).all():  # Each interval gets as many integers.
                width = np.ceil((np.ptp(centres) + 1) / size)
                edges = np.arange(centres[0], centres[-1] + width + 1, width)
                ends = edges[1:] - 1
            else:
                ends = edges[1:]
            levels = np.searchsorted(edges[1:-1], numbers, side="right")
            centres = (edges[:-1] + ends) / 2
            labels = [f"{a:.4g} to {b:.4g}" for a, b in zip(edges, ends, strict=False)]
        return cls(name, np.where(is_known, levels, -1), labels, centres)

    @classmethod
    def _of_texts(cls, name: str, cells: Sequence[Any]) -> Self:
        kinds, counts = np.unique([str(cell) for cell in cells], return_counts=True)
        commonest = kinds[np.argsort(-counts, kind="stable")].tolist()
        labels = in_order(commonest[: _MOST_TEXTS - (len(kinds) > _MOST_TEXTS)])
        places = {label: place for place, label in enumerate(labels)}
        levels = np.array([places.get(str(cell), len(labels)) for cell in cells])
        return cls(name, levels, labels + [_OTHER] * (len(kinds) > _MOST_TEXTS), None)

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def places(self) -> Floats:
        return np.arange(self.size, dtype=float) if self.centres is None else self.centres

    def label(self, side: Any) -> None:
        """Put its name and its ticks on one side of a picture."""
        side.set_label_text(short(self.name))
        if self.centres is None:
            turned = {"rotation": 45, "ha": "right"} if side.axis_name == "x" else {}
            side.set_ticks(self.places, [*map(short, self.labels)], **turned)
        elif (self.centres == self.centres.round()).all():
            side.get_major_locator().set_params(integer=True, min_n_ticks=1)


def as_numbers(cells: Sequence[Any]) -> Floats:
    return np.array([cell if is_number(cell) else np.nan for cell in cells], dtype=float)


def short(text: str, most: int = _LONGEST_LABEL) -> str:
    text = figure(text)
    return text if len(text) <= most else f"{text[: most - 3]}..."


def brief(row: Row) -> Row:
    """A row to print, whose texts leave room for the other columns."""
    return {
        name: short(cell, _LONGEST_CELL) if isinstance(cell, str) else cell
        for name, cell in row.items()
    }


def cells_of(rows: Sequence[Row], name: str) -> list[Any]:
    if not any(name in row for row in rows):
        known = [*dict.fromkeys(column for row in rows for column in row)]
        listed = ", ".join(map(figure, known[:_MOST_TEXTS])) + ", ..." * (len(known) > _MOST_TEXTS)
        raise InputError(f"There is no column named {name!r}. There are {listed}.")
    return [row.get(name) for row in rows]


def varying(rows: Sequence[Row], names: Sequence[str]) -> list[str]:
    """The columns that are worth drawing. Those of very many texts are, only if no other is."""
    kinds = {name: {row.get(name) for row in rows} for name in names}
    found = [name for name in names if len(kinds[name]) > 1]
    texts = {name: sum(isinstance(cell, str) for cell in kinds[name]) for name in found}
    return [name for name in found if texts[name] <= _MOST_TEXTS] or found


def grid_of(axes: Sequence[Axis]) -> Ints:
    """Each row's cell among all pairs of levels. A last cell takes the rows that lack a level."""
    sizes = [axis.size for axis in axes]
    cells = np.ravel_multi_index([axis.levels for axis in axes], sizes, mode="clip")
    return np.where(np.min([axis.levels for axis in axes], axis=0) < 0, np.prod(sizes), cells)


def most_telling(candidates: Sequence[Axis], cells: Sequence[Any]) -> list[Axis]:
    """The axis whose levels leave the least variance in a column, and the best one beside it."""
    own = Axis.of("", cells)
    targets = np.eye(own.size)[own.levels].T if own.centres is None else as_numbers(cells)[None]
    targets = np.nan_to_num(targets - np.nanmean(targets, axis=1, keepdims=True))

    def unexplained(*axes: Axis) -> float:
        """By generalised cross-validation, or the axis with the most levels would win."""
        counts = np.bincount(grid := grid_of(axes))
        explained = sum(
            np.bincount(grid, one) ** 2 @ (1 / np.maximum(counts, 1)) for one in targets
        )
        left = max(float((targets**2).sum() - explained), 1e-9 * float((targets**2).sum()))
        return left / (len(grid) + 1 - np.count_nonzero(counts)) ** 2

    first = min(candidates, key=unexplained)
    alone = len(np.unique(first.levels))  # An axis that the first determines adds nothing to it.
    others = [axis for axis in candidates if len(np.unique(grid_of([first, axis]))) > alone]
    return [first, *sorted(others, key=lambda axis: unexplained(first, axis))[:1]]
