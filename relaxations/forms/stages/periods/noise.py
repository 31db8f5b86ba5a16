"""What a period may bring: listed noise, or a sample that stands for noise that is drawn."""

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relaxations.processes.nearness import Nearness, coordinates, inverse_spread
from relaxations.runtime.compiled import Flags, Floats, Ints
from relaxations.runtime.fingerprints import fingerprint
from relaxations.runtime.naming import canonical
from relaxations.runtime.numbers import frozen


class After(NamedTuple):
    """The node of a period that has left a process with this memory."""

    memory: Any


#: A graph's node by its name, or a process's by its memory. None marks the episode's end.
Node: TypeAlias = str | After | None
#: A period and one of its nodes.
Place: TypeAlias = tuple[int, Node]
Draw: TypeAlias = Callable[[np.random.Generator], Any]

_POOL = 20
_RANKED = 8


def name_of(node: Node) -> str | None:
    """In stored files."""
    return canonical(node.memory) if isinstance(node, After) else node


class Arrival(NamedTuple):
    node: Node
    seen: Any


class Recorded(NamedTuple):
    """An outcome that says what is seen, where outcomes are otherwise numbers from 0 to 1."""

    seen: Any


END = Arrival(None, None)
Stamp: TypeAlias = Callable[[Arrival], Hashable]


class Match(NamedTuple):
    """The branch that stands for an arrival.

    `shift @ values` estimates how much more the arrival is worth than its branch, for any values of
    the branches. The two together have the branches' mean. It is None where the arrival is the
    branch itself.
    """

    branch: int
    shift: Floats | None = None


class Key:
    """Equal only for outcomes that no code could tell apart. Its text is that of stored files."""

    def __init__(self, seen: Any) -> None:
        self.content, self._fingerprint = frozen(seen), fingerprint(seen)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.content)

    def __repr__(self) -> str:
        return canonical(self.content)


class Branches:
    """The distinct arrivals that can come next, with their chances.

    Two of equal content are one if no code could tell them apart, or their periods' `stamp` agrees.
    """

    def __init__(self, pairs: Iterable[tuple[Arrival, float]], stamp: Stamp) -> None:
        listed = list(pairs)
        self.arrivals, chances = [arrival for arrival, _ in listed], [p for _, p in listed]
        if len({node for node, _ in self.arrivals}) < len(listed):
            self.arrivals, chances, self._places = _merged(listed, stamp)
        self.chances = np.array(chances)
        self._ends = np.cumsum(self.chances)[:-1]

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {(node, Key(seen)): place for place, (node, seen) in enumerate(self.arrivals)}

    def __len__(self) -> int:
        return len(self.arrivals)

    def pick(self, rng: np.random.Generator) -> int:
        """A branch, drawn by the chances."""
        return int(self._ends.searchsorted(rng.random(), side="right"))

    def match(self, arrival: Arrival, nested: Callable[[], np.random.Generator]) -> Match:
        nodes = [node for node, _ in self.arrivals]
        if nodes.count(arrival.node) == 1:
            return Match(nodes.index(arrival.node))
        place = self._places.get((arrival.node, Key(arrival.seen)))
        if place is None:  # A scenario that was written by hand.
            place = self._nearest(arrival.node, self._near.point_of(arrival.seen))
        return Match(place)

    @cached_property
    def typical(self) -> int:
        """Of the likeliest node's branches, the one nearest to their mean.

        A process's nodes share one model, and so count as one.
        """
        models = np.array(
            ["" if type(node) is After else node for node, _ in self.arrivals], object
        )
        onward = dict.fromkeys(model for model in models if model is not None)
        model = max(onward, key=lambda model: self.chances[models == model].sum(), default=None)
        mean = np.average(self._near.points, 0, self.chances * (models == model))
        return int(np.lexsort((self._near.distances(mean), models != model))[0])

    def _nearest(self, node: Node, point: Floats) -> int:
        is_other = np.array([other != node for other, _ in self.arrivals])
        return int(np.lexsort((self._near.distances(point), is_other))[0])

    @cached_property
    def _near(self) -> Nearness:
        return Nearness([seen for _, seen in self.arrivals])


def _merged(
    pairs: list[tuple[Arrival, float]], stamp: Stamp
) -> tuple[list[Arrival], list[float], dict[Hashable, int]]:
    keyed = [(arrival, chance, (arrival.node, Key(arrival.seen))) for arrival, chance in pairs]
    kinds = Counter((node, key.content) for node, key in {key for _, _, key in keyed})
    arrivals, chances = list[Arrival](), list[float]()
    places, merged = dict[Hashable, int](), dict[Hashable, int]()
    for arrival, chance, key in keyed:
        content = arrival.node, key[1].content
        kind = content, stamp(arrival) if kinds[content] > 1 else None
        place = places[key] = merged.setdefault(kind, len(chances))
        if place == len(chances):
            arrivals.append(arrival)
            chances.append(0.0)
        chances[place] += chance
    return arrivals, chances, places


