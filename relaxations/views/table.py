"""A policy's action at each state: as rows for a data frame, and as a line or a heat map."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from relaxations.penalties.episodes import ask, begin, require_policy
from relaxations.penalties.preparation import prepared
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.horizon import check_time, period_count, phase
from relaxations.problems.method import method_of
from relaxations.problems.nested import Weighted, draw_many
from relaxations.problems.problem import (
    Action,
    Policy,
    Problem,
    State,
    check_root,
    count,
    offered,
    validate,
)
from relaxations.runtime.columns import Columns, aligned
from relaxations.runtime.errors import InputError, TooLargeError, whole_number
from relaxations.runtime.files import PathLike
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.results import Result, Row, hidden, plain
from relaxations.tables.listing import Room, tabulate
from relaxations.tables.reach import is_listed, whole_table
from relaxations.tables.table import TransitionTable
from relaxations.views.axes import Axis, brief, cells_of, most_telling, varying
from relaxations.views.episodes import named, played
from relaxations.views.pictures import MOST_PANELS, draw_over, panels

# Listing this much, and asking a fitted policy about it, takes a few seconds.
_MOST_STATES, _MOST_TRANSITIONS = 50_000, 6_000_000
_DRAWS, _MOST_SAMPLED = 32, 100_000  # Such steps are slower, and the attempt mostly fails.
_SHOWN_ROWS, _SHOWN_COLUMNS = 30, 12

Point = tuple[int, State]


@dataclass(frozen=True)
class PolicyTable(Result):
    """`to_rows()` has a row for each period and state: `t`, and the parts of state and action.

    `visits` is how often an episode comes there, on average. `coverage` says which states they are.
    """

    coverage: str
    state_columns: tuple[str, ...]
    action_columns: tuple[str, ...]
    rows: tuple[Row, ...] = hidden()

    def to_rows(self) -> list[Row]:
        return aligned(self.rows)

    def to_dict(self) -> Row:
        return {**super().to_dict(), "rows": plain(self.to_rows())}

    def plot(
        self,
        path: PathLike | None = None,
        x: str | None = None,
        y: str | None = None,
        *,
        names: Iterable[str] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> Any:
        """The action as a line over column `x`, or as a heat map over `x` and `y`, in a Figure.

        By default they are the two parts of the state, or the period, that explain it best. Where
        other parts vary it shows the mean, or the commonest text; `where={"t": 0}` fixes one.
        Each of `names` gets a panel, by default the first 12 parts of the action that vary.
        """
        rows = selected(self.rows, where)
        shown = varying(rows, self.action_columns)[:MOST_PANELS] or [*self.action_columns[:1]]
        if names is not None:
            given = [names] if isinstance(names, str) else names
            shown = [one for name in given for one in named(name, rows) or [name]] or shown
        axes = axes_for(rows, self.state_columns, x, y)

        def draw(panel: Any, name: str) -> None:
            cells = cells_of(rows, name)
            draw_over(panel, axes if x or y else most_telling(axes, cells), cells)

        return panels(shown, draw, path)

    def _headline(self) -> str:
        more = len(self.rows) - _SHOWN_ROWS
        return f"The policy's action at {self.coverage}." + (
            f" to_rows() has {more:,} further rows." if more > 0 else ""
        )

    def _shown_rows(self) -> list[Row]:
        rows = self.rows[:_SHOWN_ROWS]
        parts = [self.state_columns, self.action_columns]
        names = ["t", *(name for part in parts for name in part[: _SHOWN_COLUMNS // 2])]
        names += ["visits"] * any("visits" in row for row in rows)
        return [brief({name: row.get(name) for name in names}) for row in rows]


def selected(rows: Sequence[Row], where: Mapping[str, Any] | None) -> Sequence[Row]:
    if not isinstance(where, Mapping | None):
        raise InputError(f'where is a dict of columns, such as {{"t": 0}}, not {where!r}.')
    for name, wanted in (where or {}).items():
        rows = [row for row, cell in zip(rows, cells_of(rows, name), strict=True) if cell == wanted]
        if not rows:
            raise InputError(f"There is nothing to draw: no row has {dict(where or {})}.")
    if not rows:
        raise InputError("There is nothing to draw: no state with a decision was met.")
    return rows


def axes_for(rows: Sequence[Row], parts: Sequence[str], x: str | None, y: str | None) -> list[Axis]:
    """Those that are named, or else all that could be."""
    names = [name for name in (x, y) if name] or varying(rows, [*parts, "t"]) or ["t"]
    return [Axis.of(name, cells_of(rows, name)) for name in names]


def parts_of(decisions: Sequence[Columns]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns of the state and of the action, without a whole that its parts spell out."""
    state = dict.fromkeys(name for one in decisions for name in one.state)
    names = dict.fromkeys(name for one in decisions for name in one.variables)
    parts = [name for name in state if name != "state" or name in names]
    return tuple(parts), tuple(name for name in names if name not in state)


