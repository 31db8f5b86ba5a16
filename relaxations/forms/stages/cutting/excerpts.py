"""The live cuts as a small copy for a worker, and how what it adds joins the whole."""

import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.course import Pools
from relaxations.forms.stages.cutting.cuts import Cuts, Sweep
from relaxations.forms.stages.periods.noise import Place
from relaxations.runtime.compiled import Floats, Ints


class Addition(NamedTuple):
    """What passes have added to one node of an excerpt, in the excerpt's numbers."""

    sweep: Sweep
    picks: Ints
    points: Floats
    visited: list[Floats]
    feasibility: list[tuple[Floats, tuple[str, ...]]]


class Excerpt:
    """`to_go` has only what solves see: the live cuts, and their pieces without the duals.

    Its `pools` may rest on cuts that it lacks, so they call the whole's cut `n` by `-1 - n`.
    """

    def __init__(self, whole: CostToGo, pools: Pools) -> None:
        self.pools = {key: pool.renumbered(np.invert) for key, pool in pools.items()}
        self.to_go = copy.copy(whole)
        self.to_go.cuts = {place: cuts.excerpt() for place, cuts in whole.cuts.items()}
        #: For each node, the numbers that its cuts and its sweeps have in the whole.
        self._numbers = {at: (cuts.live[0], cuts.live_sweeps) for at, cuts in whole.cuts.items()}
        self._visits = {at: len(cuts.visited) for at, cuts in self.to_go.cuts.items()}

    def additions(self) -> dict[Place, Addition]:
        return {
            place: Addition(
                *cuts.since(*map(len, self._numbers[place])),
                cuts.visited[self._visits[place] :],
                list(zip(cuts.feasibility, cuts.reasons, strict=True)),
            )
            for place, cuts in self.to_go.cuts.items()
        }

    def merge(self, additions: dict[Place, Addition], pools: Pools, whole: CostToGo) -> Pools:
        """Append them to the whole, which may have grown since, and give the pools its numbers."""
        numbers = {
            place: np.append(self._numbers[place][0], len(cuts) + np.arange(len(new.picks)))
            for place, cuts in whole.cuts.items()
            for new in [additions[place]]
        }
        pending: list[tuple[Cuts, tuple[int, int], Sweep, Ints, Floats]] = []
        for (t, node), new in additions.items():
            cuts, follows = whole.cuts[t, node], new.sweep.follows.copy()
            nodes = [arrival.node for arrival in cuts.branches.arrivals]
            for to in set(nodes):
                leads_there = [other == to for other in nodes]
                later = numbers.get((whole.snapshot.phase(t + 1), to))
                follows[:, leads_there] = _in_whole(later, follows[:, leads_there])
            for line, reasons in new.feasibility:
                cuts.exclude(line, reasons)
            cuts.visited += new.visited
            sweeps = np.append(self._numbers[t, node][1], cuts.sizes[1] + np.arange(len(follows)))
            sweep = new.sweep._replace(follows=follows)
            pending.append((cuts, cuts.sizes, sweep, sweeps[new.picks], new.points))
        try:
            while pending:
                pending[-1][0].put(*pending[-1][1:])
                pending.pop()
        finally:  # After Ctrl-C none may rest on one that is missing.
            for one in pending:
                one[0].put(*one[1:])
        return {
            key: pool.renumbered(partial(_in_whole, numbers.get(key[0])))
            for key, pool in pools.items()
        }


def _in_whole(numbers: Ints | None, own: Ints) -> Ints:
    """The whole's numbers for some of a node's cuts. With no cuts, `own` is mere padding."""
    if numbers is None or not len(numbers):
        return 0 * own
    return np.where(own < 0, ~own, numbers[own.clip(0)])
