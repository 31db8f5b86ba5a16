"""What each limit is worth, period by period."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from relaxations.forms.coupled.tables.periods import Calendar
from relaxations.runtime.compiled import Floats
from relaxations.runtime.results import Result, Row, figure, hidden

_SHOWN = 24


@dataclass(frozen=True)
class Prices(Result):
    """What one more unit of a limit, in one period, would add to the Lagrangian bound.

    So room that saves a cost has a price below zero. `by_period[limit]` is the mean over each
    period's signals, and `to_rows()` has a row for each period, signal and limit. With a
    process, a row also has the memory that its signal leaves.
    """

    by_period: dict[Hashable, tuple[float, ...]]
    calendar: Calendar = hidden()
    table: Floats = hidden()  # By period, signal and limit.

    @classmethod
    def of(cls, calendar: Calendar, table: Floats) -> "Prices":
        means = np.einsum("ts,tsl->lt", calendar.chance, table) + 0.0
        return cls(
            dict(zip(calendar.limits, map(tuple, means.tolist()), strict=True)), calendar, table
        )

    def to_rows(self) -> list[Row]:
        calendar = self.calendar
        return [
            {
                "t": t,
                **(key._asdict() if calendar.has_process else {"signal": key}),
                "probability": calendar.chance.item(t, signal),
                "limit": limit,
                "price": self.table.item(t, signal, k) + 0.0,
            }
            for t, signal in np.argwhere(calendar.chance).tolist()
            for key in [calendar.key(t, signal)]
            for limit, k in calendar.limits.items()
        ]

    def sentences(self) -> list[str]:
        """The prices in a few lines, where they fit."""
        if len(self.by_period) > 4 or len(self.table) > _SHOWN:
            return ["values.prices has each limit's price by period."]
        return [
            f"The price of {figure(limit)}, by period: {', '.join(f'{p:.3g}' for p in prices)}."
            for limit, prices in self.by_period.items()
        ]

    def _headline(self) -> str:
        return "What one more unit of each limit would add to the Lagrangian bound."

    def _shown_rows(self) -> list[Row]:
        return [
            {"t": t, **{f"price of {limit}": prices[t] for limit, prices in self.by_period.items()}}
            for t in range(len(self.table))
        ]
