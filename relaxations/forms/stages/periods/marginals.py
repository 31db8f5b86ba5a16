"""A carried variable's marginal value by level and period: as rows, and as a picture."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.episodes import walk
from relaxations.penalties.values import OwnValues
from relaxations.problems.problem import Policy
from relaxations.problems.scenario import Scenario, shown_periods
from relaxations.runtime.canvas import drawing, save_figure
from relaxations.runtime.errors import InputError, SolverError, finite_number, whole_number
from relaxations.runtime.files import PathLike
from relaxations.runtime.progress import tracked
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.results import Result, Row, figure, hidden, plain

_PERIODS, _LEVELS = 12, 11  # A year of months is as many lines as can be told apart.


@dataclass(frozen=True)
class Marginals(Result):
    """`to_rows()` has `t`, `level`, `marginal`, and `is_far` where the fit met nothing like it.

    A marginal is None where the period has no solution at that level.
    """

    name: str
    paths: int
    seed: int
    rows: tuple[Row, ...] = hidden()

    def to_rows(self) -> list[Row]:
        return [dict(row) for row in self.rows]

    def to_dict(self) -> Row:
        return {**super().to_dict(), "rows": plain(self.to_rows())}

    def plot(self, path: PathLike | None = None) -> Any:
        """A line for each period, as a Figure. `path` saves it (.png, .svg or .pdf)."""
        from matplotlib import colormaps

        periods, name = list(dict.fromkeys(row["t"] for row in self.rows)), figure(self.name)
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(periods)))
        with drawing(8, 4.2) as picture:
            axes = picture.add_subplot()
            for t, colour in zip(periods, colours, strict=True):
                own = [(r["level"], r["marginal"], r["is_far"]) for r in self.rows if r["t"] == t]
                levels, marginals, is_far = np.array(own, dtype=float).T
                near = np.where(is_far, np.nan, marginals)
                axes.plot(levels, marginals, ":", color=colour)
                axes.plot(levels, near, ".-", color=colour, label=str(t))
            picture.legend(title="period", loc="outside right upper", frameon=False)
            note = " (dotted: far from what the fit met)" * any(r["is_far"] for r in self.rows)
            axes.set(xlabel=f"{name} carried in{note}", ylabel="change in the objective")
            axes.set_title(f"One more unit of {name}")
            if path is not None:
                save_figure(picture, path)
        return picture

    def _headline(self) -> str:
        return (
            f"What one more unit of {figure(self.name)} adds to the objective, as a mean over "
            f"the states of {self.paths:,} episodes (seed {self.seed})."
        )

    def _shown_rows(self) -> list[Row]:
        table: dict[float, Row] = {}
        for row in self.rows:
            shown = table.setdefault(row["level"], {"level": row["level"]})
            shown[f"t={row['t']}"] = row["marginal"]
        return list(table.values())


def marginals_by_level(
    values: OwnValues,
    policy: Policy,
    model: Model,
    name: str,
    asked: tuple[Iterable[float] | None, Iterable[int] | None],
    paths: int,
    seed: int,
) -> Marginals:
    """The policy's marginals in its own episodes' states, with one carried value set anew."""
    names, (levels, periods) = model.carried.names, asked
    if name not in names.flat:
        raise InputError(f"{name!r} is not carried. Name one of {', '.join(names.flat)}.")
    if not all(one is None or isinstance(one, Iterable) for one in asked):
        raise InputError("levels and periods are lists of numbers, such as levels=[0, 50, 100].")
    met, place = _states(values.problem, policy, model, paths, seed), names.places[name]
    if periods is None:
        periods = sorted(met)[:: -(-len(met) // _PERIODS)]
    periods = [whole_number("A period", t, 0, max(met)) for t in periods]
    periods = [t for t in dict.fromkeys(periods) if t in met]
    if levels is None:
        reached = [state.before[name] for states in met.values() for state in states]
        ends = np.array([model.bounds(t)[:, place] for t in periods], dtype=float)
        known = [*reached, *ends[np.isfinite(ends)]]
        levels = np.linspace(min(known), max(known), _LEVELS)
        first = model.period(0, met[0][0].arrival)
        if first.program.integer[first.outgoing[place : place + 1]].any():
            levels = levels.round()
    levels = sorted({finite_number("A level", level) for level in levels})
    if not (levels and periods):
        raise InputError("Give at least one level and one period, or leave them out.")

    def row(t: int, level: float) -> Row:
        states = [_with_level(state, place, level) for state in met[t]]
        try:
            model.is_over(t, states[0])  # It refuses a level outside bounds that the model reads.
            rng = generator(seed, Stream.POLICY, t)
            mean = float(np.mean([policy(t, state, rng).marginals[name] for state in states]))
            is_far = 2 * sum(values.is_far(t, state) for state in states) > len(states)
        except (InputError, SolverError):  # The period does not take this level.
            return {"t": t, "level": level, "marginal": None, "is_far": False}
        return {"t": t, "level": level, "marginal": mean, "is_far": is_far}

    rows = (row(t, level) for t in tracked("Pricing", periods) for level in levels)
    return Marginals(name, paths, seed, tuple(rows))


def _states(
    problem: Any, policy: Policy, model: Model, paths: int, seed: int
) -> dict[int, list[StageState]]:
    """By period. Of an endless problem they are those of the last lap, which forgets the start."""
    met = defaultdict(list)
    for index in range(paths):
        scenario, rng = Scenario.draw(problem, seed, index), generator(seed, Stream.POLICY, index)
        steps = walk(problem, policy, (0, scenario.start), scenario, rng)
        last = {model.phase(one.t): one.state for one in islice(steps, shown_periods(problem))}
        for t, state in last.items():
            met[t].append(state)
    return met


def _with_level(state: StageState, place: int, level: float) -> StageState:
    numbers = list(state.before.numbers)
    numbers[place] = level
    return replace(state, before=Named(state.before.names, numbers))