def policy_table(
    problem: Problem,
    policy: Policy,
    *,
    t: int | None = None,
    states: Iterable[State] | None = None,
    paths: int = 100,
    seed: int = 0,
    guard: bool = True,
) -> PolicyTable:
    """What a policy does at every state that the start can reach, in every period or in period `t`.

    Where those cannot be listed, or are over 50,000, it takes the states that `paths` episodes of
    the policy meet. Or give your own `states`, of period `t` or 0. Each state is asked about once.
    """
    validate(problem)
    require_policy(policy)
    paths, seed = whole_number("paths", paths, 1), whole_number("seed", seed)
    t = None if t is None else check_time(problem, t)
    if not isinstance(states, Iterable | None):
        raise InputError(f"states is a list of states, not {states!r}.")
    with prepared(problem, Reliance.NONE, guard, [policy]):
        met: dict[Point, tuple[int, Action]] = {}
        visits = Counter[Point]()
        if states is None:
            for step in (step for steps in played(problem, policy, paths, seed) for step in steps):
                met.setdefault(point := (phase(problem, step.t), step.state), (step.t, step.action))
                visits[point] += 1
            points, coverage = _reached(problem, met, f"{paths:,} episodes meet (seed {seed})")
            points = [point for point in points if t is None or point[0] == phase(problem, t)]
        else:
            points, coverage = [(t or 0, state) for state in states], "the given states"
            for point in points:
                check_root(problem, *point)
        decisions = _decisions(problem, policy, points, met, seed)
    rows = [
        {"t": point[0], **one.state, **one.action}
        | ({"visits": visits[point] / paths} if states is None else {})
        for point, one in zip(points, decisions, strict=True)
    ]
    return PolicyTable(coverage, *parts_of(decisions), tuple(rows))


def _reached(problem: Problem, met: Iterable[Point], source: str) -> tuple[list[Point], str]:
    """The periods and states of the table, in order, and the words for them."""
    points, coverage = dict.fromkeys(met), f"the states that {source}"
    table = whole_table(problem, Room(_MOST_STATES, _MOST_TRANSITIONS, foresees=True))
    is_whole, periods = table and is_listed(problem), range(period_count(problem))
    table = table or _sampled_table(problem, [state for t, state in points if not t])
    if table and sum(len(table.spans[t]) for t in periods) <= _MOST_STATES:
        listed = ((t, state) for t in periods for state in table.states_at(t))
        points |= dict.fromkeys(point for point in listed if count(offered(problem, *point)))
        coverage = "every state that the start can reach" + " by sampled outcomes" * (not is_whole)
    try:
        return sorted(points), coverage
    except TypeError:
        return sorted(points, key=lambda point: point[0]), coverage


def _sampled_table(problem: Problem, starts: list[State]) -> TransitionTable | None:
    """Outcomes may be too many to list, and yet lead to few states."""
    rng = generator(0, Stream.FITTING)

    def drawn(t: int) -> Weighted:
        return Weighted(draw_many(problem, t, _DRAWS, rng)[0], [1 / _DRAWS] * _DRAWS)

    with suppress(TooLargeError):
        if starts and not is_listed(problem):
            room = Room(_MOST_STATES, _MOST_SAMPLED, foresees=True)
            return tabulate(problem, 0, starts, cache(drawn), room)
    return None


def _decisions(
    problem: Problem,
    policy: Policy,
    points: Sequence[Point],
    met: Mapping[Point, tuple[int, Action]],
    seed: int,
) -> list[Columns]:
    method, rng, decisions = method_of(problem), generator(seed, Stream.POLICY), []
    with track("Asking the policy", len(points)) as advance:
        for t, state in points:
            if (t, state) in met:
                t, action = met[t, state]
            else:
                begin(policy, rng)
                action = ask(problem, policy, t, state, rng)
            decisions.append(method.columns(t, state, action))
            advance(1)
    return decisions
