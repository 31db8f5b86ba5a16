"""What the name of a column means, in any case or spelling."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from relaxations.inner import HeaderScores, plain_name

_SPELLINGS = {
    "pickup": "pickup pickups pick pu start started starting begin origin origins orig ori org "
    "source src departure depart dep boarding origen origem origine inicio",
    "dropoff": "dropoff dropoffs drop do end ended ending finish destination destinations dest des "
    "dst target return completed arrival arrive arr alighting destino arrivee ziel fin fim",
    # These tell the end only where no plainer word does: "to_lat", but not "start_to_zone".
    "pickup?": "from o p",
    "dropoff?": "to d",
    "pickup??": "s 1 on",
    "dropoff??": "e 2 off stop",
    "lat": "lat latitude lattitude latitute latitud lati breite breitengrad",
    "lon": "lon lng long longitude longtitude longitute logitude longitud longi lange laenge "
    "langengrad",
    "y": "y",
    "x": "x",
    "zone": "zone zona location loc locid station area taz tract district region node place",
    "id": "id code number num no nr",
    "time": "time timestamp datetime date dt ts at day hour utc local epoch unix when fecha hora "
    "datum zeit uhrzeit heure",
    "": "up get trip ride centroid center centre coord coords coordinate coordinates point geom "
    "geometry position pos gps deg degrees wgs 84 tpep lpep of the",
}
_SENSES = {word: sense for sense, words in _SPELLINGS.items() for word in words.split()}
_LONGEST_NAME = 120


@dataclass(frozen=True)
class Meaning:
    """`end` is pickup, dropoff, both or empty. `senses` are keys of `_SPELLINGS`, in order."""

    end: str
    senses: tuple[str, ...]
    words: frozenset[str]  # Without those that tell the end.
    unknown: int

    @property
    def axes(self) -> list[str]:
        """Which of lat and lon the name speaks of, in its own order."""
        plain = [sense for sense in self.senses if sense in ("lat", "lon")]
        letters = [{"y": "lat", "x": "lon"}[sense] for sense in self.senses if sense in ("x", "y")]
        return list(dict.fromkeys(plain or letters))

    @property
    def says_degrees(self) -> bool:
        return "lat" in self.senses or "lon" in self.senses

    @property
    def may_be_zone(self) -> bool:
        if self.axes or "time" in self.senses:
            return False
        return "zone" in self.senses or "id" in self.senses or not self.unknown


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    words = [part for word in words_of(name) for part in _unglue(word) or (word,)]
    senses = [_SENSES[word] for word in words if word in _SENSES]
    ends: list[str] = []
    for doubt in ("", "?", "??"):
        ends = ends or [end for end in ("pickup", "dropoff") if end + doubt in senses]
    return Meaning(
        end="both" if len(ends) > 1 else "".join(ends),
        senses=tuple(senses),
        words=frozenset(w for w in words if not _SENSES.get(w, "").startswith(("pick", "drop"))),
        unknown=len(words) - len(senses),
    )


def header_scores(named: Collection[str]) -> HeaderScores:
    """`named` are names that the header is known to hold."""
    return lambda rows: [_header_score(cells, named) for cells in rows]


def _header_score(cells: Sequence[str], named: Collection[str]) -> tuple[int, int]:
    """Highest for the row that is most like a header, rather than a title or a row of values."""
    filled = [cell for cell in cells if cell.strip()]
    roles: dict[tuple[str, ...], int] = {}
    # A row with a decimal, a date or a time holds values, whatever its "Y" or "End" may suggest.
    holds_values = any(re.match(r"\s*-?\d+[-.,:/]\d", cell) for cell in filled)
    worded = [] if holds_values else [cell for cell in filled if not cell.strip().isdecimal()]
    for said in map(meaning, worded):
        is_zone = said.may_be_zone and said.end and not said.unknown
        if said.end != "both" and (said.axes or is_zone or (said.end and "zone" in said.senses)):
            role = (said.end, *said.axes)
            roles[role] = max(roles.get(role, 0), 2 - min(said.unknown, 2))
    outright = {plain_name(name) for name in named} & {plain_name(cell) for cell in filled}
    return sum(roles.values()) + 4 * len(outright), len(filled)


def words_of(name: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    apart = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
    letters = "".join(c for c in apart if not unicodedata.combining(c))
    words: list[str] = []
    for run in re.findall(r"[^\W\d_]+|\d+", letters):
        # The whole run first: "PUlocationID" and "LATitude" would be cut in the wrong places.
        whole = _unglue(run.lower())
        words += whole or re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^A-Z]+", run)
    return [word.lower() for word in words]


@lru_cache(maxsize=4096)
def _unglue(word: str, first: bool = True) -> tuple[str, ...]:
    """The known words that make up `word`, as in "pickuplat", or none if any part is unknown."""
    if word in _SENSES:
        return (word,)
    # A lone letter may only lead ("olat") or close ("lato"), or most words would have a reading.
    for cut in range(min(len(word) - 1, 12), 0 if first else 1, -1):
        if word[:cut] in _SENSES and (rest := _unglue(word[cut:], False)):
            return (word[:cut], *rest)
    return ()
