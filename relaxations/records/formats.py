"""Opening a file or a data frame as a table. A file's format is told by its first bytes."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import fastexcel
import polars as pl

from relaxations.records.delimited import delimited_table
from relaxations.records.table import LINE, MAX_TITLE_ROWS, HeaderScores, Table
from relaxations.runtime.errors import InputError, PdmctsError, TooLargeError
from relaxations.runtime.files import decoded

MAX_LAYERS = 3
_BATCH = 250_000
_SAMPLE = 20_000
_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    fastexcel.FastExcelError,
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
)


@contextmanager
def open_table(source: object, what: str, scoring: HeaderScores) -> Iterator[Table]:
    """Open a path or a data frame. `scoring` tells a file's header from its other rows."""
    label = f"the {what} {source}" if isinstance(source, str | os.PathLike) else "the data frame"
    pandas = sys.modules.get("pandas")
    try:
        with ExitStack() as stack:
            if isinstance(source, str | os.PathLike):
                yield _file_table(Path(source), label, scoring, stack)
            elif isinstance(source, pl.DataFrame | pl.LazyFrame):
                yield _polars_table(source.lazy(), label)
            elif pandas is not None and isinstance(source, pandas.DataFrame):
                yield _pandas_table(source, label)
            else:
                raise InputError(
                    f"A {what} must be a path or a pandas or Polars data frame, "
                    f"not a {type(source).__name__}."
                )
    except OSError as error:
        raise InputError(f"Cannot read {label}: {error.strerror or error}.") from None
    except _DAMAGE as error:
        raise _damaged(label, error) from None


def _damaged(label: str, error: BaseException) -> InputError:
    cause = str(error).partition("\n")[0][:200]
    return InputError(f"Cannot read {label}: it is damaged or cut short ({cause}). Get a new copy.")


def _file_table(path: Path, label: str, scoring: HeaderScores, stack: ExitStack) -> Table:
    stream: Any = stack.enter_context(path.open("rb"))
    for layer in range(MAX_LAYERS + 1):
        start = stream.peek(8)
        unpack = next((way for magic, way in _COMPRESSED.items() if start.startswith(magic)), None)
        if unpack is not None:
            stream = stack.enter_context(unpack(stream))
        elif start.startswith(b"PAR1"):
            parquet = path.resolve() if layer == 0 and path.is_file() else stream.read()
            return _polars_table(pl.scan_parquet(parquet, glob=False), label)
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            return _workbook_table(stream.read(), label, scoring)
        elif start.startswith(b"PK\x03\x04"):
            stream = stream if layer == 0 and path.is_file() else io.BytesIO(stream.read())
            member = _only_member(stream, label, stack)
            if member is None:
                stream.seek(0)
                return _workbook_table(stream.read(), label, scoring)
            stream = member
        else:
            return delimited_table(stack.enter_context(decoded(stream)), label, scoring)
    raise TooLargeError(f"Cannot read {label}: it is packed over {MAX_LAYERS} times. Unpack it.")


def _only_member(stream: Any, label: str, stack: ExitStack) -> Any:
    """The one file of a zip archive, opened, or None if the archive is a workbook."""
    try:
        archive = stack.enter_context(zipfile.ZipFile(stream))
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            return None
        # macOS adds hidden files of its own.
        files = [name for name in names if name.rpartition("/")[2][:1] not in ("", ".")]
        if len(files) != 1:
            raise InputError(
                f"Cannot read {label}: it holds {len(files)} files, {files[:10]}. "
                "Unpack it, and give one of them."
            )
        return stack.enter_context(archive.open(files[0]))
    except PdmctsError:
        raise
    except (RuntimeError, ValueError) as error:  # A password, or a method that Python lacks.
        raise InputError(f"Cannot unpack {label}: {error}. Unpack it first.") from None


def _workbook_table(data: bytes, label: str, scoring: HeaderScores) -> Table:
    """The table under the likeliest header of any sheet."""
    workbook = fastexcel.read_excel(data)
    best: tuple[tuple[float, int], str, list[str], pl.DataFrame] | None = None
    filled = 0
    for name in workbook.sheet_names:
        sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
        if sheet.is_empty():
            continue
        filled += 1
        sheet = sheet.with_row_index(LINE, 1)
        sheet = sheet.filter(pl.any_horizontal(pl.exclude(LINE).str.strip_chars() != ""))
        head = sheet.drop(LINE).head(MAX_TITLE_ROWS + 1).fill_null("")
        rows = [[cell.strip() for cell in cells] for cells in head.rows()]
        for row, score in enumerate(scoring(rows)):
            if best is None or score > best[0]:
                best = score, name, rows[row], sheet[row + 1 :]
    if best is None:
        raise InputError(f"There is nothing in {label}: its sheets are empty.")
    _, name, names, body = best
    table = _polars_table(body.drop(LINE).lazy(), label, names, body[LINE])
    return replace(table, sheet=name if filled > 1 else "")


def _polars_table(
    frame: pl.LazyFrame, label: str, names: list[str] | None = None, lines: pl.Series | None = None
) -> Table:
    own = frame.collect_schema().names()
    frame = frame.select(pl.nth(column).alias(str(column)) for column in range(len(own)))

    def batches(columns: list[int]) -> Iterator[pl.DataFrame]:
        # Not `collect_batches`, which Polars marks unstable. Only these few columns are held.
        chosen = frame.select(map(str, columns)).collect()
        yield from (chosen if lines is None else chosen.with_columns(lines)).iter_slices(_BATCH)

    sample = frame.head(_SAMPLE).collect()
    return Table(label, names or [name.strip() for name in own], sample, batches)


def _pandas_table(frame: Any, label: str) -> Table:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)

    def convert(rows: Any, columns: Collection[int]) -> pl.DataFrame:
        return pl.DataFrame({str(column): from_pandas(rows.iloc[:, column]) for column in columns})

    def batches(columns: list[int]) -> Iterator[pl.DataFrame]:
        for first in range(0, len(frame), _BATCH):
            yield convert(frame.iloc[first : first + _BATCH], columns)

    names = [str(name).strip() for name in frame.columns]
    return Table(label, names, convert(frame.iloc[:_SAMPLE], range(len(names))), batches)


def from_pandas(cells: Any) -> pl.Series:
    """By way of NumPy or text, because `polars.from_pandas` needs PyArrow."""
    if cells.dtype.kind == "f":
        return pl.Series(cells.to_numpy(dtype=float, na_value=float("nan")), nan_to_null=True)
    pairs = zip(cells.tolist(), cells.isna().tolist(), strict=True)
    return pl.Series([None if absent else str(cell) for cell, absent in pairs], dtype=pl.String)
