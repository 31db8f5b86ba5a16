"""The simulator: make some of each item, see its demand, and pay for what is left or missed."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from operator import index
from typing import TypeAlias

import numpy as np

from relaxations import InputError, Periods, TooLargeError
from relaxations.inner import CoupledSimulator, Floats, Ints, finite_number, whole_number

#: A whole number for each item: its stock, its order or its demand.
Units: TypeAlias = tuple[int, ...]

MAX_ITEMS = 100
MAX_HORIZON = 1_000
MAX_SHELF = 100
MAX_SLOTS = 100_000
MAX_LISTED_OUTCOMES = 300
_SEASON = 12


@dataclass(frozen=True, kw_only=True)
class Item:
    """One product. Its shelf holds `shelf` units, of which `stock` are there at the start.

    `demand` is the mean of a binomial demand of at most `most` units a period: one number, or one
    for each period. `setup` is paid for each lot that is made, `holding` for each unit left after
    a period, and `shortage` for each unit of demand that is lost.
    """

    demand: float | tuple[float, ...]
    setup: float
    holding: float
    shortage: float
    most: int = 5
    shelf: int = 8
    stock: int = 0

    def __post_init__(self) -> None:
        whole_number("An item's shelf", self.shelf, 1, MAX_SHELF)
        whole_number("An item's most", self.most, 1, MAX_SHELF)
        whole_number("An item's stock", self.stock, 0, self.shelf)
        for name in ("setup", "holding", "shortage"):
            if finite_number(f"An item's {name}", getattr(self, name)) < 0:
                raise InputError(f"An item's {name} is a cost, and cannot be below 0.")
        for mean in np.ravel(self.demand).tolist():
            if not 0 <= finite_number("An item's demand", mean) <= self.most:
                raise InputError(f"An item's demand must be from 0 to most={self.most}: {mean}.")

    def cost(self, level: int, demand: int) -> float:
        """What a period costs beyond its set-up, with `level` units on the shelf."""
        return self.holding * max(level - demand, 0) + self.shortage * max(demand - level, 0)


class InventorySimulator(CoupledSimulator):
    """One machine makes at most `capacity` units a period, of any items, before demand is seen.

    `items` is a list of `Item`, or a number of made-up ones. The capacity is by default a fifth
    above the mean demand. States, actions and outcomes are tuples with a number for each item.
    """

    horizon: int
    sense = "min"
    transitions_by_place = True  # An item's demand is the place of its transition.

    def __init__(
        self, items: int | Sequence[Item] = 5, horizon: int = 12, capacity: int | None = None
    ) -> None:
        periods = whole_number("horizon", horizon, 1, MAX_HORIZON)
        self.horizon = horizon if isinstance(horizon, Periods) else periods
        if not isinstance(items, Sequence):
            items = [
                _made_up(n, horizon) for n in range(whole_number("items", items, 1, MAX_ITEMS))
            ]
        if not 0 < len(items) <= MAX_ITEMS or not all(isinstance(item, Item) for item in items):
            raise InputError(f"items must be a number, or a list of 1 to {MAX_ITEMS} Item.")
        self.items, self.parts = tuple(items), range(len(items))
        shelves = sum(item.shelf for item in self.items)
        if len(items) * max(item.shelf for item in self.items) * horizon > MAX_SLOTS:
            raise TooLargeError(
                f"The items, times the largest shelf, times the periods, are above {MAX_SLOTS:,}. "
                "Count in larger units, or use fewer periods."
            )
        if any(np.shape(item.demand) not in ((), (horizon,)) for item in self.items):
            raise InputError(f"An item's demand is one number, or {horizon}: one for each period.")
        means = np.array([np.broadcast_to(item.demand, horizon) for item in self.items], float).T
        usual = max(1, round(1.2 * float(means.sum()) / horizon))
        capacity = usual if capacity is None else whole_number("capacity", capacity, 1)
        self.capacity = min(capacity, shelves)  # More could never be used.
        self._most = np.array([item.most for item in self.items])
        self._rates = means / self._most

    def initial_state(self, rng: np.random.Generator) -> Units:
        return tuple(item.stock for item in self.items)

    def initial_states(self) -> None:
        return None

    def sample(self, t: int, rng: np.random.Generator) -> Units:
        return tuple(rng.binomial(self._most, self._rates[t]).tolist())

    def step(self, t: int, state: Units, action: Units, outcome: Units) -> tuple[Units, float]:
        left, cost = [], 0.0
        for item, stock, order, demand in zip(self.items, state, action, outcome, strict=True):
            cost += item.setup * (order > 0) + item.cost(stock + order, demand)
            left.append(max(stock + order - demand, 0))
        return tuple(left), cost

    def outcomes(self, t: int) -> list[tuple[Units, float]] | None:
        """Every joint demand, where there are few."""
        if math.prod(item.most + 1 for item in self.items) > MAX_LISTED_OUTCOMES:
            return None
        each = [enumerate(self.chances(t, i).tolist()) for i in range(len(self.items))]
        return [
            (tuple(units for units, _ in joint), math.prod(chance for _, chance in joint))
            for joint in itertools.product(*each)
        ]

    def chances(self, t: int, i: int) -> Floats:
        """The probability of each demand from 0 to `most`, for item `i` in period `t`."""
        return np.array(_binomial(self.items[i].most, self._rates.item(t, i)))

    # The same, item by item. The parts are the items' numbers.

    def part_start(self, part: int) -> int:
        return self.items[part].stock

    def part_states(self, part: int) -> range:
        return range(self.items[part].shelf + 1)

    def part_actions(self, t: int, part: int, state: int, signal: None) -> range:
        return range(min(self.items[part].shelf - state, self.capacity) + 1)

    def part_transitions(
        self, t: int, part: int, state: int, action: int, signal: None
    ) -> list[tuple[float, int, float]]:
        item, level = self.items[part], state + action
        setup = item.setup * (action > 0)
        return [
            (chance, max(level - demand, 0), setup + item.cost(level, demand))
            for demand, chance in enumerate(self.chances(t, part).tolist())
        ]

    def part_usage(
        self, t: int, part: int, state: int, action: int, signal: None
    ) -> dict[str, int]:
        return {"capacity": action}

    def limits(self, t: int, signal: None) -> dict[str, int]:
        return {"capacity": self.capacity}

    def state_of_parts(self, state: Units) -> tuple[Units, None]:
        with suppress(TypeError, ValueError):
            if all(0 <= index(n) <= item.shelf for n, item in zip(state, self.items, strict=True)):
                return state, None
        raise InputError(
            f"{state!r} is no stock of these items. Give a whole number for each, from 0 to its "
            f"shelf: {tuple(item.shelf for item in self.items)}."
        )

    def outcomes_of_parts(self, outcomes: Sequence[Units]) -> tuple[Ints, list[None]]:
        demands = np.array(outcomes)
        if (demands > self._most).any():
            raise InputError(f"No demand is above its item's most: {self._most.tolist()}.")
        return demands, [None] * len(outcomes)


@lru_cache(maxsize=64)
def _binomial(most: int, rate: float) -> tuple[float, ...]:
    return tuple(math.comb(most, k) * rate**k * (1 - rate) ** (most - k) for k in range(most + 1))


def _made_up(number: int, horizon: int) -> Item:
    """Five kinds of item in turn, whose demand swings by a quarter over a season."""
    mean, setup, holding, shortage, stock = [
        (2.2, 12.0, 1.0, 16.0, 2),
        (1.8, 16.0, 1.5, 20.0, 5),
        (1.5, 10.0, 1.0, 12.0, 0),
        (1.2, 14.0, 2.0, 24.0, 3),
        (1.0, 8.0, 1.0, 14.0, 4),
    ][number % 5]
    swing = [math.sin(2 * math.pi * (t - number) / _SEASON) / 4 for t in range(horizon)]
    demand = tuple(round(mean * (1 + part), 2) for part in swing)
    return Item(demand=demand, setup=setup, holding=holding, shortage=shortage, stock=stock)
