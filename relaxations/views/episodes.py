"""Simulated episodes: as rows for a data frame, and as a picture."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from relaxations.penalties.episodes import Step, require_policy, walk
from relaxations.penalties.preparation import prepared
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.method import method_of
from relaxations.problems.problem import Policy, Problem, count, final_value, offered, validate
from relaxations.problems.scenario import Scenario, shown_periods
from relaxations.runtime.columns import aligned, is_number, is_part
from relaxations.runtime.errors import InputError, whole_number
from relaxations.runtime.files import PathLike
from relaxations.runtime.progress import track, tracked
from relaxations.runtime.randomness import Stream, choose_seed, generator
from relaxations.runtime.results import Result, Row, hidden, plain
from relaxations.views.axes import short, varying
from relaxations.views.pictures import MOST_PANELS, draw_spread, panels

_SHOWN = 30


@dataclass(frozen=True)
class Episodes(Result):
    """`to_rows()` has a row for each period of each episode.

    Its columns are `episode`, `t`, `reward`, and the parts of the state and of the action. Where
    the end is worth something, an episode's last row has its `terminal_value`. Nothing is
    discounted. In stages, named expressions and prices follow, which are worked out on demand.
    """

    paths: int
    seed: int
    variables: tuple[str, ...]
    rows: tuple[Row, ...] = hidden()
    further: tuple[Callable[[], Row], ...] = hidden(default=())

    @cached_property
    def _priced(self) -> list[Row]:
        further = (columns() for columns in tracked("Pricing", self.further))
        return [row | next(further, {}) for row in self.rows]

    def __getstate__(self) -> dict[str, Any]:
        """A pickled decision can no longer work out its prices."""
        return {**vars(self), "_priced": self._priced, "further": ()}

    def to_rows(self) -> list[Row]:
        return aligned(self._priced)

    def to_dict(self) -> Row:
        return {**super().to_dict(), "rows": plain(self.to_rows())}

    def plot(self, path: PathLike | None = None, names: Iterable[str] | None = None) -> Any:
        """Each column's median over time, with bands for 50% and 90% of episodes, as a Figure.

        A column of texts shows their shares. `names` are columns, or what has several as its parts;
        by default the first 12 variables that vary. `path` saves the figure (.png, .svg or .pdf).
        """

        def draw(axes: Any, name: str) -> None:
            rows = self.rows if any(name in row for row in self.rows) else self._priced
            draw_spread(axes, [row["t"] for row in rows], [row.get(name) for row in rows])

        return panels(self._columns(names), draw, path)

    def _columns(self, names: Iterable[str] | None) -> list[str]:
        if not self.rows:
            raise InputError("There is nothing to draw: every episode is over at its start.")
        chosen = varying(self.rows, self.variables)[:MOST_PANELS] if names is None else []
        for name in [names] if isinstance(names, str) else names or ():
            if not (found := named(name, self.rows) or named(name, self._priced)):
                raise InputError(f"There is no column of numbers named {name!r}, nor of texts.")
            chosen += found
        return chosen or ["objective" if "objective" in self.rows[0] else "reward"]

    def _headline(self) -> str:
        more = len(self.variables) - _SHOWN
        rest = f" to_rows() also has {more:,} further variables." if more > 0 else ""
        return f"Variables over all periods of {self.paths:,} episodes (seed {self.seed}).{rest}"

    def _shown_rows(self) -> list[Row]:
        return _summaries(self.rows, self.variables[:_SHOWN])


def _summaries(rows: Iterable[Row], names: Iterable[str]) -> list[Row]:
    """Each column's range and mean, or its commonest text."""
    summaries: list[Row] = []
    for name in names:
        cells = [row[name] for row in rows if row.get(name) is not None]
        summary: Row = {"variable": name, "least": None, "mean": None, "most": None}
        if cells and all(map(is_number, cells)):
            summary |= {"least": min(cells) + 0, "mean": np.mean(cells), "most": max(cells) + 0}
        elif cells:
            ((commonest, times),) = Counter(cells).most_common(1)
            summary["commonest"] = f"{short(commonest)} ({times / len(cells):.0%})"
        summaries.append(summary)
    blank = dict.fromkeys(name for summary in summaries for name in summary)
    return [blank | summary for summary in summaries]


def named(name: str, rows: Iterable[Row]) -> list[str]:
    """The columns that are parts of `name`, or else the column itself."""
    found = [one for one in dict.fromkeys(c for row in rows for c in row) if is_part(one, name)]
    return [one for one in found if one != name] or found


def episodes(
    problem: Problem,
    policy: Policy,
    paths: int = 100,
    seed: int | None = None,
    *,
    guard: bool = True,
) -> Episodes:
    """Play a policy on the scenarios that an estimator with this seed uses, and keep every step.

    An endless problem is played for `1 / (1 - discount)` periods, kept from 20 to 100, or for two
    cycles if that is more.
    """
    validate(problem)
    require_policy(policy)
    paths, seed = whole_number("paths", paths, 1), choose_seed(seed)
    rows, further, variables = list[Row](), [], dict[str, None]()
    with prepared(problem, Reliance.NONE, guard, [policy]):
        method = method_of(problem)
        for index, steps in enumerate(played(problem, policy, paths, seed)):
            for t, state, action, reward, _ in steps:
                columns = method.columns(t, state, action)
                own = {"episode": index, "t": t} | dict.fromkeys(method.reward_columns, reward)
                rows.append(own | columns.state | columns.action)
                further.append(columns.further)
                variables |= dict.fromkeys(columns.variables)
            if steps and (value := _value_after(problem, steps[-1])):
                rows[-1]["terminal_value"] = value
    if any("terminal_value" in row for row in rows):
        rows = [row | {"terminal_value": row.get("terminal_value", 0.0)} for row in rows]
    return Episodes(paths, seed, tuple(variables), tuple(rows), tuple(further))


def _value_after(problem: Problem, last: Step) -> float:
    is_over = not count(offered(problem, last.t + 1, last.successor))
    return final_value(problem, last.successor) if is_over else 0.0


def played(problem: Problem, policy: Policy, paths: int, seed: int) -> Iterator[list[Step]]:
    with track("Simulating", paths) as advance:
        for index in range(paths):
            scenario = Scenario.draw(problem, seed, index)
            rng = generator(seed, Stream.POLICY, index)
            steps = walk(problem, policy, (0, scenario.start), scenario, rng)
            yield list(islice(steps, shown_periods(problem)))
            advance(1)
