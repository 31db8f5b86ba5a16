"""Where passes go: their visits, and what one pass hands on to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.changes import SharedDuals
from relaxations.forms.stages.periods.noise import Place
from relaxations.runtime.compiled import Floats

_FIRST_BOX, _BOX_GROWTH = 4.0, 1.6

#: For each family of outcomes. Its name begins with the node on whose cuts the duals are.
Pools = dict[tuple[Place, Place, int, int], SharedDuals]


class Visit(NamedTuple):
    """A node, and the values that it carried on. Visits of one `step` may be swept together."""

    place: Place
    x: Floats
    step: int | None = None


@dataclass
class Course:
    """What steers a run of passes, apart from the cuts. Some begin with the values of `starts`."""

    rng: np.random.Generator
    starts: Sequence[Floats] = ()
    made: int = 0
    last: tuple[Visit, int] | None = None  # Where the last pass ended, and how deep.
    boxes: dict[Place, float] = field(default_factory=dict)
    decks: dict[tuple[Place, bool], list[int]] = field(default_factory=dict)
    has_dead_ends: bool = False
    pools: Pools = field(default_factory=dict)

    def split(self, count: int) -> list["Course"]:
        """Independent ones that go on from here."""
        return [
            replace(self, rng=rng, last=None, boxes=dict(self.boxes), decks={}, pools={})
            for rng in self.rng.spawn(count)
        ]

    def deal(self, place: Place, chances: Floats, *, evenly: bool) -> int:
        """The next of a shuffled deck of branches: independent draws would long miss some."""
        if not (deck := self.decks.setdefault((place, evenly), [])):
            cards = np.arange(len(chances))
            if not evenly:
                spots = (cards + self.rng.random()) / len(cards)
                cards = np.cumsum(chances)[:-1].searchsorted(spots)
            deck += self.rng.permutation(cards).tolist()
        return deck.pop()

    def box(self, place: Place) -> float:
        return self.boxes.get(place, _FIRST_BOX)

    def widen(self, place: Place) -> None:
        self.boxes[place] = _BOX_GROWTH * self.box(place)