class Sample(Branches):
    """`size` equally likely draws, to which the true noise is matched without bias.

    The true outcome is hidden at a random place among fresh draws, and all of them are shared out
    evenly among the members, each to one near it. They are exchangeable, so the true outcome goes
    to each member with exactly that member's chance. A mean over the members is therefore the
    exact mean under the true noise, with no error that an inner problem could exploit.
    """

    def __init__(self, draw: Draw, size: int, rng: np.random.Generator, stamp: Stamp) -> None:
        pool = [draw(rng) for _ in range(_POOL * size)]
        members = [Arrival("", pool[n]) for n in _representatives(coordinates(pool), size)]
        super().__init__([(member, 1 / size) for member in members], stamp)
        self._draw = draw
        self._members = np.array([self._places[node, Key(seen)] for node, seen in members])

    @property
    def points(self) -> Floats:
        """The members' numbers, scaled alike. Those that never vary are left out."""
        return self._standard(self._near.points)

    def along(self, is_kept: Flags) -> "Sample":
        """The sample, with nearness judged by some columns of `points` alone."""
        view = copy.copy(self)
        view._near = near = copy.copy(self._near)
        near.weights = near.weights.copy()
        near.weights[np.flatnonzero(near.weights)[~is_kept]] = 0.0
        vars(view).pop("_regression", None)
        return view

    def match(self, arrival: Arrival, nested: Callable[[], np.random.Generator]) -> Match:
        return self.matches(arrival, nested(), [self])[0]

    def matches(
        self, arrival: Arrival, rng: np.random.Generator, views: Sequence["Sample"], least: int = 0
    ) -> list[Match]:
        """One for each view of this sample. They share their fresh draws.

        Views of one number take at `least` so many, and if that is asked for, their shifts
        interpolate between the members. It suits values that bend sharply in the noise.
        """
        if not (width := max(np.count_nonzero(view._near.weights) for view in views)):
            return [Match(self.pick(rng))] * len(views)
        seats = np.repeat(
            self._members, max(_RANKED, least // len(self._members)) if width == 1 else 1
        )
        crowd = [self._draw(rng) for _ in range(len(seats) - 1)]
        crowd.insert(hidden := int(rng.integers(len(seats))), arrival.seen)
        numbers = coordinates(crowd, self._near.points.shape[1])
        return [view._seated(numbers, seats, hidden, least > 0) for view in views]

    def _seated(self, crowd: Floats, seats: Ints, hidden: int, is_smooth: bool) -> Match:
        points, targets = self._standard(crowd), self.points
        if not points.shape[1]:
            return Match(int(seats[hidden]))
        if is_smooth and points.shape[1] == 1 and len(np.unique(targets)) == len(self):
            return self._between(points[:, 0], hidden)
        branches = seats[_assign(points, targets[seats])]
        misses = self._features(points) - self._features(targets[branches])
        shift = (misses[hidden] - misses.mean(axis=0)) @ self._regression
        return Match(int(branches[hidden]), shift)

    def _between(self, crowd: Floats, hidden: int) -> Match:
        """The true value's weights on its two nearest members, less the crowd's mean weights."""
        order = self.points[:, 0].argsort()
        line = self.points[order, 0]
        below = (line.searchsorted(crowd) - 1).clip(0, len(line) - 2)
        share = (crowd - line[below]) / (line[below + 1] - line[below])
        pairs, weights = order[np.array([below, below + 1])], np.array([1 - share, share])
        shift = self.chances - np.bincount(pairs.ravel(), weights.ravel(), len(line)) / len(crowd)
        shift[pairs[:, hidden]] += weights[:, hidden] - [1, 0]
        return Match(int(pairs[0, hidden]), shift)

    def _standard(self, points: Floats) -> Floats:
        standard: Floats = (points - self._near.points.mean(axis=0)) * self._near.weights
        return standard[:, self._near.weights > 0]

    def _features(self, standard: Floats) -> Floats:
        """As many of the coordinates and their sizes as the members can support."""
        sets = min(2, len(self) // (3 * standard.shape[1]))
        return np.hstack([standard[:, :0], standard, np.abs(standard)][: 1 + sets])

    @cached_property
    def _regression(self) -> Floats:
        """From the branches' values to the least-squares weights of the features."""
        features = self._features(self.points)
        return np.linalg.pinv(features - features.mean(axis=0), rtol=1e-3)


def _assign(points: Floats, targets: Floats) -> Any:
    """A target for each point, one to one, with the least sum of squared distances."""
    if points.shape[1] == 1:
        ranks = points[:, 0].argsort(kind="stable").argsort()
        return targets[:, 0].argsort(kind="stable")[ranks]
    from scipy.optimize import linear_sum_assignment

    centre = targets.mean(axis=0)
    return linear_sum_assignment((points - centre) @ (targets - centre).T, maximize=True)[1]


def _representatives(points: Floats, size: int) -> list[int]:
    """Which of a pool make a sample with nearly the pool's own means and spreads."""
    scaled = (points - points.mean(axis=0)) * inverse_spread(points)
    if np.count_nonzero(scaled.any(axis=0)) <= 1:
        # Of each run of neighbours, the one nearest to the run's mean: tails keep their weight.
        line = scaled.sum(axis=1)
        runs = line.argsort(kind="stable").reshape(size, -1)
        offsets = np.abs(line[runs] - line[runs].mean(axis=1, keepdims=True))
        return [int(run[offset.argmin()]) for run, offset in zip(runs, offsets, strict=True)]
    moments = np.hstack([scaled, (scaled**2 - (scaled**2).mean(axis=0)) / 2])
    runs = np.arange(len(points)).reshape(size, -1)
    chosen, total = runs[:, 0].copy(), moments[runs[:, 0]].sum(axis=0)
    for seat, run in enumerate(runs):
        totals = total - moments[chosen[seat]] + moments[run]
        best = np.square(totals).sum(axis=1).argmin()
        chosen[seat], total = run[best], totals[best]
    return [int(member) for member in chosen]
