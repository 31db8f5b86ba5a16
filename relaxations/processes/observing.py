"""What a user has observed, as the values that a model sees, and the memory that they leave."""

import os
from collections.abc import Mapping
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from relaxations.processes.process import Memory, OwnProcess
from relaxations.processes.soundness import path_of
from relaxations.records.history import History, as_history
from relaxations.runtime.errors import InputError, whole_number
from relaxations.runtime.numbers import NotOnlyNumbers, numbers_in, with_numbers


class Observed(NamedTuple):
    """A value for each period. `history` has their times and repairs, if they came as a table."""

    rows: list[Any]
    history: History | None = None


def observed_as(
    examples: list[Any], data: Any, column: Any = None, *, aligned: bool = False
) -> Observed:
    """The rows of a list, array, series, frame or file, shaped like what some periods see.

    If they are `aligned`, the first is period 0's, and so may not be missing.
    """
    try:
        example = max(examples, key=lambda one: len(numbers_in(one)))
    except NotOnlyNumbers:
        return Observed(_as_they_are(data, column))
    numbers = numbers_in(example)
    if isinstance(data, list | tuple) and data:
        if np.isscalar(example) and {*map(type, data)} <= {int, float} and np.isfinite(data).all():
            return Observed(list(data))
        is_none_usual = any(one is None for one in examples[1:])  # As for no request at all.
        pairs = (
            pair for pair in zip(data, cycle(examples)) if not (is_none_usual and pair[0] is None)
        )
        if all(_is_like(example, row) or _is_like(own, row) for row, own in pairs):
            return Observed(list(data))
    is_named = isinstance(example, Mapping) or hasattr(example, "_fields")
    names = list(getattr(example, "_fields", example)) if is_named else []
    if len(names) == len(numbers) > 1 and column is None and _has_columns(data):
        column = names
    elif len(names) == 1 and column is None and names[0] in getattr(data, "columns", ()):
        column = names[0]
    history = as_history(data, column)
    if aligned and history.first is None and _begins_empty(data):
        raise InputError(
            "The history's first value is missing, and leaving it out would shift every period. "
            "Give a value for period 0, even if the model does not use it."
        )
    if (width := history.values.shape[1]) != len(numbers):
        found = f" ({', '.join(map(str, history.names))})" if history.names else ""
        raise InputError(
            f"The model sees values such as {example!r}, and the history has {width} "
            f"column{'s' * (width > 1)}{found}. Choose with column= (--column)."
        )
    table = history.values.astype(object)
    for place, number in enumerate(numbers):
        series = history.values[:, place]
        # Counts stay counts, also where a gap was filled in.
        is_count = np.mean(series == series.round()) > (0.5 if history.mended else 1 - 1e-12)
        if isinstance(number, int | np.integer) and is_count:
            table[:, place] = series.round().astype(int).tolist()
    like = example.astype(type(table[0, 0])) if isinstance(example, np.ndarray) else example
    return Observed([with_numbers(like, iter(row)) for row in table.tolist()], history)


def _is_like(example: Any, row: Any) -> bool:
    try:
        is_whole = len(numbers_in(row)) == len(numbers_in(example))
    except NotOnlyNumbers:
        return False
    if isinstance(example, Mapping):
        return is_whole and isinstance(row, dict) and list(row) == list(example)
    is_number = np.isscalar(example)
    return is_whole and (np.isscalar(row) if is_number else type(row) is type(example))


def _begins_empty(data: Any) -> bool:
    first = None if _has_columns(data) else next(iter(data), 0.0)
    return not _has_columns(data) and (first is None or bool(np.all(first != first)))


def _has_columns(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], Mapping)
    return isinstance(data, str | os.PathLike | Mapping) or hasattr(data, "columns")


def _as_they_are(data: Any, column: Any) -> list[Any]:
    if column is not None and hasattr(data, "columns"):
        data = data[column]
    is_table = isinstance(data, str | os.PathLike | Mapping) or hasattr(data, "columns")
    if is_table or not hasattr(data, "__iter__") or not (rows := list(data)):
        raise InputError(
            "The model sees more than numbers, so give its history as a list of such values."
        )
    return rows


def examples_of(process: OwnProcess, periods: int) -> list[Any]:
    """Something that each of its first periods may see."""
    return [seen for seen, _ in path_of(process, periods, 0)]


def memory_after(process: OwnProcess, observed: Any, t: int | None) -> tuple[int, Any, Memory]:
    """The period of the last observed value, that value, and the memory that it leaves.

    Without `t` the period comes from the values' times, or else the first value is period 0's.
    """
    rows, history = observed_as(examples_of(process, 1), observed)
    if t is None and history is not None and history.last is not None:
        t = process.period_at(history.last)
        if t is not None and t < 0:
            raise InputError(
                f"The observed values end at {history.last}, within the history that the process "
                "was fitted on. Period 0 follows its last row."
            )
    t = whole_number("The period t", len(rows) - 1 if t is None else t)
    first = t + 1 - len(rows)
    if first < 0 and not process.is_continuous:  # Its start() stands for all before period 0.
        first, rows = 0, rows[-first:]
    return t, rows[-1], process.after(first, process.memory_before(first, len(rows)), rows)
