"""How people spell names, dates and the lack of a value. Nothing here needs Polars."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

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
