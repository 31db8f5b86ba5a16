"""Tables in text: find the separator and the header, then read a block of lines at a time."""

import re
from collections.abc import Iterator
from itertools import chain
from statistics import mode
from typing import TextIO

import polars as pl

from relaxations.records.table import LINE, MAX_TITLE_ROWS, OVERLONG, HeaderScores, Table
from relaxations.runtime.errors import InputError, TooLargeError

MAX_LINE = 1_000_000
MAX_COLUMNS = 2_000
_BLOCK = 4_000_000
_LINES_A_FIELD = 100
_SPARE_COLUMNS = 3
_SEPARATORS = ",;\t|"


def delimited_table(stream: TextIO, label: str, scoring: HeaderScores) -> Table:
    blocks = _blocks(stream, label)
    lines = next(blocks, pl.DataFrame())
    if lines.is_empty():
        raise InputError(f"There is nothing in {label}: it is empty.")
    first = lines["text"][0].lstrip()
    if first.startswith(("{", "[{", "<")) or first == "[" or first.count("\0") > 1:
        raise InputError(f"Cannot read {label}: it is not a CSV, TSV, Parquet or Excel table.")
    declared = re.match(r'"?sep=([\t -!#-~])', first, re.IGNORECASE)
    separator, header = _find_header(lines, declared[1] if declared else _SEPARATORS, scoring)

    records = _records(lines, separator)
    names = _fields(records["text"][header], separator)
    if len(names) > MAX_COLUMNS:
        raise TooLargeError(f"There are over {MAX_COLUMNS:,} columns in {label}. Remove some.")
    body = records[header + 1 :]
    names = _with_unnamed(names, [_fields(record, separator) for record in body["text"][:20]])

    def batches(columns: list[int]) -> Iterator[pl.DataFrame]:
        for block in chain([body], (_records(block, separator) for block in blocks)):
            yield _parse(block, separator, len(names), columns)

    sample = _parse(body, separator, len(names), [*range(len(names))])
    return Table(label, names, sample, batches, separator)


def _blocks(stream: TextIO, label: str) -> Iterator[pl.DataFrame]:
    """The numbered lines that are not blank, in blocks that do not end inside a quoted field."""

    def rest_of_line() -> str:
        line = stream.readline(MAX_LINE)
        if len(line) == MAX_LINE:
            raise TooLargeError(
                f"A line of {label} has over {MAX_LINE:,} characters. Is it a table of text?"
            )
        return line

    number = 1
    while block := stream.read(_BLOCK):
        pieces = [block, rest_of_line()]
        quotes = sum(piece.count('"') for piece in pieces)
        while quotes % 2 and len(pieces) <= _LINES_A_FIELD:
            pieces.append(rest_of_line())
            quotes += pieces[-1].count('"')
        lines = pl.DataFrame({"text": "".join(pieces).replace("\ufeff", "").split("\n")})
        lines = lines.with_row_index(LINE, number)
        number += len(lines) - 1
        # A lone quote stays, as it may close a field. Ctrl-Z ends files from DOS.
        lines = lines.filter(~pl.col("text").str.contains(r'^(?:[\s,;|\x1a\x00]|"\s*")*$'))
        if len(lines):
            yield lines


def _find_header(lines: pl.DataFrame, separators: str, scoring: HeaderScores) -> tuple[str, int]:
    """The separator and the record that together look most like a header; the first of equals."""
    head = lines.head(MAX_TITLE_ROWS + 1)
    scores: dict[tuple[str, int], tuple[float, int]] = {}
    for mark in separators:
        rows = [_fields(record, mark)[:MAX_COLUMNS] for record in _records(head, mark)["text"]]
        scores |= {(mark, row): score for row, score in enumerate(scoring(rows))}
    best = max(scores, key=scores.__getitem__)
    if scores[best][0]:
        return best
    # No name is known, so take the first row that is as wide as most, to list in the refusal.
    usual = {mark: mode(scores[at][1] for at in scores if at[0] == mark) for mark in separators}
    wide = [at for at, (_, filled) in scores.items() if filled >= usual[at[0]] > 1]
    return min(wide, key=lambda at: at[1], default=best)


def _records(lines: pl.DataFrame, separator: str) -> pl.DataFrame:
    """One strictly quoted line for each row. Polars loses rows after a stray quote."""
    mark = f"\\x{ord(separator):02x}"
    strict = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
    irregular = (~lines["text"].str.contains(f"^{strict}(?:{mark}{strict})*$")).arg_true()
    if irregular.is_empty():
        return lines
    loose = f'(?> *"(?:[^"]|"")*+" *|(?! *")[^{mark}]*)'
    whole = re.compile(f"{loose}(?:{mark}{loose})*+")
    records = lines["text"].to_list()
    for row in irregular:
        if records[row] is None:
            continue
        end = _end_of_record(records, row, whole)
        record = " ".join(records[row:end]) if end else records[row].replace('"', "")
        quoted = (field.replace('"', '""') for field in _fields(record, separator))
        records[row] = separator.join(f'"{field}"' for field in quoted)
        if end:
            records[row + 1 : end] = [None] * (end - row - 1)
    return lines.with_columns(text=pl.Series(records, dtype=pl.String)).drop_nulls()


def _end_of_record(lines: list[str], row: int, whole: re.Pattern[str]) -> int | None:
    """Where the row that starts at this line ends, or None if its quote is never closed."""
    if whole.fullmatch(lines[row]):
        return row + 1
    if lines[row].count('"') % 2:
        for last in range(row + 1, min(row + _LINES_A_FIELD, len(lines))):
            if '"' in lines[last] and whole.fullmatch(" ".join(lines[row : last + 1])):
                return last + 1
    return None


def _fields(record: str, separator: str) -> list[str]:
    # Not the csv module, which has a process-wide limit on the size of a field.
    mark = re.escape(separator)
    found = re.findall(f' *"((?:[^"]|"")*+)" *{mark}|([^{mark}]*){mark}', record + separator)
    return [(quoted.replace('""', '"') or bare).strip() for quoted, bare in found]


def _with_unnamed(names: list[str], rows: list[list[str]]) -> list[str]:
    """Make room for a column that every row has and the header leaves out."""
    if len(rows) < 2 or any(len(row) != len(names) + 1 or not row[-1] for row in rows):
        return names
    labels = {row[0] for row in rows if row[0].isdecimal()}
    # R writes its row numbers first, under no name.
    return ["", *names] if len(labels) == len(rows) else [*names, ""]


def _parse(records: pl.DataFrame, separator: str, width: int, columns: list[int]) -> pl.DataFrame:
    spare = [*range(width, width + _SPARE_COLUMNS)]
    header = separator.join(f'"{column}"' for column in range(spare[-1] + 1))
    batch = pl.read_csv(
        f"{header}\n{records['text'].str.join(chr(10)).item()}".encode(),
        separator=separator,
        columns=[*columns, *spare],
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    beyond = pl.col(map(str, spare)).str.strip_chars().fill_null("") != ""
    return batch.select(
        *map(str, columns), pl.any_horizontal(beyond).alias(OVERLONG), records[LINE]
    )
