"""The verb that plays policies on a history."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from pdmcts.cli.options import Fitting, Names, Solving, check_outputs
from pdmcts.cli.output import Output
from pdmcts.cli.parts import Parts
from relaxations import ModelCommand
from relaxations import backtest as play_on
from relaxations.inner import HistoryWarning, read_for


@Parameter(name="*", group="History")
@dataclass(frozen=True, kw_only=True)
class Playing:
    """How the history is read and shown.

    Parameters
    ----------
    column
        The column to play, where that cannot be found. Repeat it for several series.
    seed
        The seed of every random draw. A fresh one is taken, and reported, if it is left out.
    confidence
        The confidence of the intervals.
    plot
        Draw the running totals (.png, .svg or .pdf).
    """

    column: Names = ()
    seed: int | None = None
    confidence: float = 0.95
    plot: Path | None = None


def backtest(
    model: ModelCommand,
    *,
    history: Annotated[Path, Parameter(group="History", help="A CSV, Parquet or Excel file.")],
    playing: Playing = Playing(),
    fitting: Fitting = Fitting(),
) -> Output:
    """Play the fitted policy on a history, beside hindsight and any --policy of your own."""
    check_outputs(plot=playing.plot, **fitting.outputs())
    problem, seed, output = model.build(), fitting.seed(playing.seed), Output()
    column = playing.column[0] if len(playing.column) == 1 else playing.column or None
    read_for(problem, history, column)  # A file at fault is refused before the fit.
    parts = Parts(problem, seed, replace(fitting, policy=None), Solving(), {}, bounds=False)
    parts.write_fit(output)
    policies = {"fitted": parts.policy()}
    if fitting.policy not in (None, "greedy"):
        policies[fitting.policy] = parts.policy(fitting.policy)
    with warnings.catch_warnings(action="ignore", category=HistoryWarning):
        result = play_on(
            problem, policies, history, seed, column=column, confidence=playing.confidence
        )
    output.add(result)
    output.write(playing.plot, result.plot)
    return output
