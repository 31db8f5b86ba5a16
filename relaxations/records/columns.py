"""A file, a frame, a dict or an array as whole columns of floats or of text."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from relaxations.records.formats import from_pandas, open_table
from relaxations.records.header import header_scores, is_value, is_word
from relaxations.records.mending import counted
from relaxations.records.spelling import MISSING
from relaxations.records.table import LINE, MAX_TITLE_ROWS, OVERLONG, Table, text, values
from relaxations.runtime.compiled import Ints
from relaxations.runtime.errors import InputError

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean|min|max)\b", re.I)


@dataclass
class Columns:
    """Cells are null where they are missing. The first `index` columns are a frame's index.

    `lines` are the rows' numbers in a text file or a sheet.
    """

    label: str
    names: list[Any]
    cells: list[pl.Series]
    index: int = 0
    lines: Ints | None = None
    separator: str = ""
    is_file: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.cells or self.cells[0].is_empty():
            raise InputError(f"There is nothing in {self.label}. Give a value for each period.")
        self.cells = [_cleaned(cells) for cells in self.cells]

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"row {row} (counting from 0)"
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def refusal(self, column: int, row: int, cause: str) -> InputError:
        cell = self.cells[column][int(row)]
        shown = "the empty cell" if cell is None else f"{cell!r:.60}"
        name = "" if self.names[column] is None else f" of {self.names[column]!r}"
        return InputError(f"In {self.label}, {shown} in {self.place(row)}{name} {cause}.")


def columns_of(data: Any, wanted: list[Any]) -> Columns:
    if isinstance(data, str | os.PathLike):
        scoring = partial(header_scores, named=[str(name) for name in wanted])
        with open_table(data, "history", scoring) as table:
            return _file_columns(table)
    if isinstance(data, np.ndarray):
        names = [*range(data.shape[1])] if data.shape[1] > 1 else [None]
        return Columns("the history", names, [_series(cells) for cells in data.T])
    if isinstance(data, Mapping):
        return _dict_columns(data)
    if isinstance(data, pl.Series):
        return Columns("the series", [data.name or None], [data])
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        frame = data.lazy().collect()
        return Columns("the data frame", frame.columns, frame.get_columns())
    index = [data.index.get_level_values(level) for level in range(data.index.nlevels)]
    index = [level.to_timestamp() if hasattr(level, "to_timestamp") else level for level in index]
    own = [data] if data.ndim == 1 else [data.iloc[:, column] for column in range(data.shape[1])]
    label = "the series" if data.ndim == 1 else "the data frame"
    names = [cells.name for cells in index + own]
    return Columns(label, names, [from_pandas(cells) for cells in index + own], len(index))


def _cleaned(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).fill_nan(None)
    written = text(cells)
    return written.set(written.str.to_lowercase().is_in(MISSING).fill_null(False), None)


def _series(cells: Any) -> pl.Series:
    if isinstance(cells, pl.Series):
        return cells
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        return pl.Series(np.ma.filled(cells.astype(float), np.nan))
    cells = list(cells)
    if all(cell is None or isinstance(cell, int | float) for cell in cells):
        return pl.Series(np.array(cells, dtype=float))
    return pl.Series([str(cell) for cell in cells])


def _dict_columns(data: Mapping[Any, Any]) -> Columns:
    for name, cells in data.items():
        if isinstance(cells, str | Mapping) or not isinstance(cells, Iterable):
            raise InputError(
                f"In the history, {name!r} has a {type(cells).__name__}, not a column of values. "
                "Give a list for each name. For a dict by time, give list(history.items())."
            )
    if data and all(hasattr(cells, "iloc") for cells in data.values()):
        # Series of pandas are matched by their index, as pandas would match them.
        frame = type(next(iter(data.values())).to_frame())
        try:
            return columns_of(frame(dict(data)), [])
        except (ValueError, TypeError) as error:
            raise InputError(f"Cannot match the series: {error}. Give one data frame.") from None
    columns = [_series(cells) for cells in data.values()]
    if len({len(cells) for cells in columns}) > 1:
        lengths = {name: len(cells) for name, cells in zip(data, columns, strict=True)}
        raise InputError(f"The history's columns differ in length: {lengths}. Make them equal.")
    return Columns("the history", list(data), columns)


def _file_columns(table: Table) -> Columns:
    every = [*range(len(table.names))]
    frame, names = pl.concat(table.batches(every)), list(table.names)
    notes = [f"Read the sheet {table.sheet!r}, and no other."] if table.sheet else []
    if LINE not in frame.columns:
        return Columns(table.label, names, frame.get_columns(), is_file=True)
    if _are_values(names, frame.row(0)):
        first = {str(column): name for column, name in enumerate(names)}
        top = frame.head(1).with_columns(
            pl.col(LINE) - 1, **{key: pl.lit(name) for key, name in first.items()}
        )
        frame, names = pl.concat([top, frame]), [str(column + 1) for column in every]
    else:
        body = _without_margins(frame, names)
        if len(body) < len(frame):
            count = counted(len(frame) - len(body), "row")
            notes.append(f"Skipped {count} of units, headers, totals or notes.")
        frame = body
    cells = [values(frame, column) for column in every]
    lines = frame[LINE].cast(pl.Int64).to_numpy()
    columns = Columns(table.label, names, cells, 0, lines, table.separator, True, notes)
    if OVERLONG in frame.columns and frame[OVERLONG].any():
        raise InputError(
            f"In {table.label}, {columns.place(frame[OVERLONG].arg_true()[0])} has more fields "
            "than the header. Put quotes round values that hold the separator, such as decimal "
            "commas."
        )
    return columns


def _are_values(names: list[str], below: tuple[Any, ...]) -> bool:
    """Whether what was taken for a header is the first row of a file that has none."""
    filled = [name for name in names if name]
    # pandas numbers the columns that have no names.
    numbered = filled == [str(column) for column in range(len(filled))]
    if numbered and (len(names) > 1 or not str(below[0]).isdecimal()):
        return False
    return any(map(is_value, names)) and not any(
        is_word(name) and is_value(cell or "") for name, cell in zip(names, below, strict=False)
    )


def _without_margins(frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """Without units under the header, totals and notes at the foot, and the header repeated."""
    own = [pl.col(str(column)).str.strip_chars().fill_null("") for column in range(len(names))]
    same = [cells == name for cells, name in zip(own, names, strict=True)]
    if any(map(is_word, names)):
        frame = frame.filter(~pl.all_horizontal(same))

    def margin(rows: pl.DataFrame, foot: bool) -> int:
        for count, row in enumerate(rows.select(own).iter_rows()):
            # A column that says "Total" in other rows too names a kind of series.
            total = foot and any(
                _TOTAL.match(cell) and rows.select((cells == cell).sum()).item() == 1
                for cell, cells in zip(row, own, strict=True)
            )
            # In a lone column, a last word may as well be a mistyped value. A note has several.
            lone = foot and len(row) == 1 and " " not in row[0]
            wordy = any(map(is_word, row)) and not any(map(is_value, row)) and not lone
            if not (total or wordy):
                return count
        return 0  # Every row is alike, so none is a margin.

    frame = frame[margin(frame.head(MAX_TITLE_ROWS), foot=False) :]
    return frame.head(len(frame) - margin(frame.tail(MAX_TITLE_ROWS).reverse(), foot=True))
