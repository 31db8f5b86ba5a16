"""A history: rows of numbers at even steps of time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxations.runtime.compiled import Floats


@dataclass(frozen=True, eq=False)
class History:
    """`values` has a row for each period and a column for each series, and all are finite.

    `names` are the columns of a frame. `last` is the time of the last row and `step` the time
    between two, where times were given. `mended` has a sentence for each kind of repair.
    """

    values: Floats
    names: tuple[Any, ...] | None = None
    last: np.datetime64 | None = None
    step: np.timedelta64 | None = None
    mended: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)


def as_history(data: Any) -> History:
    """From a History, a list, an array, or a pandas or Polars series or frame."""
    if isinstance(data, History):
        return data
    values = np.array(data, dtype=float)
    return History(values.reshape(len(values), -1))
