"""A history: rows of numbers at even steps of time, from whatever a user has recorded."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from relaxations.records.grid import lay_out
from relaxations.records.mending import FEW, Rows, counted, filled
from relaxations.records.spelling import named_column
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class History:
    """`values` has a row for each period and a column for each series, and all are finite.

    `names` are the columns of a frame. `first` and `last` are the times of those rows on the local
    clock, in seconds or in months, where times were given. `step` is the time between two rows,
    where that is even. `mended` has a sentence for each kind of repair.
    """

    values: Floats
    names: tuple[Any, ...] | None = None
    last: np.datetime64 | None = None
    step: np.timedelta64 | None = None
    mended: tuple[str, ...] = ()
    first: np.datetime64 | None = None

    def __len__(self) -> int:
        return len(self.values)


def as_history(data: Any, column: Any = None) -> History:
    """From a list, an array, a dict of columns, a pandas or Polars series or frame, or a file.

    `column` is the name of the series to take, or a sequence of names. What can be mended is, and
    is told in `mended`. All else raises an InputError. `data` is never changed.
    """
    several = isinstance(column, Iterable) and not isinstance(column, str)
    wanted = list(column) if several else [] if column is None else [column]
    if several and not wanted:
        raise InputError("column is an empty sequence. Name a column, or leave it out.")
    if isinstance(data, History):
        return _chosen(data, wanted, several) if wanted else data
    data, named = _unpacked(data)
    if isinstance(data, np.ndarray) and wanted:
        raise _no_names(column)
    if isinstance(data, np.ndarray) and (values := _floats(data)) is not None:
        return _mended(Rows(values))

    from relaxations.records.series import read_series

    rows = read_series(data, wanted)
    return _mended(rows, rows.columns if several or (named and not wanted) else None)


def _mended(rows: Rows, names: tuple[Any, ...] | None = None) -> History:
    grid = lay_out(rows)
    values = filled(rows, grid.sources, grid.season, grid.week)
    absent = grid.sources < 0
    empty = np.isnan(rows.values[grid.sources]) & ~absent[:, None]
    lacking = absent | empty.all(axis=1)
    spring = lacking & grid.clock_changes(spring=True)
    # A longer run of missing hours only happens to span the change.
    if spring.any() and (np.convolve(lacking, [1, 1, 1])[1:-1][spring] > 1).any():
        spring &= grid.week > 7 * 24
    for count, noun, why in (
        (spring.sum(), "row", " that a clock change skipped"),
        ((absent & ~spring).sum(), "missing row", ""),
        (empty[~spring].sum(), "missing value", ""),
    ):
        if count:
            rows.notes.append(f"Interpolated {counted(int(count), noun)}{why}.")
    gaps = np.diff(np.flatnonzero(~lacking)) - 1
    if grid.season and (long := int((gaps > FEW).sum())):
        rows.notes.append(
            f"Gave {counted(long, 'gap')} of up to {gaps.max():,} rows the shape of nearby cycles."
        )
    if grid.times is None:
        return History(values, names, mended=tuple(rows.notes))
    steps = np.unique(np.diff(grid.times))
    step = steps[0] if len(steps) == 1 else None
    return History(values, names, grid.times[-1], step, tuple(rows.notes), grid.times[0])


def _chosen(history: History, wanted: list[Any], several: bool) -> History:
    if history.names is None:
        raise _no_names(wanted if several else wanted[0])
    columns = [named_column(history.names, name, "the history") for name in wanted]
    names = tuple(history.names[column] for column in columns) if several else None
    return replace(history, values=history.values[:, columns], names=names)


def _no_names(column: Any) -> InputError:
    return InputError(
        f"column is {column!r}, but the history's columns have no names. Leave it out, or give a "
        "frame or a dict of columns."
    )


def _unpacked(data: Any) -> tuple[Any, bool]:
    """A path, a frame, a series, a dict of columns or a 2-D array, and whether its names count."""
    if isinstance(data, str | os.PathLike):
        return data, False
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if any(library and isinstance(data, library.Series) for library in (pandas, polars)):
        return data, False
    if (pandas and isinstance(data, pandas.DataFrame)) or (
        polars and isinstance(data, polars.DataFrame | polars.LazyFrame)
    ):
        return data, True
    if isinstance(data, Mapping):
        return data, True
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}, True
    if not isinstance(data, np.ndarray):
        if isinstance(data, bytes | Set) or not isinstance(data, Iterable) or hasattr(data, "read"):
            raise InputError(
                "A history is a list, an array, a dict of columns, a series, a data frame or a "
                f"file's path, not a {type(data).__name__}."
            )
        data = list(data)
        if data and all(isinstance(row, Mapping) for row in data):
            keys = dict.fromkeys(key for row in data for key in row)
            return {key: [row.get(key) for row in data] for key in keys}, True
        data = _rectangular(data)
    if not data.size:
        raise InputError("The history is empty. Give a value for each period.")
    if data.ndim not in (1, 2):
        raise InputError(
            f"The history has the shape {data.shape}. Give a row for each period, and a column "
            "for each series."
        )
    return (data[:, None] if data.ndim == 1 else data), False


def _rectangular(rows: list[Any]) -> Any:
    """The rows as an array of objects. A None stands for a whole row."""

    def width(row: Any) -> int | None:
        is_row = isinstance(row, Sequence) and not isinstance(row, str | bytes)
        return len(row) if is_row or getattr(row, "shape", None) else None

    widths = {index: width(row) for index, row in enumerate(rows) if row is not None}
    usual = next(iter(widths.values()), None)
    for index, own in widths.items():
        if own != usual:
            raise InputError(
                f"In the history, row {index} (counting from 0) is {rows[index]!r:.60}, which is "
                "not as long as the first. Give every row a value or None for each series."
            )
    whole = rows if usual is None else [[None] * usual if row is None else row for row in rows]
    return np.array(whole, dtype=object)


def _floats(array: Any) -> Floats | None:
    """A copy with NaN for what is missing, or None if the array holds times or text."""
    cells, masked = np.asarray(array), np.ma.getmaskarray(array)
    if cells.dtype.kind == "O":
        kinds = set(map(type, cells.flat))
        if not all(issubclass(kind, Real | Decimal | np.bool_ | None) for kind in kinds):
            return None
    elif cells.dtype.kind not in "biuf":
        return None
    return np.where(masked, np.nan, cells.astype(float))
