"""Knots for a few carried values, and functions that are multilinear between them."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relaxations.runtime.compiled import Flags, Floats, Ints

_ROUNDING = 1e-9


class Grid:
    """Every combination of the `knots` of each axis, the last axis running fastest.

    An axis is *discrete* if nothing can lie between its knots.
    """

    def __init__(self, knots: Sequence[Floats], integer: Flags) -> None:
        self.knots, self.integer = tuple(knots), integer
        self.shape = tuple(map(len, knots))
        self.size = math.prod(self.shape)
        self.discrete = [
            len(axis) == 1 or bool(is_integer and np.diff(axis).max() == 1)
            for axis, is_integer in zip(knots, integer, strict=True)
        ]

    @classmethod
    def even(cls, ranges: Floats, integer: Flags, count: int) -> "Grid":
        """About `count` knots from the first row of `ranges` to the second."""
        axes = [np.linspace(least, most, count) for least, most in ranges.T]
        rounded = (axis.round() if flag else axis for axis, flag in zip(axes, integer, strict=True))
        return cls([np.unique(axis) for axis in rounded], integer)

    @cached_property
    def places(self) -> Ints:
        """For each point, the number of its knot on each axis."""
        return _every(self.shape)

    @cached_property
    def neighbours(self) -> Floats:
        """By point and axis: the knot before, the point's own, and the next."""
        found = np.empty((*self.places.shape, 3))
        for k, axis in enumerate(self.knots):
            padded = np.concatenate([[-np.inf], axis, [np.inf]])
            found[:, k] = sliding_window_view(padded, 3)[self.places[:, k]]
        return found

    @property
    def points(self) -> Floats:
        return self.neighbours[..., 1]

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """For each cell, the numbers of its first knots, and of its corners from least to most."""
        firsts = _every([n - 1 + flag for n, flag in zip(self.shape, self.discrete, strict=True)])
        return firsts, self._corners(firsts)

    @property
    def boxes(self) -> Floats:
        """For each cell, its least corner and its most."""
        return self.points[self.cells[1][:, [0, -1]]]

    def weights(self, x: Floats) -> tuple[Ints, Floats]:
        """For each row of `x`, its cell's corners and their weights. Beyond the ends it is flat."""
        firsts, shares = np.zeros(x.shape, np.intp), np.zeros(x.shape)
        for k, (axis, is_discrete) in enumerate(zip(self.knots, self.discrete, strict=True)):
            place = np.interp(x[:, k], axis, np.arange(len(axis)))
            firsts[:, k] = place.round() if is_discrete else np.minimum(place, len(axis) - 2)
            shares[:, k] = 0 if is_discrete else place - firsts[:, k]
        weights = np.where(self._steps, shares[:, None], 1 - shares[:, None]).prod(axis=2)
        return self._corners(firsts), weights

    def spread(self, x: Floats, mass: Floats) -> Floats:
        """What each point gets when each row of `x` shares its mass among its cell's corners."""
        corners, weights = self.weights(x)
        shares = (weights * mass[:, None]).ravel()
        return np.bincount(corners.ravel(), shares, self.size).astype(float)

    @cached_property
    def _steps(self) -> Ints:
        return _every([2 - flag for flag in self.discrete])

    def _corners(self, firsts: Ints) -> Ints:
        strides = np.cumprod([1, *self.shape[:0:-1]])[::-1][: len(self.shape)]
        return (firsts[:, None] + self._steps) @ strides


class Table(NamedTuple):
    """A function, by its `values` at a grid's points. Earlier axes of `values` hold several."""

    grid: Grid
    values: Floats

    def at(self, x: Floats) -> Floats:
        """At each row of `x`, along the last axis."""
        corners, weights = self.grid.weights(x)
        found: Floats = (self.values[..., corners] * weights).sum(axis=-1)
        return found

    def covering(self, ranges: Floats) -> "Table":
        """The same function, with knots at those finite ends of the ranges that it lacks."""
        knots = []
        for axis, (least, most) in zip(self.grid.knots, ranges.T.tolist(), strict=True):
            slack = _ROUNDING * max(abs(axis[0]), abs(axis[-1]))
            before = [least] * bool(-np.inf < least < axis[0] - slack)
            knots.append(
                np.array([*before, *axis, *[most] * bool(axis[-1] + slack < most < np.inf)])
            )
        if tuple(map(len, knots)) == self.grid.shape:
            return self
        wider = Grid(knots, self.grid.integer)
        return Table(wider, self.at(wider.points))


def _every(counts: Sequence[int]) -> Ints:
    return np.array(list(product(*map(range, counts))), np.intp).reshape(
        math.prod(counts), -1 if counts else 0
    )
