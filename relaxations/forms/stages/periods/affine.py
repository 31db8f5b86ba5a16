"""A period whose numbers are affine in what it sees, so that many can be filled in at once."""

from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.period import Period
from relaxations.runtime.compiled import Floats
from relaxations.runtime.numbers import NotOnlyNumbers, numbers_in, shaped_like

_EXAMPLES = 12
PARTS = ("cost", "row_lower", "row_upper", "lower", "upper", "entries", "constant")


class AffinePeriod(NamedTuple):
    """`period` sees the numbers `centre`. Each of its PARTS has `slopes`, by entry and number.

    It was tried on a few values, so it may steer a lookahead or cuts, and nothing else.
    """

    period: Period
    centre: Floats
    slopes: dict[str, Floats]

    @property
    def moves_only_limits(self) -> bool:
        return not (self.slopes["cost"].any() or self.slopes["entries"].any())

    def gives(self, period: Period, numbers: Floats) -> bool:
        """Whether this is the period that sees these numbers."""
        if not _have_one_shape(self.period, period):
            return False
        moves = np.concatenate([*self.slopes.values()]) @ (numbers - self.centre)
        base, real = (np.concatenate(_parts(one)) for one in (self.period, period))
        is_open = np.isinf(base)
        misses = np.abs(base[~is_open] + moves[~is_open] - real[~is_open])
        sizes = np.abs(base[~is_open]) + np.abs(moves[~is_open])
        return bool((base[is_open] == real[is_open]).all() and (misses <= 1e-9 * sizes).all())


def affine_period(model: Model, t: int) -> AffinePeriod | None:
    """None if the period has several models, or does more with its noise than that."""
    if (t := model.phase(t)) not in model.affine:
        model.affine[t] = _affine_period(model, t)
    found: AffinePeriod | None = model.affine[t]
    return found


def _affine_period(model: Model, t: int) -> AffinePeriod | None:
    arrivals = model.into(t, _EXAMPLES)
    node, like = arrivals[0]
    if len({model.source.model_of(t, one.node) for one in arrivals}) > 1:
        return None
    try:
        examples = np.array([numbers_in(seen) for _, seen in arrivals], dtype=float)
        # Off the mean, which may be a zero that drops an entry from the matrix.
        steps = np.where(np.ptp(examples, axis=0) > 0, np.ptp(examples, axis=0), 1e-3) / 8
        centre = examples.mean(axis=0) + steps / 7

        def at(numbers: Floats) -> Period:
            return model.compiler(t, node).period(shaped_like(like, numbers))

        period, moved = at(centre), [at(centre + step) for step in np.diag(steps)]
    except (NotOnlyNumbers, ArithmeticError, LookupError, TypeError, ValueError):
        return None  # It was written for the values that it really sees.
    if not all(_have_one_shape(period, other) for other in moved):
        return None
    slopes = {}
    for k, (name, base) in enumerate(zip(PARTS, _parts(period), strict=True)):
        others = np.array([_parts(other)[k] for other in moved]).reshape(len(moved), len(base))
        differences = np.subtract(others, base, out=np.zeros_like(others), where=others != base)
        slopes[name] = differences.T / steps
    affine = AffinePeriod(period, centre, slopes)
    extremes = {*examples.argmin(axis=0).tolist(), *examples.argmax(axis=0).tolist(), 0}
    tried = [(model.period(t, arrivals[n]), examples[n]) for n in extremes]
    is_finite = all(np.isfinite(one).all() for one in slopes.values())
    is_right = is_finite and all(
        affine.gives(real, numbers) or _drops_entries(period, real) for real, numbers in tried
    )
    return affine if is_right else None


def _parts(period: Period) -> list[Floats]:
    program = period.program
    return [program.cost, *program.limits, program.matrix.data, np.array([program.constant])]


def _have_one_shape(one: Period, other: Period) -> bool:
    a, b = one.program, other.program
    return one.names.flat == other.names.flat and (
        np.array_equal(a.integer, b.integer)
        and a.matrix.shape == b.matrix.shape
        and np.array_equal(a.matrix.indptr, b.matrix.indptr)
        and np.array_equal(a.matrix.indices, b.matrix.indices)
    )


def _drops_entries(period: Period, real: Period) -> bool:
    """As noise of zero does, where it is a coefficient."""
    ours, theirs = period.program.matrix, real.program.matrix
    return bool(ours.shape == theirs.shape and theirs.nnz < ours.nnz)
