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

_COUNTERS = ("", "id", "index", "idx", "row", "n", "no", "nr", "unnamed0")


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
    if not (numbers[~np.isnan(numbers)] % 1 == 0).all():
        return False
    if part_of(name) not in ("", "time") or plain_name(name) in ("", "unnamed0", "index"):
        return True
    counts = len(numbers) > 1 and (np.abs(np.diff(numbers)) == 1).all()
    in_order = counts and len(np.unique(numbers)) == len(numbers)
    return bool(in_order and (column == 0 or plain_name(name) in _COUNTERS))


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
