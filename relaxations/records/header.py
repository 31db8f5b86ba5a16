"""Finding the header of a history, whose names may be anything: it is what precedes the values."""

import re
from collections.abc import Collection, Sequence
from statistics import mode

from relaxations.records.spelling import MISSING, MONTHS

# What a number or a time may spell in letters: a month, a weekday, a zone, a currency or a mark.
_SPELT = re.compile(
    rf"({'|'.join(MONTHS)})(r?uary|ch|il|e|y|ust|t|t?ember|ober)?|(mon|tue|wed|thu|fri|sat|sun)"
    r"([a-z]{0,3}day)?|[cew]es?t|[bcemp][sd]t|gmt|utc|eur|usd|gbp|chf|[ap]m|[emqtwz]|st|nd|rd|th|to"
)
# Two fields that were not split, or a name such as Q1 or T2M.
_NO_VALUE = re.compile(r"[;\t|]|,\d\d?\.|,\d{4,}\.|^[a-z]\d+[a-z]?$")
_UNIT = re.compile(r"^[(\[].*[)\]]$|[/%°€$£]|^([kmg]?wh?|eur|usd|gbp|units?|m3|kg)$", re.IGNORECASE)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, perhaps with its unit, or like a time."""
    lower = cell.lower()
    if not re.search(r"\d", lower) or _NO_VALUE.search(lower):
        return False
    words = re.findall(r"[^\W\d_]+", lower)
    return all(map(_SPELT.fullmatch, words)) or bool(re.fullmatch(r"-?[\d.,]+ \S{1,8}", lower))


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def header_scores(rows: list[list[str]], named: Collection[str]) -> list[tuple[float, int]]:
    """Only the header scores, or the first row of values if there is no header.

    The score is highest for the separator or the sheet that gives the most columns of values.
    """
    scores = [(0.0, sum(map(bool, row))) for row in rows]
    body = rows[len(rows) // 2 :]
    width = max(map(len, body), default=0)
    columns = [c for c in range(width) if _holds_values([row[c] for row in body if c < len(row)])]
    if not columns:
        return scores
    cells = [[row[c] if c < len(row) else "" for c in columns] for row in rows]
    valued = [any(map(is_value, own)) for own in cells]
    sound = [has and not any(map(is_word, own)) for has, own in zip(valued, cells, strict=True)]
    # A title may have a line of values, such as a place's coordinates, with the header under it.
    runs = (r for r in range(len(rows)) if sound[r] and (width == 1 or all(valued[r : r + 2])))
    start = next(runs, len(rows) // 2)
    usual = mode(scores[row][1] for row in range(len(rows) // 2, len(rows)))
    wanted = {name.strip().casefold() for name in named}

    def rank(row: int) -> tuple[int, ...]:
        filled = scores[row][1]
        units = row > 0 and scores[row - 1][1] >= filled and _are_units(rows[row])
        hits = len(wanted & {cell.casefold() for cell in rows[row]})
        return hits, filled >= usual - 1, not units, not valued[row], filled >= usual, row

    above = [row for row in range(start) if scores[row][1] >= len(columns) - 1]
    header = max(above, key=rank, default=start)
    # A decimal comma is in the values and not in their name, and a separator is in both.
    fits = len(rows[header]) > columns[-1]
    fits &= not (width == 1 and header < start and "," in rows[header][0] and "," in rows[start][0])
    score = len(columns) + len(columns) / width + 2 * fits + 4 * rank(header)[0]
    # A sheet of notes may have a few values too.
    scores[header] = score * min(sum(sound), 10), scores[header][1]
    return scores


def _holds_values(cells: Sequence[str]) -> bool:
    return sum(map(is_value, cells)) >= max(sum(map(is_word, cells)), 1)


def _are_units(cells: Sequence[str]) -> bool:
    return any(map(_UNIT.search, cells))
