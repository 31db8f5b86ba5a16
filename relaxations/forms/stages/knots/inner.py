"""The inner problem of the tables' penalty.

Its total is the first table plus a sum of Bellman errors. Each block's least error in each period
is a valid row, so even its LP relaxation is as tight as the tables' own bound.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.knots.blocks import Block
from relaxations.forms.stages.knots.formulation import add_weights
from relaxations.forms.stages.knots.grids import Table
from relaxations.forms.stages.knots.penalty import KnotPenalty, Step
from relaxations.forms.stages.knots.policy import KnotPolicy, Played
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.noise import Arrival
from relaxations.forms.stages.periods.state import StageState
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import SolverError
from relaxations.solver.tightening import implied_bounds

_ROUNDING = 1e-10  # A row is loosened by this share of its largest term, so as to lose no solution.


_SMALL = 60  # Points and integer variables. With a few hundred, a MILP takes a second.


def is_large(penalty: KnotPenalty, chain: Chain, t: int) -> bool:
    """Whether to solve the LP by default. Its rows give nearly all that long branching would."""
    tables = (one for k in range(1, len(chain.periods)) for one in penalty.knots.tables[t + k])
    return bool(sum(table.grid.size for table in tables) + chain.integer.sum() > _SMALL)


class _Link(NamedTuple):
    """The `columns` of a block's weights between two periods, and its tables on their grid."""

    columns: Ints
    mean: Table
    after: Table


class Extension:
    """Adds to the chain of some arrivals. `charged` is the penalty, as a cost of `(1, columns)`.

    `first_rows` are those that it has added for the first period. `played` is a good solution.
    """

    def __init__(
        self,
        penalty: KnotPenalty,
        chain: Chain,
        root: tuple[int, StageState],
        arrivals: list[Arrival],
        scenario: Scenario,
        relax: bool,
    ) -> None:
        (self._t, self._state), self._knots, self._chain = root, penalty.knots, chain
        self.played = Played(KnotPolicy(penalty.knots, penalty.values), *root, arrivals)
        program, self._relax = chain.program(), relax
        self._implied = implied_bounds(program)
        self._limits = np.array((self._implied or program).limits[2:])
        self.charged = np.zeros(1 + len(chain.cost))
        behind, step = list[_Link](), None
        for k, arrival in enumerate(arrivals[:-1]):
            t, rows, came_by, ahead = self._t + k, chain.rows, step, list[_Link]()
            if (t, arrival.node) in self._knots.to_go.cuts:
                step = penalty.step(
                    (t, arrival.node), arrivals[k + 1], scenario.outcomes[t], scenario
                )
                ahead = list(self._links(k, step))
            if behind or not k:
                self._add_rows(k, arrival, came_by, behind, ahead)
            if not k:
                self.first_rows, self._firsts = slice(rows, chain.rows), ahead
            behind = ahead

    def settled(self, first: Floats) -> Iterator[tuple[Ints, Floats]]:
        """The columns and the values of the weights that follow from the first period's columns."""
        x = first[None, self._chain.periods[0].outgoing]
        for link, group in zip(self._firsts, self._knots.splitter.groups, strict=False):
            yield link.columns, link.mean.grid.spread(x[:, group], np.ones(1))

    def _links(self, k: int, step: Step) -> Iterator[_Link]:
        chain = self._chain
        for b, group in enumerate(self._knots.splitter.groups):
            limits = self._limits[:, (columns := chain.outgoing(k)[group])]
            is_rounded = step.after[b].grid.integer > chain.integer[columns]
            if is_rounded.any() or (self._implied and not np.isfinite(limits).all()):
                names = [self._state.before.names.flat[number] for number in group]
                raise SolverError(
                    f"After period {self._t + k} of this scenario, {', '.join(names)} has no limit "
                    "or is not integer, as it was in the fit. Give it fixed bounds and one domain."
                )
            grid, values = step.surprises[b].covering(limits)
            weights = add_weights(
                chain, columns, Table(grid, -values), 0.0, 0 if self._relax else None
            )
            self.charged = np.pad(self.charged, (0, 1 + len(chain.cost) - len(self.charged)))
            self.charged[1 + weights] = chain.weights[k] * values
            yield _Link(weights, step.means[b].covering(limits), step.after[b].covering(limits))

    def _add_rows(
        self, k: int, arrival: Arrival, step: Step | None, behind: list[_Link], ahead: list[_Link]
    ) -> None:
        knots, t = self._knots, self._t + k
        split = knots.split(t, arrival)
        prices = split.fitting(step.prices) if step else knots.prices_at(t, arrival)
        for b, block in enumerate(split.blocks):
            terms = [(self._chain.places[k][block.columns], block.priced(prices))]
            terms += [(link.columns, link.mean.values) for link in ahead[b : b + 1]]
            terms += [(link.columns, -link.after.values) for link in behind[b : b + 1]]
            mean = ahead[b].mean if ahead else None
            if behind:
                least = _least_error(block, prices, mean, behind[b].after)
            else:
                least = block.least(prices, mean, knots.boxes(self._state)[b]).bounds[0]
            # The weights add up to 1. Less their means, the tables are no larger than the costs.
            least -= sum(values.mean() for _, values in terms[1:])
            row = np.concatenate(
                [terms[0][1], *(values - values.mean() for _, values in terms[1:])]
            )
            if np.isfinite(least) and (size := np.abs(row).max(initial=0.0)):
                columns = np.concatenate([columns for columns, _ in terms])
                self._chain.add_rows(
                    columns, row[None] / size, np.array([least / size - _ROUNDING])
                )


def _least_error(block: Block, prices: Floats, ahead: Table | None, behind: Table) -> float:
    """With listed noise the same few recur on every path, so the block keeps them."""
    tables = [table for table in (ahead, behind) if table]
    numbers = [prices, *(part for one in tables for part in (one.values, *one.grid.knots))]
    if (key := np.concatenate(numbers).tobytes()) not in block.errors:
        block.errors[key] = block.least(prices, ahead, behind.grid.boxes, behind).bounds.min()
    return block.errors[key]
