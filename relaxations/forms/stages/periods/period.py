"""One period with its noise seen, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relaxations.forms.stages.periods.named import Names
from relaxations.forms.stages.periods.units import units_of
from relaxations.runtime.compiled import Floats, Ints
from relaxations.solver.program import Program
from relaxations.solver.scaling import Scaled, rescaled

_TOLERANCE = 2e-6


class Layout(NamedTuple):
    """Of a program's `size` rows, those that have `names`.

    Their limits move by `signs` when the right sides, as they were written, rise by one.
    """

    size: int
    rows: Ints
    names: Names
    signs: Floats


@dataclass
class Build:
    """What the periods that come of one Pyomo model share. Its layout is read on demand."""

    is_traced: bool = False
    is_timeless: bool = False
    layout: Layout | None = None


@dataclass(frozen=True, eq=False)
class Period:
    """A program of costs.

    Its first `carried` columns are the values carried in, and are free. The others have `names`.
    `outgoing` are the columns that are carried on, and is empty where nothing follows.
    `carried_units()` is None where the problem's own units suit a solver.
    """

    program: Program
    names: Names
    carried: int
    outgoing: Ints
    carried_units: Callable[[], Floats | None]
    build: Build = field(default_factory=Build)

    @cached_property
    def scaling(self) -> tuple[Floats, Floats]:
        """A unit for each column, and a factor for each row."""
        known = np.zeros(len(self.program.cost))
        if (units := self.carried_units()) is None:
            return np.broadcast_to(1.0, known.shape), np.broadcast_to(
                1.0, self.program.row_lower.shape
            )
        known[: self.carried], known[self.outgoing] = units, units[: len(self.outgoing)]
        return units_of(self.program, known)

    @property
    def units(self) -> Floats:
        return self.scaling[0]

    def scaled(self, program: Program) -> Scaled:
        """A program of this shape, in these units."""
        return Scaled(program) if self.carried_units() is None else rescaled(program, *self.scaling)

    def cost(self, columns: Floats) -> float:
        return self.program.value(columns)

    def allows(self, columns: Floats) -> bool:
        """Whether the columns are feasible, to about a solver's tolerance for each row's size."""
        program, (units, factors) = self.program, self.scaling
        rows, slack = program.matrix @ columns, _TOLERANCE * (units + np.abs(columns))
        matrix = program.matrix
        terms = np.abs(matrix.data * np.repeat(columns, np.diff(matrix.indptr)))
        sizes = np.bincount(matrix.indices, terms, len(rows))
        row_slack = _TOLERANCE * (1 / factors + sizes)
        return bool(
            np.isfinite(columns).all()
            and ((program.lower - slack <= columns) & (columns <= program.upper + slack)).all()
            and (rows >= program.row_lower - row_slack).all()
            and (rows <= program.row_upper + row_slack).all()
            and (np.abs(columns - columns.round())[program.integer] <= _TOLERANCE).all()
        )

    def tidy(self, columns: Floats) -> Floats:
        """A solver's columns within their bounds, and integer where they must be."""
        program = self.program
        inside = np.clip(columns, program.lower, program.upper)
        short = inside.round(6)  # Decisions that differ only by rounding should be equal.
        inside = np.where(
            np.abs(short - inside) <= 1e-13 * (self.units + np.abs(inside)), short, inside
        )
        return np.where(program.integer, inside.round(), inside) + 0.0

    def box(self, size: float, before: Floats) -> Floats:
        """A limit for each carried value: so many times the largest that the period states."""
        limits = np.abs(np.concatenate(self.scaled(self.program).program.limits))
        reach = np.abs(before / self.units[: self.carried]).max(initial=0.0)
        return self.units[self.outgoing] * float(
            size * limits[limits < 1e9].max(initial=1.0) + reach
        )

    def vectors(self) -> list[Any]:
        return [*self.program.vectors(), self.outgoing.astype(float)]
