"""A policy's gap, taken apart by the states at which it arises."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from relaxations.estimators.analysis import Tracer
from relaxations.estimators.bounds import bounding, is_exact, problem_of, reach_of
from relaxations.estimators.run import Run, RunOptions, Trial
from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.episodes import require_policy
from relaxations.penalties.policies import is_optimal
from relaxations.problems.horizon import phase
from relaxations.problems.method import method_of
from relaxations.problems.problem import Policy
from relaxations.problems.risk import require_mean
from relaxations.runtime.columns import Columns, aligned
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import InputError, Interrupted, whole_number
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.files import PathLike
from relaxations.runtime.progress import track
from relaxations.runtime.results import Result, Row, hidden, plain
from relaxations.views.axes import Axis, brief, cells_of, most_telling
from relaxations.views.pictures import draw_totals, panels
from relaxations.views.table import axes_for, parts_of, selected

_MOST_GROUPS = 500  # Beyond this, few states are met often enough to say anything of them.
_INTERVALS = 12  # Of a part with many values. With two parts that is still a table to read.
_SHOWN = 15

# An episode's decisions, each with its period and its loss, and the solves that stopped early.
_Traced = tuple[list[tuple[int, Columns, float]], int]


@dataclass(frozen=True)
class StateGap(Result):
    """`state` has the columns that a group of states share. `visits` is a mean for one episode."""

    state: Row
    visits: float
    gap: Estimate


@dataclass(frozen=True)
class GapByState(Result):
    """Each group of `states` has its part of the `gap`, and the largest comes first."""

    states: tuple[StateGap, ...]
    gap: Estimate
    state_columns: tuple[str, ...] = hidden()
    #: A row for each decision, and what each adds to the gap.
    steps: tuple[Row, ...] = hidden()
    losses: Floats = hidden()

    def to_rows(self) -> list[Row]:
        figures = ({"visits": one.visits, **one.gap.columns()} for one in self.states)
        return aligned(
            {f"state.{k}" if k in own else k: cell for k, cell in one.state.items()} | own
            for one, own in zip(self.states, figures, strict=True)
        )

    def to_dict(self) -> Row:
        return {"states": plain(self.to_rows()), "gap": self.gap.to_dict()}

    def plot(self, path: PathLike | None = None, x: str | None = None, y: str | None = None) -> Any:
        """The gap as bars over column `x`, or as a heat map over `x` and `y`, in a Figure.

        By default they are the two parts of the state, or the period, that explain it best.
        """
        axes = axes_for(selected(self.steps, None), self.state_columns, x, y)
        axes = axes if x or y else most_telling(axes, self.losses.tolist())
        title = f"Parts of the gap of {self.gap.brief()}"
        return panels([title], lambda panel, _: draw_totals(panel, axes, self.losses), path)

    def _headline(self) -> str:
        more = len(self.states) - _SHOWN
        rest = f" to_rows() has {more:,} smaller parts." if more > 0 else ""
        return f"The gap by state. In all it is {self.gap}.{rest}"

    def _shown_rows(self) -> list[Row]:
        return [*map(brief, self.to_rows()[:_SHOWN])]


def gap_by_state(
    oracle: BoundOracle,
    policy: Policy,
    paths: int = 200,
    seed: int | None = None,
    *,
    by: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> GapByState:
    """At which states the gap arises. Each decision has its part as in `gap_by_period`.

    `by` names the columns of `episodes` to group by, and those with many values are cut into
    intervals. By default it is the whole state, or of over 500 the two most telling parts.
    With the penalty of optimal values a part is what the policy loses there. With any other it also
    holds what hindsight gains.
    """
    require_policy(policy)
    problem, paths = problem_of(oracle), whole_number("paths", paths, 1)
    require_mean(problem, "gap_by_state")
    if options.get("checkpoint") is not None:
        raise InputError("gap_by_state takes no checkpoint.")
    run, traced = Run(problem, paths, seed, options), list[_Traced]()
    names = [by] if isinstance(by, str) else list(by or ())
    with bounding(run, oracle, policy):
        trials = run.each(partial(_trace, Tracer(oracle, policy)), range(paths))
        exact = is_exact(run, oracle) and is_optimal(policy)
        try:
            with track("Tracing the gap", paths) as advance, closing(trials):
                for one in trials:
                    traced.append(one)
                    advance(1)
        except KeyboardInterrupt:
            if not traced:
                raise
            raise Interrupted(_grouped(run, traced, names, exact, is_partial=True)) from None
        return _grouped(run, traced, names, exact, is_partial=False)


def _trace(tracer: Tracer, trial: Trial) -> _Traced:
    (losses, stops), method = tracer(trial), method_of(tracer.problem)
    return [
        (phase(tracer.problem, step.t), method.columns(*step[:3])._replace(further=dict), loss)
        for step, loss in losses
    ], stops


def _grouped(
    run: Run, traced: list[_Traced], names: list[str], exact: bool, *, is_partial: bool
) -> GapByState:
    decisions = [decision for episode, _ in traced for decision in episode]
    steps = [{"t": t, **columns.state, **columns.action} for t, columns, _ in decisions]
    losses, paths = np.array([loss for *_, loss in decisions], dtype=float), len(traced)
    owners: Ints = np.repeat(np.arange(paths), [len(episode) for episode, _ in traced])
    parts, _ = parts_of([columns for _, columns, _ in decisions])
    gaps, stops = np.bincount(owners, losses, paths).astype(float), sum(n for _, n in traced)

    def estimate(samples: Any) -> Estimate:
        found = run.estimate(samples, reach=reach_of(gaps), exact=exact, is_gap=True)
        return replace(found, stopped_early=stops, partial=is_partial)

    states = [
        StateGap(
            dict(key), len(own) / paths, estimate(np.bincount(owners[own], losses[own], paths))
        )
        for key, own in (_groups(steps, parts, names, losses) if steps else {}).items()
    ]
    states.sort(key=lambda one: -one.gap.mean)
    return GapByState(tuple(states), estimate(gaps), parts, tuple(steps), losses / paths)


def _groups(
    steps: list[Row], parts: Sequence[str], names: list[str], losses: Floats
) -> dict[tuple[tuple[str, Any], ...], list[int]]:
    """The places of the decisions that share each key, which is some columns with their cells."""
    columns = {name: cells_of(steps, name) for name in names or parts}
    is_whole = not names and len(set(zip(*columns.values(), strict=True))) <= _MOST_GROUPS
    if not (names or is_whole):
        telling = most_telling(axes_for(steps, parts, None, None), losses.tolist())
        columns = {axis.name: cells_of(steps, axis.name) for axis in telling}
    for name, cells in columns.items():
        has_fractions = any(isinstance(cell, float) for cell in cells)
        if len(set(cells)) > (_INTERVALS if has_fractions or not names else _MOST_GROUPS):
            axis = Axis.of(name, cells, _INTERVALS)
            if has_fractions or not is_whole:
                columns[name] = [axis.labels[n] if n >= 0 else None for n in axis.levels.tolist()]
    groups: dict[tuple[tuple[str, Any], ...], list[int]] = {}
    for place in range(len(steps)):
        key = tuple((name, cells[place]) for name, cells in columns.items())
        groups.setdefault(key, []).append(place)
    return groups
