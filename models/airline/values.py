"""The legs' values, as a split of each fare and tables by period, leg and seats left."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from models.airline.simulator import AirlineSimulator
from relaxations import InputError
from relaxations.inner import Floats, PartValues, by_node


class LegValues(PartValues):
    """Legs that sell on their own, where the first gets `split[t, itinerary]` of a two-leg fare.

    `table[t, leg, seats]` is what a leg then earns, and `means` may take its place. The penalty
    depends on the split alone, and the greedy policy on the means alone.
    """

    problem: AirlineSimulator

    def __init__(
        self, problem: AirlineSimulator, split: ArrayLike, means: ArrayLike | None = None
    ) -> None:
        self.split, (fares, connects) = np.array(split, dtype=float), _fares(problem)
        if self.split.shape != problem.market.chances.shape or not np.isfinite(self.split).all():
            raise InputError("A split needs a finite number for each period and itinerary.")
        first = np.where(connects, self.split, 1.0) * fares
        self.shares = np.stack([first, fares - first], axis=2)
        prices = np.pad((fares / 2 - first) * connects, ((0, 0), (0, 1)))[..., None]
        if means is not None:
            self.means = np.array(means, dtype=float)
            widest = max(map(problem.part_start, problem.legs)) + 1
            shape = problem.horizon + 1, len(problem.legs), widest
            if self.means.shape != shape or not np.isfinite(self.means).all():
                raise InputError(f"The means must be finite, and of the shape {shape}.")
            if self.means[-1].any():
                raise InputError("The means must be zero at the horizon.")
        levels = None if means is None else by_node(problem, _levelled(problem, self.means))
        super().__init__(problem, prices, levels)
        if means is None:
            self.means = self.grid()

    @cached_property
    def table(self) -> Floats:
        return LegValues(self.problem, self.split).means

    @classmethod
    def of_fit(cls, problem: Any, prices: Floats | None, guide: Floats | None) -> Self:
        fares, split = _fares(problem)[0], np.full(problem.market.chances.shape, 0.5)
        if prices is not None:
            split -= prices[:, :-1, 0] / np.where(fares > 0, fares, np.inf)
        return cls(
            problem, split, None if guide is None else PartValues(problem, None, guide).grid()
        )

    @classmethod
    def from_content(cls, problem: Any, content: Mapping[str, Any]) -> Self:
        return cls(problem, content["split"], content["means"])

    def content(self) -> dict[str, Any]:
        return {"split": self.split.tolist(), "means": self.means.tolist()}


def _levelled(problem: AirlineSimulator, means: Floats) -> Floats:
    """A leg with more seats than periods loses nothing by a sale."""
    plenty, levelled = np.array(problem._seats) > problem.horizon, means.copy()
    if plenty.any():
        levelled[1:, plenty, -1] = means[1:, plenty, -2]
    return levelled


def _fares(problem: AirlineSimulator) -> tuple[Floats, Any]:
    """Each itinerary's fare, and whether it has two legs."""
    connects = [len(route) == 2 for route in problem.routes.values()]
    return np.array(list(problem.market.fares.values())), np.array(connects)
