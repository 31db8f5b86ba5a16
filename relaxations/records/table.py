"""A table of any format, as its readers see it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from relaxations.records.spelling import listed, plain_name
from relaxations.runtime.errors import InputError

# For each of a file's first rows, how like a header it is (0 for not at all), and its filled cells.
HeaderScores = Callable[[list[list[str]]], list[tuple[float, int]]]

MAX_TITLE_ROWS = 100
OVERLONG = "overlong"
LINE = "line"


@dataclass(frozen=True)
class Table:
    """Columns go by their position, since names may be empty or repeat.

    `sample` is the first rows of every column. `batches` gives the chosen columns of all rows, and
    can be called once. A batch has a column `OVERLONG` if rows may be longer than the header,
    and `LINE` if they have numbers in a text file or a sheet. `separator` is a text file's, and
    `sheet` is the one that was taken from a workbook of several.
    """

    label: str
    names: Sequence[str]
    sample: pl.DataFrame
    batches: Callable[[list[int]], Iterator[pl.DataFrame]]
    separator: str = ""
    sheet: str = ""

    def __post_init__(self) -> None:
        if self.sample.is_empty():
            raise self.refusal("there are no rows under the header")

    def find(self, option: str, name: str) -> int:
        """The column that an option names: as it is written, or else in any case and spacing."""
        found = [column for column, own in enumerate(self.names) if own == name.strip()]
        found = found or [
            c for c, own in enumerate(self.names) if own and plain_name(own) == plain_name(name)
        ]
        if len(found) == 1:
            return found[0]
        raise self.refusal(f"{option} is {name!r}, and {len(found) or 'no'} columns have that name")

    def only(self, option: str, ranks: dict[int, tuple[float, ...]]) -> int:
        """The column of the highest rank. Two that tie and differ are for the user to settle."""
        best = [column for column, rank in ranks.items() if rank == max(ranks.values())]
        if any(not values(self.sample, c).equals(values(self.sample, best[0])) for c in best[1:]):
            tied = " or ".join(repr(self.names[column]) for column in best)
            raise self.refusal(f"{tied} could be meant. Choose one with {option}")
        return best[0]

    def refusal(self, cause: str) -> InputError:
        """An error that lists the columns found."""
        return InputError(f"In {self.label}, {cause}. The columns are: {listed(self.names)}.")


def values(batch: pl.DataFrame, column: int) -> pl.Series:
    return batch[str(column)]


def text(cells: pl.Series) -> pl.Series:
    """Trimmed text, null where there is none. A spreadsheet's `="..."` and `'...` are undone."""
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Object, pl.Duration):
        return pl.repeat(None, len(cells), dtype=pl.String, eager=True)
    trimmed = cells.cast(pl.String).str.strip_chars(" \t\n\xa0\u202f\u200b\ufeff\"'=")
    return trimmed.replace(["", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "\\N"], None)


def numbers(cells: pl.Series) -> pl.Series:
    """Floats, also from text with a decimal comma, a typeset minus sign or wide digits."""
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64)
    written = text(cells).str.normalize("NFKC")
    written = written.str.replace_many([",", "\u2212", "\u2013"], [".", "-", "-"])
    return written.cast(pl.Float64, strict=False)
