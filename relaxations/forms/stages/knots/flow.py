"""Where each block goes when it follows its own tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START
from relaxations.forms.stages.knots.grids import Grid
from relaxations.forms.stages.knots.tables import Knots
from relaxations.forms.stages.periods.noise import Place
from relaxations.runtime.compiled import Floats

# What a cell counts for if nothing goes there. Lowering its corners might otherwise lure a block.
_UNVISITED = 0.03


class Flow:
    """`used` is the mean usage of each joining row, by period and arrival."""

    def __init__(
        self, knots: Knots, solutions: Mapping[tuple[int, int], dict[int, Floats]]
    ) -> None:
        self.used = [np.zeros(prices.shape) for prices in knots.prices]
        #: By period and block: points that are carried in, and their probabilities.
        self._points: dict[tuple[int, int], list[tuple[Floats, Floats]]] = {}
        for b in range(len(knots.splitter.groups)):
            left: dict[Place, Any] = {START: np.ones(1)}
            for t, (arrivals, parents, _) in enumerate(knots.listings):
                mass = np.zeros(knots.tables[t][b].values.shape)
                for place, own in parents.items():
                    chances = knots.to_go.cuts[place].branches.chances
                    np.add.at(mass, own, np.outer(chances, left[place]))
                left = {}
                for number, x in solutions[t, b].items():
                    block, x = knots.split(t, arrivals[number]).blocks[b], np.nan_to_num(x)
                    shares = mass[number] / (mass[number].sum() or 1.0)
                    self.used[t][number, : len(block.usage)] += block.usage @ (shares @ x)
                    if (place := (t, arrivals[number].node)) in knots.to_go.cuts:
                        moved = x[:, block.outgoing], mass[number]
                        self._points.setdefault((t + 1, b), []).append(moved)
                        grid = knots.tables[t + 1][b].grid
                        left[place] = left.get(place, 0) + grid.spread(*moved)

    def relevance(self, t: int, b: int, grid: Grid) -> Floats:
        """For each cell, about 1 where the block usually is. The flow came of coarser knots, so
        half of that goes to all that lies between the points that it met.
        """
        x, mass = map(np.concatenate, zip(*self._points[t, b], strict=True))
        near = grid.spread(x, mass)[grid.cells[1]].sum(axis=1)
        met, boxes = x[mass > 1e-3 * mass.max()], grid.boxes
        is_among = ((boxes[:, 0] <= met.max(axis=0)) & (boxes[:, 1] >= met.min(axis=0))).all(axis=1)
        found: Floats = _UNVISITED + (is_among + is_among.sum() * near / near.sum()) / 2
        return found
