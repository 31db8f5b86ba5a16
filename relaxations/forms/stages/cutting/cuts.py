"""Benders cuts that keep their parts, and the duals that lead from each part to later cuts."""

import copy
from typing import Any, NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.packing import Rows
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.noise import Branches, Match
from relaxations.forms.stages.periods.period import Period
from relaxations.runtime.compiled import Floats, Ints

#: Weights that add up to 1, on some of a node's cuts: their numbers, and the weights.
Mixture = tuple[Ints, Floats]

_FEW, _USUAL = 10, 50
_RECENT = 1000  # Visits. Older ones were made by a policy that knew less.


class Sweep(NamedTuple):
    """What solving every branch `w` has shown: by point, and then with a row for each branch.

    After branch `w` the future costs at least the piece `pieces[w] @ (1, x)`. That solve put the
    duals `weights[w]` on the cuts numbered `follows[w]` of the node that `w` leads to.
    """

    pieces: Floats
    follows: Ints
    weights: Floats

    def take(self, rows: Any) -> "Sweep":
        return Sweep(self.pieces[rows], self.follows[rows], self.weights[rows])


class Cuts:
    """The cuts of one node. What follows it costs at least `means[k] @ (1, x)`, for each `k`.

    That is in the money of the next period. A cut is the mean of one piece for each branch. They
    need not come from one sweep, so the best pieces at a point make a new cut there without any
    solve. Its origin is their sweeps, and that point as `(1, x)`.

    Solves see only the `live` cuts and their pieces. The others stay, since duals lead to them.
    Some values may lead to no solution. The others have `feasibility @ (1, x) <= 0`.
    """

    def __init__(self, branches: Branches, carried: int) -> None:
        self.branches, size = branches, len(branches)
        #: Where passes have been, also those that found nothing to add.
        self.visited: list[Floats] = []
        self._means, self._points = Rows((1 + carried,), float), Rows((1 + carried,), float)
        self._picks, self._pieces = Rows((size,), np.int32), Rows((size, 1 + carried), float)
        self._follows, self._weights = Rows((size, 1), np.int32), Rows((size, 1), float)
        self.feasibility: Floats = np.zeros((0, 1 + carried))
        #: For each feasibility cut, the periods and constraints that it comes from.
        self.reasons: list[tuple[str, ...]] = []
        self._kept_cuts: Ints = np.zeros(0, np.int64)
        self._kept_sweeps: Ints = np.zeros(0, np.int64)
        self._pruned = 0, 0  # The numbers of cuts and sweeps then. All newer ones are live.
        self._forget()

    def _forget(self) -> None:
        self._live: tuple[Ints, Floats] | None = None
        self._live_pieces: tuple[Ints, Floats] | None = None

    def __len__(self) -> int:
        return len(self._means)

    @property
    def means(self) -> Floats:
        return self._means.array

    @property
    def nbytes(self) -> int:
        return int(self._pieces.array.nbytes)

    @property
    def live(self) -> tuple[Ints, Floats]:
        """Their numbers and their means."""
        if self._live is None:
            numbers = np.append(self._kept_cuts, np.arange(self._pruned[0], len(self)))
            self._live = numbers, self.means[numbers]
        return self._live

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of cuts and of sweeps."""
        return len(self), len(self._pieces)

    @property
    def live_sweeps(self) -> Ints:
        return np.append(self._kept_sweeps, np.arange(self._pruned[1], len(self._pieces)))

    def _heights(self, points: Floats) -> tuple[Ints, Floats]:
        """The live sweeps, and their pieces at some `(1, x)`: by sweep, branch and point."""
        if self._live_pieces is None:
            sweeps, pieces = self.live_sweeps, self._pieces.array
            self._live_pieces = sweeps, pieces[sweeps] if self._pruned[1] else pieces
        sweeps, pieces = self._live_pieces
        return sweeps, pieces @ points.T  # Many small products: one large one would wake threads.

    def _best_picks(self, points: Floats) -> Ints:
        sweeps, heights = self._heights(points)
        picks: Ints = sweeps[heights.argmax(axis=0)].T
        return picks

    def add(self, sweep: Sweep, points: Floats) -> None:
        numbers = len(self._pieces) + np.arange(len(points))
        picks = np.repeat(numbers[:, None], len(self.branches), axis=1)
        self.put(self.sizes, sweep, picks, np.column_stack([np.ones(len(points)), points]))

    def put(self, first: tuple[int, int], sweep: Sweep, picks: Ints, points: Floats) -> None:
        """Make these the cuts and the sweeps from the numbers `first` on."""
        tables = self._weights, self._follows, self._pieces
        for rows, table in zip(tables, sweep[::-1], strict=True):
            rows.put(first[1], table)
        self._live_pieces = None
        self._keep(first[0], picks, points)

    def since(self, cut: int, sweep: int) -> tuple[Sweep, Ints, Floats]:
        """What `put` needs for the cuts and the sweeps from these numbers on."""
        whole = Sweep(self._pieces.array, self._follows.array, self._weights.array)
        return whole.take(np.s_[sweep:]), self._picks.array[cut:], self._points.array[cut:]

    def excerpt(self) -> "Cuts":
        """The live cuts and sweeps alone, numbered from 0. Their duals are left out."""
        part = Cuts(self.branches, self.means.shape[1] - 1)
        numbers, sweeps = self.live[0], self.live_sweeps
        none = np.zeros((len(sweeps), len(self.branches), 1))
        sweep = Sweep(self._pieces.array[sweeps], none.astype(np.int32), none)
        picks = sweeps.searchsorted(self._picks.array[numbers])
        part.put((0, 0), sweep, picks, self._points.array[numbers])
        part.visited = self.visited[-_RECENT:]
        part.feasibility, part.reasons = self.feasibility, self.reasons
        return part

    def recombine(self, points: Floats) -> None:
        """Cut at those points where the best pieces are well above the cuts."""
        points = np.column_stack([np.ones(len(points)), points])
        picks = self._best_picks(points)
        means = self._means_of(picks)
        now = (points @ self.live[1].T).max(axis=1)
        gains = (means * points).sum(axis=1) - now
        good = gains > np.maximum(1e-9 * np.abs(means * points).sum(axis=1), 0.1 * gains.max())
        if good.any():
            first = {row.tobytes(): n for n in np.flatnonzero(good)[::-1] for row in [picks[n]]}
            self._keep(len(self), picks[[*first.values()]], points[[*first.values()]])

    def _means_of(self, picks: Ints) -> Floats:
        means: Floats = (
            self.branches.chances @ self._pieces.array[picks, np.arange(len(self.branches))]
        )
        return means

    def _keep(self, first: int, picks: Ints, points: Floats) -> None:
        # Ctrl-C may come at any line, so the means, which say how many there are, go last.
        self._live = None
        self._picks.put(first, picks)
        self._points.put(first, points)
        self._means.put(first, self._means_of(picks))

    def prune(self, *, if_grown: bool = False, beyond: int = 0) -> None:
        """Keep live the cuts that are highest at some recent visit (de Matos and others, 2015)."""
        numbers, means = self.live
        is_due = not if_grown or len(numbers) >= 1.3 * len(self._kept_cuts) + _FEW
        if self.visited and is_due and len(self) > beyond:
            visits = np.array(
                [*self.visited[-_RECENT:], *self._points.array[numbers[-_RECENT:], 1:]]
            )
            self.select(
                np.unique(
                    numbers[
                        (means[:, 0] + np.einsum("vi,ki->vk", visits, means[:, 1:])).argmax(axis=1)
                    ]
                )
            )

    @property
    def is_pruned(self) -> bool:
        return bool(self._pruned[0])

    def select(self, numbers: Ints) -> None:
        """Keep only these live, and all that are added later."""
        self._kept_cuts, self._kept_sweeps = numbers, np.unique(self._picks.array[numbers])
        self._pruned = len(self), len(self._pieces)
        self._forget()

    def highest(self, x: Floats) -> tuple[Ints, Floats]:
        """For each row of `x`, the highest cut's number and its height."""
        numbers, means = self.live
        heights = means[:, 0] + x @ means[:, 1:].T
        best = heights.argmax(axis=1)
        return numbers[best], heights[np.arange(len(x)), best]

    def value(self, x: Floats) -> float:
        return float(self.highest(x[None])[1][0]) if len(self) else -np.inf

    def by_branch(self, x: Floats) -> Floats:
        """The best piece of each branch at `x`: the least that its future can cost."""
        best: Floats = self._heights(np.append(1.0, x)[None])[1].max(axis=0)[:, 0]
        return best

    def best_at(self, x: Floats) -> Floats:
        """The mean of each branch's best piece at `x`: a cut at least as high there as any."""
        return self._means_of(self._best_picks(np.append(1.0, x)[None])[0])

    def usual_slopes(self) -> Floats:
        """For each branch, the mean slopes of its best pieces at the last few visits."""
        if not (self.visited and len(self)):
            return np.zeros((len(self.branches), self.means.shape[1] - 1))
        points = np.pad(self.visited[-_USUAL:], ((0, 0), (1, 0)), constant_values=1.0)
        pieces = self._pieces.array[self._best_picks(points), np.arange(len(self.branches))]
        slopes: Floats = pieces[..., 1:].mean(axis=0)
        return slopes

    def with_last_fixed(self, values: Floats) -> "Cuts":
        """These cuts as functions of the first carried values alone. They are only to be read."""
        fixed, free = copy.copy(self), self.means.shape[1] - len(values)

        def folded(lines: Floats) -> Rows:
            rest = lines[..., :free].copy()
            rest[..., 0] += lines[..., free:] @ values
            return Rows.of(rest)

        fixed._means, fixed._pieces = folded(self.means), folded(self._pieces.array)
        fixed.feasibility = folded(self.feasibility).array
        fixed._points = Rows.of(self._points.array[:, :free])
        fixed.visited = [x[: free - 1] for x in self.visited[-_RECENT:]]
        fixed._forget()
        return fixed

    def surprise(self, mixture: Mixture, match: Match) -> Floats:
        """A branch's piece less the mean piece, under a mixture of cuts.

        A match's shift goes to the constant alone: in the slopes it could open a ray.
        """
        numbers, weights = mixture
        pieces = self._pieces.array[self._picks.array[numbers, match.branch], match.branch]
        surprise = weights @ (pieces - self.means[numbers])
        line: Floats = surprise * (np.abs(surprise) > 1e-12 * (weights @ np.abs(pieces)))
        if match.shift is not None:
            every = self._pieces.array[self._picks.array[numbers], np.arange(len(self.branches))]
            points = self._points.array[numbers]
            line[0] += weights @ np.einsum("kwi,ki->kw", every, points) @ match.shift
        return line

    def follow(self, mixture: Mixture, branch: int) -> Mixture:
        """The mixture of the next node's cuts on which a branch's pieces rest."""
        sweeps = self._picks.array[mixture[0], branch]
        shares = mixture[1][:, None] * self._weights.array[sweeps, branch]
        return mixture_of(
            np.bincount(self._follows.array[sweeps, branch].ravel(), shares.ravel()).astype(float)
        )

    def exclude(self, line: Floats, reasons: tuple[str, ...]) -> bool:
        """Add a feasibility cut, unless a parallel one is as tight. One that is looser goes."""
        known = self.feasibility
        parallel = np.isclose(known[:, 1:], line[1:], 1e-9, 0).all(axis=1)
        if (known[parallel, 0] >= line[0] - 1e-9 * (1 + abs(line[0]))).any():
            return False
        kept = [self.reasons[k] for k in np.flatnonzero(~parallel)]
        self.reasons, self.feasibility = [*kept, reasons], np.vstack([known[~parallel], line])
        return True

    def allows(self, x: Floats) -> bool:
        """Whether no feasibility cut excludes these values, to about a solver's tolerance."""
        if not len(self.feasibility):
            return True
        terms = self.feasibility * np.append(1.0, x)
        return bool((terms.sum(axis=1) <= 1e-7 + 1e-9 * np.abs(terms).sum(axis=1)).all())

    def confine(self, chain: Chain, k: int = -1) -> None:
        """Hold what a chain's period `k` carries on to the feasibility cuts."""
        if len(lines := self.feasibility):
            chain.add_rows(chain.outgoing(k), -lines[:, 1:], lines[:, 0])

    def end(self, chain: Chain, unit: float, weight: float = 1.0) -> None:
        """End a chain in the cuts. The live ones become its last rows, in multiples of `unit`."""
        self.confine(chain)
        if len(self):
            columns = np.append(chain.outgoing(-1), chain.add_column(weight * unit))
            chain.add_rows(columns, *as_rows(self.live[1] / unit, chain.periods[-1]))

    def distance(self, x: Floats, least: Floats) -> float:
        """How far an entry of `x` is from all that it was at a pass, as a share of its size."""
        if not len(self):
            return np.inf
        points = np.vstack([*self.visited, self._points.array[:, 1:]])
        sizes = np.max([np.ptp(points, axis=0), np.abs(points).max(axis=0), least], axis=0)
        return float((np.abs(points - x).min(axis=0) / sizes).max(initial=0.0))

    def last_followed(self) -> Ints:
        """For each branch, the highest number of a later cut on which one of its pieces rests."""
        last: Ints = self._follows.array.max(axis=(0, 2))
        return last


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
