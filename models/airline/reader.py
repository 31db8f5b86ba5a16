"""The file format of Topaloglu's (2009) instances."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from models.airline.market import (
    MAX_PERIODS,
    Itinerary,
    Leg,
    Market,
    check_chances,
    check_size,
    checked_itinerary,
    checked_leg,
)
from relaxations import InputError, TooLargeError
from relaxations.inner import Floats, PathLike, read_text, whole_number

MAX_BYTES = 256 * 2**20

_WHOLE = re.compile(r"\+?0*([0-9]{1,15})(?:\.0{1,2})?")  # Not 1.000, which may mean a thousand.
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff\x1a]")
_BRACKETED = re.compile(r"[\[\]]|[^\s\[\]]+")


def read_market(path: PathLike) -> Market:
    """Read the periods, the legs, the itineraries and a line of probabilities for each period."""
    if Path(path).is_file() and Path(path).stat().st_size > MAX_BYTES:
        raise TooLargeError(f"The airline file {path} is above the limit of {MAX_BYTES >> 20} MB.")
    lines = _Lines(read_text(path, "airline file"))
    try:
        return _market(lines)
    except (InputError, TooLargeError) as error:
        raise type(error)(f"The airline file {path}, line {lines.number}: {error}") from None


class _Lines:
    """The lines that are neither blank nor comments. `number` is that of the last one given."""

    def __init__(self, text: str) -> None:
        self.number = 1
        self.rest = self._with_content(_INVISIBLE.sub("", text).rstrip())

    def _with_content(self, text: str) -> Iterator[list[str]]:
        for number, line in enumerate(text.split("\n"), 1):
            self.number = number
            if words := _BRACKETED.findall(line.partition("#")[0]):
                yield words

    def words(self, what: str, count: int | None = None) -> list[str]:
        words = next(self.rest, None)
        if words is None:
            raise InputError(f"The file ends here, before {what}. Is it cut short?")
        if count is not None and len(words) != count:
            raise InputError(f"Expected {what}, not {_shown(*words)}.")
        return words

    def count(self, of: str, most: int | None = None) -> int:
        (word,) = self.words(f"the number of {of}, alone on a line", 1)
        return whole_number(f"The number of {of}", _whole(word), 1, most)


def _market(lines: _Lines) -> Market:
    periods = lines.count("periods", MAX_PERIODS)
    seats = _legs(lines)
    fares = _itineraries(lines, periods, seats)
    # Keyed by their usual spelling, which spares parsing nearly every bracket.
    columns = {("[", *map(str, itinerary), "]"): n for n, itinerary in enumerate(fares)}
    chances = [
        _chances(lines.words(f"the probabilities of period {period}"), period, columns)
        for period in range(periods)
    ]
    if next(lines.rest, None):
        raise InputError(
            f"The file goes on after its {periods} periods. Correct the number of periods, or "
            "remove the rest."
        )
    return Market(dict(seats.items()), dict(fares.items()), chances)


def _legs(lines: _Lines) -> dict[Leg, int]:
    seats: dict[Leg, int] = {}
    for n in range(count := lines.count("legs")):
        *ends, capacity = map(_whole, lines.words(f"leg {n + 1} of {count} as 'from to seats'", 3))
        leg, capacity = checked_leg(tuple(ends), capacity)
        if leg in seats:
            raise InputError(f"The leg {leg} is listed twice. Keep one line for it.")
        seats[leg] = capacity
    return seats


def _itineraries(lines: _Lines, periods: int, seats: dict[Leg, int]) -> dict[Itinerary, float]:
    fares: dict[Itinerary, float] = {}
    check_size(periods, seats, count := lines.count("itineraries"))
    for n in range(count):
        *key, word = lines.words(f"itinerary {n + 1} of {count} as 'from to class fare'", 4)
        itinerary, fare = checked_itinerary(tuple(map(_whole, key)), _decimal(word), seats)
        if itinerary in fares:
            raise InputError(f"The itinerary {itinerary} is listed twice. Keep one line for it.")
        fares[itinerary] = fare
    return fares


def _chances(words: list[str], period: int, columns: dict[tuple[str, ...], int]) -> Floats:
    if _whole(words[0]) != period:
        raise InputError(
            f"Expected the line of period {period}, not {_shown(*words)}. Periods count from 0, in "
            "order, after as many itineraries as the file declares."
        )
    chances = np.full(len(columns), np.nan)
    for first in range(1, len(words), 6):
        entry = words[first : first + 6]
        if len(entry) != 6 or (entry[0], entry[4]) != ("[", "]"):
            raise InputError(f"Expected '[ from to class ] probability', not {_shown(*entry)}.")
        key = tuple(entry[:5])
        if key not in columns:
            key = ("[", *(str(_whole(word)) for word in entry[1:4]), "]")
        if key not in columns:
            raise InputError(f"{_shown(*key)} is not among the itineraries. List it with a fare.")
        if not np.isnan(chances[columns[key]]):
            raise InputError(f"{_shown(*key)} has two probabilities. Keep one.")
        chances[columns[key]] = _decimal(entry[5])
    if np.isnan(chances).any():
        missing = list(columns)[int(np.isnan(chances).argmax())]
        raise InputError(f"{_shown(*missing)} has no probability. Give it one, which may be 0.")
    check_chances(period, chances)
    return chances


def _whole(word: str) -> int:
    if match := _WHOLE.fullmatch(word):
        return int(match[1])
    raise InputError(f"Expected a whole number from 0, of up to 15 digits, not {_shown(word)}.")


def _decimal(word: str) -> float:
    if _DECIMAL.fullmatch(word):
        return float(word)
    raise InputError(f"Expected a number with a decimal point, such as 0.25, not {_shown(word)}.")


def _shown(*words: str) -> str:
    text = " ".join(words[:12])
    return repr(text if len(text) <= 40 else text[:37] + "...")
