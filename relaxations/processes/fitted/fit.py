"""From a history to a process."""

from dataclasses import replace
from typing import Any

import numpy as np

from relaxations.processes.fitted.autoregression import SETTLING
from relaxations.processes.fitted.findings import findings_of
from relaxations.processes.fitted.process import FittedProcess
from relaxations.processes.fitted.regression import regress
from relaxations.processes.fitted.residuals import residuals_of
from relaxations.processes.fitted.seasons import WEEK, find_cycle, shows_cycle
from relaxations.processes.fitted.selection import SHORT_MEMORY, Selection
from relaxations.records.history import History, as_history
from relaxations.runtime.errors import InputError, whole_number
from relaxations.runtime.numbers import frozen

_FEWEST_ROWS = 20  # Four folds, of about four rows each after the first lags.
_SHORT_CYCLE = 12  # Months and weekdays are planned with cuts, which carry the memory.
_CHOOSING_ROWS = 20_000  # More would slow the choice of lags, and seldom change it.


def fit_process(
    history: Any, cycle: int | None = None, seed: int | None = None, *, column: Any = None
) -> FittedProcess:
    """Learn a process from one series or several. Its period 0 follows the history's last row.

    `history` is a list, an array, a series, a frame or a file, and `column` picks from it. `cycle`
    is the number of rows in a known season, such as 24 for hours; by default it is looked for.
    Nothing in the fit is random, so every `seed` gives the same. Print the result to see it.
    """
    if seed is not None:
        whole_number("seed", seed)
    if cycle is not None:
        cycle = whole_number("cycle, the number of rows in a season,", cycle, 1)
    rows = as_history(history, column)
    if len(rows) < (needed := max(_FEWEST_ROWS, 2 * (cycle or 1))):
        raise InputError(
            f"The history has {len(rows):,} rows, and fitting a process needs at least {needed:,}"
            + f", which is two cycles of {cycle}" * (needed > _FEWEST_ROWS)
            + ". Give a longer history, or state the noise yourself."
        )
    cycle = cycle or find_cycle(rows)
    process = _fitted(rows, cycle, is_constrained=False)
    if any(process.residuals.cut) or _keeps_its_signs(process, rows):
        return process
    return _fitted(rows, cycle, is_constrained=True)


def _fitted(history: History, cycle: int, is_constrained: bool) -> FittedProcess:
    values, is_short = history.values, is_constrained or cycle <= _SHORT_CYCLE
    recent = values[-max(_CHOOSING_ROWS, 8 * WEEK * cycle) :]
    selection = Selection(recent, cycle, is_short, is_constrained)
    design = selection.best()
    errors = np.sqrt(selection.errors(design).next)
    if design.season == 1 and shows_cycle(errors, cycle):  # A season of the spread alone.
        design = replace(design, season=cycle)
    model = regress(values, design).stabilised(values)
    is_affine = is_short or model.depth * values.shape[1] <= SHORT_MEMORY
    kind = "multiplicative" if is_constrained else "additive" if is_affine else "cut"
    residuals = residuals_of(values, model, min(cycle, design.season), kind)
    shown = max(model.depth, 2 * design.season, 6 * cycle, 100)
    names = None if history.names is None else tuple(map(frozen, history.names))
    tail = History(values[-shown:].copy(), names, history.last, history.step)
    findings = findings_of(history, cycle, selection, design, residuals)
    return FittedProcess(model, residuals, tail, findings)


def _keeps_its_signs(process: FittedProcess, history: History) -> bool:
    """Whether no run of additive residuals can take a series below zero that never went there."""
    unsigned, model = history.values.min(axis=0) >= 0, process.model
    if not unsigned.any():
        return True
    reach = model.reach(np.abs(np.concatenate(process.residuals.tables)).max(axis=0))
    if not np.isfinite(reach).all():
        return False
    steps = SETTLING + process.season
    lowest = process.forecasts(0, [process.start()], steps)[0]
    lowest = lowest - reach * model.season_at(np.arange(steps))[1]
    return bool((lowest[:, unsigned] >= 0).all())
