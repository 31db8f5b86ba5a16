"""Which columns of a table are the series, and their rows with their times."""

from collections.abc import Collection
from typing import Any

import numpy as np

from relaxations.records.amounts import Amounts
from relaxations.records.columns import Columns, columns_of
from relaxations.records.mending import Rows, counted
from relaxations.records.periods import part_of
from relaxations.records.spelling import listed, named_column, plain_name
from relaxations.records.stamps import Clocks, settled
from relaxations.runtime.errors import InputError

_COUNTERS = ("id", "idx", "row", "n", "no", "nr")


def read_series(data: Any, wanted: list[Any]) -> Rows:
    """The `wanted` columns, or else all the series of a frame, or the only one of a file."""
    columns = columns_of(data, wanted)
    amounts = Amounts(columns)
    chosen = [named_column(columns.names, name, columns.label) for name in wanted]
    lone = len(columns.names) - columns.index == 1
    if lone and not chosen and amounts.are_numbers(columns.index):
        chosen = [columns.index]
    clocks = Clocks(columns, amounts, chosen)
    stamps = clocks.find()
    if not chosen:
        chosen = _found(columns, amounts, clocks.columns.union(stamps.columns if stamps else ()))
    names = tuple(columns.names[column] for column in chosen)
    if len(set(names)) < len(names):
        raise InputError(f"In {columns.label}, a name repeats in {listed(names)}. Give each once.")
    values = np.column_stack([amounts.read(column) for column in chosen])
    rows = Rows(values, columns.place, columns.label, names, notes=columns.notes)
    if names == (None,):
        rows.columns = (0,) if wanted else ()
    if stamps is None:
        timed = [c for c, name in enumerate(columns.names) if part_of(name) == "time"]
        timed = [c for c in timed if columns.cells[c].count() and not amounts.are_numbers(c)]
        if undated := [columns.names[column] for column in sorted(clocks.columns.union(timed))]:
            rows.notes.append(
                f"Found no dates in {listed(undated)}, and took the rows as they come."
            )
        return _with_empty_lines(rows, columns)
    kept = ~(np.isnan(values).all(axis=1) & np.isnan(stamps.likeliest))
    if not kept.any():
        return rows
    if not kept.all():
        rows.notes.append(
            f"Dropped {counted(int((~kept).sum()), 'row')} with no time and no value."
        )
    given = np.flatnonzero(kept)
    rows.values, rows.times, rows.dated = values[kept], settled(stamps, columns, kept), stamps.dated
    rows.place = lambda row: columns.place(given[row])
    return rows


def _found(columns: Columns, amounts: Amounts, times: Collection[int]) -> list[int]:
    own = [column for column in range(columns.index, len(columns.names)) if column not in times]
    found = [column for column in own if amounts.are_numbers(column)]
    unused = [column for column in own if column not in found]
    if not found:
        for column in unused if len(unused) == 1 else ():
            amounts.read(column)  # Its refusal names the first cell that is no number.
        raise InputError(
            f"In {columns.label}, no column holds numbers. Give a value for each period. The "
            f"columns are: {listed(columns.names[columns.index :])}."
        )
    if columns.is_file:
        found = [c for c in found if not _is_bookkeeping(columns, amounts, c)] or found
        if len(found) > 1:
            raise InputError(
                f"In {columns.label}, {len(found)} columns could be the series: "
                f"{listed([columns.names[column] for column in found])}. Name one with column= or "
                "--column."
            )
    # A spreadsheet's margins have neither names nor cells.
    names = [columns.names[c] for c in unused if columns.names[c] != "" or columns.cells[c].count()]
    if names:
        count = counted(len(names), "column")
        columns.notes.append(f"Ignored {count} without numbers: {listed(names)}.")
    return found


def _is_bookkeeping(columns: Columns, amounts: Amounts, column: int) -> bool:
    """Whether a column counts the rows, or is a part of the time."""
    name, numbers = columns.names[column], amounts.rough(column)
    steps = np.diff(numbers)
    if not (numbers[~np.isnan(numbers)] % 1 == 0).all() or not len(steps):
        return False
    if part_of(name) not in ("", "time"):
        # An hour or a month moves like a clock. A day's "min" temperature does not.
        return bool(3 * np.unique(np.abs(steps), return_counts=True)[1].max() > 2 * len(steps))
    # Mostly, as rows may have been removed, and in either direction.
    counts = 2 * abs(steps[np.abs(steps) == 1].sum()) > len(numbers)
    unnamed = plain_name(name) in ("", "unnamed0", "index") and len(set(numbers)) == len(numbers)
    return bool(unnamed or (counts and (column == 0 or plain_name(name) in _COUNTERS)))


def _with_empty_lines(rows: Rows, columns: Columns) -> Rows:
    """In a lone column, an empty line is all that shows of a missing value."""
    if columns.lines is None or len(columns.names) > 1 or len(columns.lines) < 2:
        return rows
    # Some programs leave an empty line after every line.
    spacing = np.gcd.reduce(np.diff(columns.lines))
    slots = (columns.lines - columns.lines[0]) // spacing
    values = np.full((slots[-1] + 1, 1), np.nan)
    values[slots] = rows.values
    rows.values, rows.place = values, lambda row: columns.place(int(slots.searchsorted(row)))
    return rows
