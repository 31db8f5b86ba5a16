"""Which numbers of a chain's program move with what its periods see, and how."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, kron, vstack

from relaxations.forms.stages.periods.affine import PARTS, AffinePeriod
from relaxations.forms.stages.periods.chain import Chain
from relaxations.runtime.compiled import Floats, Ints
from relaxations.solver.kept import KeptProgram
from relaxations.solver.scaling import Scaled


class Moves:
    """`scaled` has the chain's `futures` side by side, with costs in multiples of `unit`."""

    def __init__(
        self,
        periods: Sequence[AffinePeriod],
        chain: Chain,
        scaled: Scaled,
        futures: int,
        unit: float,
    ) -> None:
        self._periods, self._centres = periods, np.array([one.centre for one in periods])
        program, width = scaled.program, len(chain.cost)
        units, factors = np.resize(scaled.units, width), np.resize(scaled.factors, chain.rows)
        own_rows = _runs([len(one.period.program.row_lower) for one in periods])
        entries = [one.period.program.entries() for one in periods]
        placed = zip(own_rows, chain.places, entries, strict=True)
        each = [(in_rows[r], in_columns[c], v) for in_rows, in_columns, (r, c, v) in placed]
        rows, columns, values = map(np.concatenate, zip(*each, strict=True))
        scales, weights = factors[rows] * units[columns], np.array(chain.weights) / futures
        maps = [
            self._map("cost", chain.places, units / unit, weights),
            *(self._map(name, own_rows, factors) for name in PARTS[1:3]),
            *(self._map(name, chain.places, 1 / units) for name in PARTS[3:5]),
            self._map("entries", _runs([len(v) for _, _, v in entries]), scales),
            self._map("constant", [np.zeros(1, int)] * len(periods), np.ones(1), weights),
        ]
        maps = (
            [csr_array(kron(eye_array(futures), one, "csr")) for one in maps]
            if futures > 1
            else maps
        )
        moving = [np.flatnonzero(np.diff(one.indptr)).astype(np.int32) for one in maps]
        for lower in (1, 3):  # HiGHS takes both limits at once.
            moving[lower] = moving[lower + 1] = np.union1d(*moving[lower : lower + 2])
        bases = [
            program.cost,
            *program.limits,
            np.tile(values * scales, futures),
            np.zeros(futures),
        ]
        self._moving, self._splits = moving, np.cumsum([len(at) for at in moving])[:-1]
        self._base = np.concatenate([base[at] for base, at in zip(bases, moving, strict=True)])
        self._slopes = vstack([one[at] for one, at in zip(maps, moving, strict=True)], "csr")
        future, entry = np.divmod(moving[5], max(len(rows), 1))
        self._entries = rows[entry] + future * chain.rows, columns[entry] + future * width

    def _map(
        self, part: str, places: Sequence[Ints], scales: Floats, weights: Floats | None = None
    ) -> csr_array:
        """From all that a future sees to one of the chain's vectors."""
        slopes = np.vstack([one.slopes[part] for one in self._periods])
        entry, number = np.nonzero(slopes)
        period = np.repeat(np.arange(len(places)), [len(at) for at in places])[entry]
        target, source = np.concatenate(places)[entry], period * slopes.shape[1] + number
        data = slopes[entry, number] * scales[target] * (1 if weights is None else weights[period])
        return coo_array((data, (target, source)), (len(scales), self._centres.size)).tocsr()

    def apply(self, kept: KeptProgram, futures: Floats) -> float:
        """Put in the numbers that are seen, by future and period. Says what the constant gains."""
        numbers, moving = (
            self._base + self._slopes @ (futures - self._centres).ravel(),
            self._moving,
        )
        costs, *limits, entries, constants = np.split(numbers, self._splits)
        if len(costs):
            kept.set_costs(moving[0], costs)
        if len(moving[1]):
            kept.set_row_bounds(moving[1], *limits[:2])
        if len(moving[3]):
            kept.set_bounds(moving[3], *limits[2:])
        if len(entries):
            kept.set_coefficients(*self._entries, entries)
        return float(constants.sum())


def _runs(sizes: list[int]) -> list[Ints]:
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
