"""What a check found."""

import enum
from dataclasses import dataclass

from relaxations.problems.problem import Action, State
from relaxations.runtime.results import Result, Row, figure, hidden

IGNORES_RNG = "draws ignore rng"


class Reliance(enum.Flag):
    """What a run's numbers rest on. A fault that spoils none of it is only worth a warning."""

    NONE = 0
    DRAWS = enum.auto()  # Scenarios differ.
    STATES = enum.auto()  # A state stays as it is, and equal ones are alike.
    PURE_STEPS = enum.auto()  # The outcome alone decides a step.
    ACTION_KEYS = enum.auto()  # Actions can be the keys of a dict.
    MEANS = enum.auto()  # A mean over the listed outcomes is the mean over the draws.
    LISTING = enum.auto()  # The listed outcomes are the problem that is meant.
    STATIONARITY = enum.auto()
    TABLES = enum.auto()  # A state can be met again.
    INDEPENDENCE = enum.auto()  # The past says nothing of the next outcome.

    HINDSIGHT = DRAWS | STATES | PURE_STEPS
    SEARCH = DRAWS | STATES | ACTION_KEYS | INDEPENDENCE
    EXACT = STATES | PURE_STEPS | LISTING | STATIONARITY | INDEPENDENCE
    FIT = HINDSIGHT | ACTION_KEYS | MEANS | TABLES


@dataclass(frozen=True, kw_only=True)
class Finding(Result):
    """One breach of the contract: where it shows, what is wrong, and what to do."""

    kind: str
    t: int | None = None
    state: State = None
    action: Action = None
    problem: str
    cure: str
    spoils: Reliance = hidden(default=Reliance.NONE)

    def _headline(self) -> str:
        places = {"t": self.t, "state": self.state, "action": self.action}
        where = ", ".join(f"{name}={at!r}" for name, at in places.items() if at is not None)
        return figure(f"{self.kind}{' at ' + where if where else ''}: {self.problem} {self.cure}")

    def _shown_rows(self) -> list[Row]:
        return []
