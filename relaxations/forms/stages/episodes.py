"""Every variable along simulated episodes: as rows for a data frame, and as a picture."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from relaxations.forms.stages.periods.decisions import as_decision
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.named import Named, is_entry
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.episodes import require_policy, walk
from relaxations.penalties.preparation import refresh
from relaxations.problems.problem import Policy
from relaxations.problems.scenario import Scenario, shown_periods
from relaxations.runtime.canvas import drawing, save_figure
from relaxations.runtime.errors import InputError, ModelError, SolverError, whole_number
from relaxations.runtime.files import PathLike
from relaxations.runtime.progress import tracked
from relaxations.runtime.randomness import Stream, choose_seed, generator
from relaxations.runtime.results import Result, Row, figure, hidden, plain
from relaxations.runtime.snapshots import current, running

_SHOWN, _DRAWN = 30, 12
_OWN = ("episode", "t", "objective", "seen", "node")
_BANDS = ((5, 95), (25, 75))


@dataclass(frozen=True)
class Episodes(Result):
    """`to_rows()` has a row for each period of each episode.

    Its columns are `episode`, `t`, `objective`, `before.NAME` for each carried value, `seen` or
    `seen.KEY`, `node` in a file's problem, and each variable under its own name. Then come
    the named expressions, `duals.NAME` and `marginals.NAME`, which are worked out on demand.
    """

    paths: int
    seed: int
    variables: tuple[str, ...]
    rows: tuple[Row, ...] = hidden()
    decisions: tuple[Named, ...] = hidden(default=())

    @cached_property
    def _priced(self) -> list[Row]:
        further = map(_explanation, tracked("Pricing", self.decisions))
        return [row | next(further, {}) for row in self.rows]

    def __getstate__(self) -> dict[str, Any]:
        """A pickled decision can no longer work out its prices."""
        return {**vars(self), "_priced": self._priced, "decisions": ()}

    def to_rows(self) -> list[Row]:
        columns = dict.fromkeys(name for row in self._priced for name in row)
        return [columns | row for row in self._priced]

    def to_dict(self) -> Row:
        return {**super().to_dict(), "rows": plain(self.to_rows())}

    def plot(self, path: PathLike | None = None, names: Iterable[str] | None = None) -> Any:
        """Each column's median over time, with bands for 50% and 90% of episodes, as a Figure.

        `names` are columns or indexed variables; by default the first 12 variables that vary.
        `path` saves the figure (.png, .svg or .pdf).
        """
        chosen = self._columns(names)
        across = min(3, len(chosen))
        down = math.ceil(len(chosen) / across)
        with drawing(4 * across, 2.6 * down) as picture:
            for number, name in enumerate(chosen, 1):
                self._draw(picture.add_subplot(down, across, number), name)
            if path is not None:
                save_figure(picture, path)
        return picture

    def _draw(self, axes: Any, name: str) -> None:
        by_period = self._by_period(name)
        for band in _BANDS:
            low, high = np.array([np.percentile(one, band) for one in by_period.values()]).T
            axes.fill_between(list(by_period), low, high, alpha=0.2, color="C0", linewidth=0)
        axes.plot(list(by_period), [np.median(one) for one in by_period.values()], marker=".")
        axes.set_title(figure(name), parse_math=False)
        axes.set_xlabel("period")
        axes.locator_params("x", integer=True)

    def _columns(self, names: Iterable[str] | None) -> list[str]:
        if names is None:
            varying = (name for name in self.variables if np.ptp(self._values(name)))
            return list(varying)[:_DRAWN] or ["objective"]
        chosen = []
        for name in [names] if isinstance(names, str) else names:
            found = _matching(name, self.rows) or _matching(name, self._priced)
            if not found or not all(map(self._values, found)):
                raise InputError(f"There is no column of numbers named {name!r}.")
            chosen += found
        return chosen or ["objective"]

    def _by_period(self, name: str) -> dict[int, list[float]]:
        by_period = defaultdict(list)
        for row in self.rows if any(name in row for row in self.rows) else self._priced:
            if isinstance(row.get(name), int | float):
                by_period[row["t"]].append(row[name])
        return dict(sorted(by_period.items()))

    def _values(self, name: str) -> list[float]:
        return [value for values in self._by_period(name).values() for value in values]

    def _headline(self) -> str:
        more = len(self.variables) - _SHOWN
        rest = f" to_rows() also has {more:,} further variables." if more > 0 else ""
        return f"Variables over all periods of {self.paths:,} episodes (seed {self.seed}).{rest}"

    def _shown_rows(self) -> list[Row]:
        values = {name: self._values(name) for name in self.variables[:_SHOWN]}
        return [
            {"variable": name, "least": min(one), "mean": float(np.mean(one)), "most": max(one)}
            for name, one in values.items()
        ]


def simulate(problem: Any, policy: Policy, paths: int, seed: int | None) -> Episodes:
    require_policy(policy)
    paths, seed = whole_number("paths", paths, 1), choose_seed(seed)
    with running(problem):
        return _simulated(problem, current(problem, Model), policy, paths, seed)


def _simulated(problem: Any, model: Model, policy: Policy, paths: int, seed: int) -> Episodes:
    refresh(problem, [policy])
    rows: list[Row] = []
    decisions: list[Named] = []
    variables: dict[str, None] = {}
    for index in tracked("Simulating", range(paths)):
        scenario = Scenario.draw(problem, seed, index)
        rng = generator(seed, Stream.POLICY, index)
        steps = walk(problem, policy, (0, scenario.start), scenario, rng)
        for t, state, action, reward, _ in islice(steps, shown_periods(problem)):
            row: Row = {"episode": index, "t": t, "objective": reward}
            decisions.append(decision := as_decision(model, t, state, action))
            rows.append(row | _state_and_decision(state, decision))
            names = [*map(_column, decision)]
            variables |= dict.fromkeys([*(names[n] for n in decision.names.leading), *names])
    return Episodes(paths, seed, tuple(variables), tuple(rows), tuple(decisions))


def columns_of_step(state: StageState, decision: Named) -> Row:
    return _state_and_decision(state, decision) | _explanation(decision)


def _explanation(decision: Named) -> Row:
    """Where the problem has changed since, or a period has no prices, the rest of a row stays."""
    row: Row = {}
    with suppress(ModelError, SolverError):
        if decision.origin and decision.names.expressions:
            row |= {_column(name): plain(one) for name, one in decision.origin.expressions.items()}
        duals, marginals = decision.duals, decision.marginals
        row |= {f"duals.{name}": value for name, value in duals.items()}
        row |= {f"marginals.{name}": value for name, value in marginals.items()}
        row["prices.includes_future"] = duals.includes_future
        row["prices.integers_fixed"] = duals.integers_fixed
    return row


def _matching(name: str, rows: Iterable[Row]) -> list[str]:
    known = dict.fromkeys(column for row in rows for column in row)
    return [one for one in known if is_entry(one, name)]


def _state_and_decision(state: StageState, decision: Named) -> Row:
    row: Row = {"node": state.node} if state.name else {}
    row |= {f"before.{name}": value for name, value in state.before.items()}
    row |= dict(_flat("seen", plain(_fields(state.seen))))
    return row | dict(zip(map(_column, decision), decision.numbers, strict=True))


def _column(variable: str) -> str:
    return f"action.{variable}" if variable in _OWN else variable


def _fields(seen: Any) -> Any:
    """Named tuples and dataclasses as dicts, so that their columns have names."""
    if hasattr(seen, "_asdict"):
        return seen._asdict()
    return (
        vars(seen) if hasattr(seen, "__dataclass_fields__") and hasattr(seen, "__dict__") else seen
    )


def _flat(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _flat(f"{name}.{key}", item)
    elif value is not None:
        yield name, value
