"""How people spell names, dates and the lack of a value. Nothing here needs Polars."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, Literal

from relaxations.runtime.errors import InputError

DateOrder = Literal["day-first", "month-first", "year-first"]

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# In lower case. "n/e" is ENTSO-E's, "." is SAS's and Stata's, ":" Eurostat's, ".." the OECD's.
MISSING = (
    *("", "na", "n/a", "#n/a", "n.a.", "n/e", "<na>", "nan", "nat", "null", "none", "missing"),
    *("\\n", "-", "--", "\u2013", "\u2014", ".", "..", ":", "?"),
)
_NAMES_LISTED = 60


def plain_name(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def listed(names: Sequence[object]) -> str:
    """Names for a message, cut short where they are long or many."""
    shown = (name[:60] if isinstance(name, str) else name for name in names[:_NAMES_LISTED])
    return (", ".join(map(repr, shown)) or "none") + ", ..." * (len(names) > _NAMES_LISTED)


def named_column(names: Sequence[Any], name: Any, label: str) -> int:
    """The column with this name: as it is written, or else in any case and with spaces round it."""
    found = [column for column, own in enumerate(names) if own == name]
    loose = str(name).strip().casefold()
    found = found or [c for c, own in enumerate(names) if str(own).strip().casefold() == loose]
    if len(found) == 1:
        return found[0]
    raise InputError(
        f"In {label}, {len(found) or 'no'} columns are named {name!r}. "
        f"{'Rename one' if found else 'Name another with column= or --column'}. "
        f"The columns are: {listed(names)}."
    )
