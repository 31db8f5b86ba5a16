"""Benders cuts that keep their parts, and the duals that lead from each part to later cuts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.packing import packed, unpacked
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.noise import Branches, Match
from relaxations.forms.stages.periods.period import Period
from relaxations.runtime.compiled import Floats, Ints

#: Weights that add up to 1, on some of a node's cuts: their numbers, and the weights.
Mixture = tuple[Ints, Floats]


class Sweep(NamedTuple):
    """What solving every branch `w` at one point has shown, with a row for each branch.

    After branch `w` the future costs at least the piece `pieces[w] @ (1, x)`. That solve put the
    duals `weights[w]` on the cuts numbered `follows[w]` of the node that `w` leads to.
    """

    pieces: Floats
    follows: Ints
    weights: Floats


class Cuts:
    """The cuts of one node. What follows it costs at least `means[k] @ (1, x)`, for each `k`.

    A cut is the mean of one piece for each branch. They need not come from one sweep, so the best
    pieces at a point make a new cut there without any solve. Its origin is their sweeps, and
    that point as `(1, x)`.
    """

    def __init__(self, branches: Branches, carried: int) -> None:
        self.branches = branches
        self.means = np.zeros((0, 1 + carried))
        #: Where passes have been, also those that found nothing to add.
        self.visited: list[Floats] = []
        self._origins: list[tuple[Ints, Floats]] = []
        self._duals: list[tuple[Ints, Floats]] = []
        self._room = np.zeros((len(branches), 0, 1 + carried))

    def __len__(self) -> int:
        return len(self.means)

    @property
    def pieces(self) -> Floats:
        """By branch and by sweep."""
        return self._room[:, : len(self._duals)]

    def add(self, sweep: Sweep, x: Floats) -> None:
        if (count := len(self._duals)) == self._room.shape[1]:
            self._room = np.pad(self._room, ((0, 0), (0, 1 + count // 4), (0, 0)))
        self._room[:, count] = sweep.pieces
        self._duals.append((sweep.follows, sweep.weights))
        self._keep(np.full((1, len(self.branches)), count), np.append(1.0, x)[None])

    def recombine(self, points: Floats) -> None:
        """Cut at those points where the best pieces are well above the cuts."""
        points = np.column_stack([np.ones(len(points)), points])
        picks = (points @ self.pieces.transpose(0, 2, 1)).argmax(axis=2).T
        means = self._means_of(picks)
        now = (points @ self.means.T).max(axis=1)
        gains = (means * points).sum(axis=1) - now
        good = gains > np.maximum(1e-9 * np.abs(means * points).sum(axis=1), 0.1 * gains.max())
        if good.any():
            distinct, first = np.unique(picks[good], axis=0, return_index=True)
            self._keep(distinct, points[good][first])

    def _means_of(self, picks: Ints) -> Floats:
        means: Floats = self.branches.chances @ self._room[np.arange(len(self.branches)), picks]
        return means

    def _keep(self, picks: Ints, points: Floats) -> None:
        means = np.vstack([self.means, self._means_of(picks)])
        # Ctrl-C may come at any line, so the means, which say how many there are, go last.
        self._origins[len(self) :] = zip(picks.astype(np.int32), points, strict=True)
        self.means = means

    def value(self, x: Floats) -> float:
        return float((self.means[:, 0] + self.means[:, 1:] @ x).max(initial=-np.inf))

    def by_branch(self, x: Floats) -> Floats:
        """The best piece of each branch at `x`: the least that its future can cost."""
        best: Floats = (self.pieces @ np.append(1.0, x)).max(axis=1)
        return best

    def best_at(self, x: Floats) -> Floats:
        """The mean of each branch's best piece at `x`: a cut at least as high there as any."""
        return self._means_of((self.pieces @ np.append(1.0, x)).argmax(axis=1))

    def surprise(self, mixture: Mixture, match: Match) -> Floats:
        """A branch's piece less the mean piece, under a mixture of cuts.

        A match's shift goes to the constant alone: in the slopes it could open a ray.
        """
        numbers, weights = mixture
        pieces = self._room[match.branch, self._sweeps(numbers, match.branch)]
        surprise = weights @ (pieces - self.means[numbers])
        line: Floats = surprise * (np.abs(surprise) > 1e-12 * (weights @ np.abs(pieces)))
        if match.shift is not None:
            picks, points = zip(*(self._origins[k] for k in numbers.tolist()), strict=True)
            every = self._room[np.arange(len(self.branches)), np.array(picks)]
            line[0] += np.einsum("k,w,kwi,ki", weights, match.shift, every, np.array(points))
        return line

    def follow(self, mixture: Mixture, branch: int) -> Mixture:
        """The mixture of the next node's cuts on which a branch's pieces rest."""
        duals = [self._duals[sweep] for sweep in self._sweeps(mixture[0], branch)]
        follows = np.concatenate([follows[branch] for follows, _ in duals])
        shares = [w * one[branch] for w, (_, one) in zip(mixture[1].tolist(), duals, strict=True)]
        return mixture_of(np.bincount(follows, np.concatenate(shares)).astype(float))

    def _sweeps(self, numbers: Ints, branch: int) -> list[int]:
        return [int(self._origins[k][0][branch]) for k in numbers.tolist()]

    def end(self, chain: Chain, unit: float, weight: float = 1.0) -> None:
        """End a chain in these cuts. They become its last rows, in multiples of `unit`."""
        columns = np.append(chain.outgoing(-1), chain.add_column(weight * unit))
        chain.add_rows(columns, *as_rows(self.means / unit, chain.periods[-1]))

    def content(self) -> dict[str, Any]:
        width = max(follows.shape[1] for follows, _ in self._duals)
        follows, weights = (
            [np.pad(table, ((0, 0), (0, width - table.shape[1]))) for table in tables]
            for tables in zip(*self._duals, strict=True)
        )
        picks, points = zip(*self._origins[: len(self)], strict=True)
        return {
            "shape": [len(self), len(self._duals), len(self.branches), width],
            "picks": packed(picks, "<i4"),
            "points": packed(points, "<f8"),
            "pieces": packed(self.pieces.transpose(1, 0, 2), "<f8"),
            "follows": packed(follows, "<i4"),
            "weights": packed(weights, "<f8"),
            **(
                {"visited": [len(self.visited), packed(self.visited, "<f8")]}
                if self.visited
                else {}
            ),
        }

    def restore(self, content: Mapping[str, Any]) -> None:
        """Take over what `content` gave."""
        count, sweeps, size, width = content["shape"]
        if size != len(self.branches) or min(count, sweeps, width) < 1:
            raise ValueError("its cuts do not match the problem's noise")
        pieces = unpacked(content["pieces"], "<f8", (sweeps, size, self.means.shape[1]))
        follows = unpacked(content["follows"], "<i4", (sweeps, size, width))
        weights = unpacked(content["weights"], "<f8", (sweeps, size, width))
        picks = unpacked(content["picks"], "<i4", (count, size))
        if min(picks.min(), follows.min(), weights.min()) < 0 or picks.max() >= sweeps:
            raise ValueError("a cut is made of a piece that is missing")
        self._room = pieces.transpose(1, 0, 2).copy()
        self._duals = [*zip(follows, weights, strict=True)]
        self._keep(picks, unpacked(content["points"], "<f8", (count, self.means.shape[1])))
        if visited := content.get("visited"):
            self.visited = list(unpacked(visited[1], "<f8", (visited[0], pieces.shape[2] - 1)))

    def distance(self, x: Floats, least: Floats) -> float:
        """How far an entry of `x` is from all that it was at a pass, as a share of its size."""
        if not len(self):
            return np.inf
        points = np.array([*self.visited, *(point[1:] for _, point in self._origins)])
        sizes = np.max([np.ptp(points, axis=0), *np.abs(points), least], axis=0)
        return float((np.abs(points - x).min(axis=0) / sizes).max(initial=0.0))

    def last_followed(self) -> Ints:
        """For each branch, the highest number of a later cut on which one of its pieces rests."""
        return np.array([follows.max(axis=1) for follows, _ in self._duals]).max(axis=0)  # type: ignore[no-any-return]


def mixture_of(duals: Floats) -> Mixture:
    numbers = np.flatnonzero(duals > 0)
    return numbers, duals[numbers] / (duals[numbers].sum() or 1.0)


def as_rows(means: Floats, period: Period) -> tuple[Floats, Floats]:
    """Cuts as `matrix @ (x, future) >= lower`. Slopes that are mere rounding are left out."""
    slopes = means[:, 1:]
    sizes = np.abs(slopes) * period.units[period.outgoing]
    rounding = np.maximum(1e-13 * sizes.max(axis=1, initial=0.0, keepdims=True), 2e-9)
    matrix = np.ones((len(means), means.shape[1]))
    matrix[:, :-1] = np.where(sizes > rounding, -slopes, 0.0)
    return matrix, means[:, 0]
