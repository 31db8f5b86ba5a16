"""Columns of numbers as people write them: with either decimal mark, thousands, signs and units."""

import numpy as np
import polars as pl

from relaxations.records.columns import Columns
from relaxations.runtime.compiled import Floats

_CURRENCY = r"\p{Sc}|\b(?:EUR|USD|GBP|CHF)\b"
_UNIT = r"\d\s*(%|°?[a-zA-Z][a-zA-Z/]*|°)$"
# Thousands come in threes, or in India in twos before the last three.
_WITH_POINT = r"^[-+]?(?:[1-9]\d{0,2}(?:,\d\d\d?)*,\d{3}|\d*)(?:\.\d*)?(?:[eE][-+]?\d+)?$"


class Amounts:
    """Reads each column under both decimal marks, since one column may settle another's."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._written = [_bare(cells) for cells in columns.cells]
        self._readings = [{mark: _read(cells, mark) for mark in ".,"} for cells in self._written]

    def are_numbers(self, column: int) -> bool:
        """Whether half of the column's filled cells are numbers, so that the rest are mistakes."""
        most = max(self._counts(column).values())
        return most > 0 and 2 * most >= self._columns.cells[column].count()

    def rough(self, column: int) -> Floats:
        """The likelier reading, with NaN for all else."""
        numbers = self._readings[column][self._shown(column) or "."]
        return np.where(np.isinf(numbers), np.nan, numbers)

    def read(self, column: int) -> Floats:
        """NaN where a value is missing. Text and doubtful marks are refused."""
        found = self._readings[column][self._shown(column) or self._settled(column)]
        filled = self._columns.cells[column].is_not_null().to_numpy()
        for row in np.flatnonzero(filled & np.isnan(found))[:1]:
            raise self._columns.refusal(
                column,
                row,
                "is not a number, or is not written as the others are. Correct it, or leave it "
                "empty to have it interpolated",
            )
        return found

    def _counts(self, column: int) -> dict[str, int]:
        return {mark: int((~np.isnan(own)).sum()) for mark, own in self._readings[column].items()}

    def _shown(self, column: int) -> str | None:
        """The decimal mark under which more of the column can be read."""
        counts = self._counts(column)
        return None if counts["."] == counts[","] else max(counts, key=counts.__getitem__)

    def _settled(self, column: int) -> str:
        """The decimal mark of a column that reads as well with either, as 1,234 does."""
        point, comma = self._readings[column].values()
        doubtful = np.flatnonzero(~np.isnan(point + comma) & (point != comma))
        if not len(doubtful):
            return "."
        written = self._written[column]
        mark = "." if "." in written[int(doubtful[0])] else ","
        if mark == "." and self._columns.separator not in (";", "\t"):
            return "."
        shown = {self._shown(c) for c in range(len(self._readings)) if self.are_numbers(c)} - {None}
        if len(shown) == 1:
            return str(shown.pop())
        # Decimals are padded with zeros or they are not, so 987 beside 1,230 shows thousands.
        padded = written.gather(doubtful).str.ends_with("0").any()
        if padded and (point == comma).any():
            return "," if mark == "." else "."
        # Only where the comma is the decimal mark are semicolons the usual separator.
        if mark == "." and self._columns.separator != ";":
            return "."
        low, high = sorted((point[doubtful[0]], comma[doubtful[0]]), key=abs)
        raise self._columns.refusal(
            column,
            doubtful[0],
            f"could be {low:g} or {high:g}, and no other value shows which. Write the numbers "
            "without a mark for thousands, or with other than three decimals",
        )


def _bare(cells: pl.Series) -> pl.Series:
    """Without currency, spaces and a unit that all share, and with the sign in front."""
    if cells.dtype != pl.String:
        return cells
    cells = cells.str.normalize("NFKC").str.replace_all(_CURRENCY, "").str.strip_chars()
    units = cells.str.extract(_UNIT)
    if units.n_unique() - units.has_nulls() == 1 and 2 * units.count() > cells.count():
        cells = cells.str.strip_suffix(units.drop_nulls()[0])
    return (
        cells.str.replace_all("[\u2212\u2013]", "-")
        .str.replace_all(r"(\d)[ '\u2019](\d{3})", "$1$2")
        .str.replace_all(r"(\d)[ '\u2019](\d{3})", "$1$2")  # Matches cannot overlap.
        .str.replace(r"^\((.*)\)$", "-$1")
        .str.replace(r"^([^-]*)-$", "-$1")
        .str.replace(r"^([-+])\s+", "$1")
        .str.strip_chars()
    )


def _read(cells: pl.Series, mark: str) -> Floats:
    if cells.dtype == pl.String:
        cells = cells if mark == "." else cells.str.replace_many([".", ","], [",", "."])
        sound = cells.str.contains(rf"{_WITH_POINT}|^[-+]?(?i:inf|infinity)$").fill_null(False)
        cells = cells.set(~sound, None).str.replace_all(",", "").cast(pl.Float64, strict=False)
    return cells.to_numpy()
