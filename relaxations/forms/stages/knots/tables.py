"""The fitted tables of every period, and what they say of the future."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START, CostToGo
from relaxations.forms.stages.cutting.layers import distinct_arrivals
from relaxations.forms.stages.cutting.packing import packed, unpacked
from relaxations.forms.stages.knots.blocks import Split, Splitter
from relaxations.forms.stages.knots.grids import Grid, Table
from relaxations.forms.stages.periods.noise import Arrival, Key, Place, Sample
from relaxations.forms.stages.periods.state import StageState
from relaxations.runtime.compiled import Floats, Ints

FORMAT = 1


class Listing(NamedTuple):
    """What can arrive in a period, with its `chances`. `parents` has each earlier node's own."""

    arrivals: list[Arrival]
    parents: dict[Place, Ints]
    chances: Floats


def listings_of(to_go: CostToGo) -> list[Listing]:
    """One for each period, until nothing more can arrive."""
    reached, listings = {START: 1.0}, list[Listing]()
    while reached:
        arrivals, parents = distinct_arrivals(to_go, list(reached))
        chances = np.zeros(len(arrivals))
        for place, own in parents.items():
            np.add.at(chances, own, reached[place] * to_go.cuts[place].branches.chances)
        reached = {}
        for (node, _), chance in zip(arrivals, chances.tolist(), strict=True):
            if (place := (len(listings), node)) in to_go.cuts:
                reached[place] = reached.get(place, 0.0) + chance
        listings.append(Listing(arrivals, parents, chances))
    return listings


@dataclass(eq=False)
class Knots:
    """The cost from period `t` on is about the sum of `tables[t]`, one for each block.

    Each has a function of what the block carries in for every arrival of `listings[t]`. So have
    the `prices[t]` of the joining rows. Their penalty is valid whatever these numbers are.
    """

    to_go: CostToGo
    listings: list[Listing]
    splitter: Splitter
    prices: list[Floats]
    tables: dict[int, list[Table]] = field(default_factory=dict)
    estimate: float = 0.0  # Of the optimal cost. It is no bound.

    def copy(self) -> "Knots":
        return replace(self, tables={t: list(tables) for t, tables in self.tables.items()})

    def split(self, t: int, arrival: Arrival) -> Split:
        return self.splitter(self.to_go.model.period(t, arrival))

    def mean(self, place: Place, block: int) -> Table | None:
        """A block's mean cost after a node, in the money of that node's period. None at an end."""
        if place not in self.to_go.cuts:
            return None
        grid, values = self.tables[place[0] + 1][block]
        chances = self.to_go.cuts[place].branches.chances
        own = self.listings[place[0] + 1].parents[place]
        return Table(grid, self.discount_after(place) * chances @ values[own])

    def discount_after(self, place: Place) -> float:
        return 1.0 if place == START else self.to_go.snapshot.discount

    def ahead(self, t: int, state: StageState, block: int) -> Table | None:
        """The same after a state, whose node may be one that was observed and has no tables."""
        near = [(w, self.mean(at, block)) for w, at in self.to_go.stand_ins(t, state)]
        found = [(weight, table) for weight, table in near if table]
        if not found:
            return None
        return Table(found[0][1].grid, np.sum([w * table.values for w, table in found], axis=0))

    def sample_before(self, t: int) -> Sample | None:
        """That of a period's noise, if it is drawn and has several numbers for several blocks.

        No member is then near a draw in all of them, so each block is matched by its own numbers.
        The members must have the same prices for that.
        """
        branches = self.to_go.cuts[next(iter(self.listings[t].parents))].branches
        is_wide = isinstance(branches, Sample) and branches.points.shape[1] > 1
        return cast(Sample, branches) if is_wide and len(self.splitter.groups) > 1 else None

    def prices_at(self, t: int, arrival: Arrival) -> Floats:
        """The arrival's own, or for one that is not listed the period's mean."""
        number = self._numbers[t].get((arrival.node, Key(arrival.seen)))
        mean = self.listings[t].chances @ self.prices[t] / (self.listings[t].chances.sum() or 1.0)
        return self.split(t, arrival).fitting(mean if number is None else self.prices[t][number])

    @cached_property
    def _numbers(self) -> list[dict[Any, int]]:
        return [
            {(node, Key(seen)): number for number, (node, seen) in enumerate(listing.arrivals)}
            for listing in self.listings
        ]

    def cost(self, t: int, state: StageState) -> float:
        """The sum of the blocks' least costs at the prices."""
        split, prices = self.split(t, state.arrival), self.prices_at(t, state.arrival)
        total = self.to_go.model.period(t, state.arrival).program.constant
        for number, (block, box) in enumerate(zip(split.blocks, self.boxes(state), strict=True)):
            total += block.least(prices, self.ahead(t, state, number), box).bounds[0]
        return float(total - split.limits.worth(prices))

    def boxes(self, state: StageState) -> list[Floats]:
        """For each block, the one box that is what it carries in."""
        before = state.before.vector()
        return [np.array([[before[group]] * 2]) for group in self.splitter.groups]

    @property
    def start_cost(self) -> float:
        chances = self.listings[0].chances
        return float(sum(chances @ table.values[:, 0] for table in self.tables[0]))

    def content(self) -> dict[str, Any]:
        def of_table(table: Table) -> dict[str, Any]:
            return {
                "knots": [axis.tolist() for axis in table.grid.knots],
                "integer": table.grid.integer.tolist(),
                "values": packed(table.values, "<f8"),
            }

        periods = [
            {"prices": prices.tolist(), "blocks": list(map(of_table, self.tables[t]))}
            for t, prices in enumerate(self.prices)
        ]
        return {
            "format": FORMAT,
            "groups": self.splitter.groups,
            "estimate": self.estimate,
            "periods": periods,
        }

    @classmethod
    def from_content(cls, to_go: CostToGo, content: Mapping[str, Any]) -> "Knots":
        if content["format"] != FORMAT:
            raise ValueError(f"its knots have format {content['format']!r}; upgrade pdmcts")
        groups, listings = [sorted(group) for group in content["groups"]], listings_of(to_go)
        numbers = sorted(number for group in groups for number in group)
        if numbers != [*range(len(to_go.model.carried))] or {*map(type, numbers)} != {int}:
            raise ValueError("its blocks do not match the carried variables")
        knots = cls(to_go, listings, Splitter(groups), [], {}, float(content["estimate"]))
        for t, (listing, stored) in enumerate(zip(listings, content["periods"], strict=True)):
            count, blocks = len(listing.arrivals), zip(groups, stored["blocks"], strict=True)
            prices = np.array(stored["prices"], dtype=float)
            if prices.ndim != 2 or len(prices) != count or not np.isfinite(prices).all():
                raise ValueError("its prices do not match the problem's noise")
            knots.prices.append(prices)
            knots.tables[t] = [_table(block, len(group), count) for group, block in blocks]
        return knots


def _table(content: Mapping[str, Any], width: int, count: int) -> Table:
    axes = [np.array(axis, dtype=float).reshape(len(axis)) for axis in content["knots"]]
    rise = all(len(axis) and np.isfinite(axis).all() and (np.diff(axis) > 0).all() for axis in axes)
    if len(axes) != width or not rise:
        raise ValueError("its knots are not in order")
    grid = Grid(axes, np.array(content["integer"], dtype=bool).reshape(width))
    return Table(grid, unpacked(content["values"], "<f8", (count, grid.size)))
