"""With integer variables: trying knots where cuts leave a wide gap, and keeping what is better."""

from typing import NamedTuple

import numpy as np

from relaxations.forms.stages.cutting.pilots import LEAST_PATHS, Pilots
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.knots.fitting import UnsuitedError, fits
from relaxations.forms.stages.knots.tables import Knots
from relaxations.forms.stages.knots.values import KnotValues, Serving
from relaxations.forms.stages.oracle import StageOracle
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import SolverError
from relaxations.runtime.estimate import Estimate

_WIDE = 0.01  # Of the bound. A narrower gap is left as it is.
_STILL_WIDE = 0.02  # After knots for small blocks, what larger ones or a deeper policy must earn.
_TIE = 1e-6  # Where both policies do the same on the pilots, the knots' knows more elsewhere.
_INTEGERS = 600  # In all the pilots' inner problems together. They then take about a second.
_KNOTS_SHARE, _LEAST_SECONDS = 0.7, 1.0


class _Tried(NamedTuple):
    """Values, with their bounds and their policy's costs on the pilot scenarios."""

    values: CutValues
    bounds: Floats
    costs: Floats

    @property
    def gap(self) -> Estimate:
        """Paired, and as a share of the larger of the two."""
        both = min(len(self.bounds), len(self.costs))
        return Estimate.of((self.costs[:both] - self.bounds[:both]) / self.scale)

    @property
    def scale(self) -> float:
        return max(abs(self.bounds.mean()), abs(self.costs.mean())) or 1.0


def strengthened(pilots: Pilots) -> CutValues:
    """The pilots' values, or better ones. Their `findings` say what was tried."""
    values, budget = pilots.values, pilots.request.budget
    costs = pilots.costs(values.policy(), values.penalty().control)
    if len(costs) < LEAST_PATHS or budget.left < _LEAST_SECONDS:
        return pilots.deepened()
    given = _Tried(values, np.full(len(costs), values.to_go.bound), costs)
    if _is_wide(given):
        given = given._replace(bounds=_bounds(pilots, values))
    if len(given.bounds) < LEAST_PATHS or not _is_wide(given):
        return pilots.deepened()
    best, opening = given, f"On pilot scenarios the gap was then {given.gap.mean:.1%}."
    try:
        for knots in fits(values.to_go, given.scale, budget.share(_KNOTS_SHARE)):
            if (tried := _tried(pilots, given, knots)) and _width(tried) < _width(best):
                best = tried
            if best.gap.mean <= _STILL_WIDE:
                break
        finding = "Knots, which see the integer variables, were tried and did no better."
    except UnsuitedError as reason:
        finding = str(reason)
    if best is given or not isinstance(better := best.values, KnotValues):
        values.findings = (opening, finding)
        return pilots.deepened()
    if (
        best.costs.mean() - max(best.bounds.mean(), better.knots.estimate)
        > _STILL_WIDE * best.scale
    ):
        better.depth = pilots.deepened().depth
        deeper = pilots.costs(values.policy(better.depth), better.penalty().control)
        if len(deeper) == len(best.costs) and deeper.mean() < best.costs.mean():
            better.serving = better.serving._replace(policy=False)
    better.findings = (opening,)
    return better


def _is_wide(tried: _Tried) -> bool:
    return tried.gap.mean + tried.gap.stderr > _WIDE


def _width(tried: _Tried) -> float:
    return float(tried.costs.mean() - tried.bounds.mean())


def _bounds(pilots: Pilots, values: CutValues) -> Floats:
    affordable = _INTEGERS // (pilots.integers * values.snapshot.periods)
    oracle = StageOracle(values.to_go.problem, values.penalty(), None)
    try:
        return pilots.bounds(oracle, min(max(affordable, LEAST_PATHS), pilots.paths))
    except SolverError:  # A certificate will say why.
        return np.zeros(0)


def _tried(pilots: Pilots, given: _Tried, knots: Knots) -> _Tried | None:
    """The better bound, and the better policy under its control. None if the knots give neither."""
    values = KnotValues(given.values, knots, Serving())
    bounds = _bounds(pilots, values)
    has_bound = len(bounds) == len(given.bounds) and bounds.mean() > given.bounds.mean()
    control = (values if has_bound else given.values).penalty().control
    try:
        costs = pilots.costs(values.policy(), control)
    except SolverError:  # It has walked into a dead end that the cuts' policy happens to miss.
        costs = np.zeros(0)
    others = pilots.costs(values.policy(values.depth), control)
    has_policy = (
        len(costs) == len(others) == len(given.costs)
        and costs.mean() <= others.mean() + _TIE * given.scale
    )
    values.serving = Serving(bool(has_bound), bool(has_policy))
    if not any(values.serving) or len(others) < len(given.costs):
        return None
    return _Tried(values, bounds if has_bound else given.bounds, costs if has_policy else others)
