"""The table of all that a problem's start can reach, where that is small enough."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from operator import lt

import numpy as np

from relaxations.problems.batch import BATCH_SPEED, batch_method
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.probe import probe_of
from relaxations.problems.horizon import USE_A_DISCOUNT, is_endless, period_count
from relaxations.problems.method import method_of
from relaxations.problems.nested import Weighted, draw_many, listed
from relaxations.problems.problem import Outcome, Problem, State, listed_starts
from relaxations.problems.steps import pairs_of, take_steps
from relaxations.runtime.budget import UNLIMITED, Budget, OutOfTimeError
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.fingerprints import content_of
from relaxations.runtime.randomness import Stream, draws_nothing, generator
from relaxations.runtime.snapshots import is_inside_a_run, scope
from relaxations.tables.listing import Room, tabulate
from relaxations.tables.merging import is_alike_over_time, merging_pays
from relaxations.tables.table import TransitionTable

_MOST_STATES = 1_000_000
_MOST_PLACES = 40_000_000  # Of post-decision states, over all periods. Each holds a mean.
_STATES_RETRIED = 3
_FIRST_LOOK = 128
_DRAWS = 2048
_MOST_DRAWN = 256  # More kinds of outcome than this are not covered by so many draws.

_DEAR = 10_000_000  # Steps. A fit and a certificate each take them all, in a minute together.
_MOST_MERGED_STATES = 100_000  # Each is likely a post-decision state, with all its outcomes.
# Of a merged table. The steps of each outcome that it lacks are taken anew in every scenario.
_MANY_DRAWS, _MANY_KINDS = 16_384, 1024
_STRESS = 1.5  # Of some further draws, which bring in rare outcomes and the states they lead to.


def is_listed(problem: Problem) -> bool:
    """Whether every expectation can be taken exactly."""
    if method_of(problem).transitions():
        return True
    return all(problem.outcomes(t) is not None for t in range(period_count(problem)))


def whole_table(problem: Problem, room: Room) -> TransitionTable | None:
    """The table from the start, or None if it does not fit.

    Outcomes and starts that are not listed are drawn, if there are few kinds of them. The table
    then lacks the rarest. Those draws have a seed of their own, so a problem has one table.
    """
    rng = generator(0, Stream.FITTING)
    outcomes_at = partial(_outcomes, problem, rng, room.budget)
    return _table(problem, partial(_starts, problem, rng, _MOST_DRAWN), outcomes_at, room)


def fitting_table(problem: Problem, budget: Budget) -> TransitionTable | None:
    """The whole table, or one of merged pairs where the whole is dear and that saves much.

    A whole table of listed outcomes is a proof, so that is never given up for being dear.
    """
    pays, room = cache(partial(merging_pays, problem, budget)), room_for(problem, budget)
    dear, gave_way = _DEAR * (BATCH_SPEED if batch_method(problem, "step") else 1), False

    def gives_up(steps: float) -> bool:
        nonlocal gave_way
        gave_way = steps > dear and not is_listed(problem) and pays()
        return gave_way or room.gives_up(steps)

    if (table := whole_table(problem, replace(room, gives_up=gives_up))) or not pays():
        return table
    most = _DRAWS if is_alike_over_time(problem) else _MOST_DRAWN
    starts = partial(_starts, problem, generator(0, Stream.FITTING), most)
    outcomes_at = partial(_many_outcomes, problem, {}, budget)
    table = _table(problem, starts, outcomes_at, room_for(problem, budget, merges=True))
    return table or (whole_table(problem, room) if gave_way else None)


def _table(
    problem: Problem,
    draw_starts: Callable[[], list[State]],
    outcomes_at: Callable[[int], Weighted],
    room: Room,
) -> TransitionTable | None:
    try:
        starts, outcomes_at = draw_starts(), cache(outcomes_at)
        shares = problem.stationary and not is_endless(problem)
        table = _stationary(problem, starts, outcomes_at, room) if shares else None
        table = table or tabulate(problem, 0, starts, outcomes_at, room)
    except OutOfTimeError:
        raise
    except TooLargeError:
        return None
    return table if table.size[1] <= _MOST_PLACES else None


def _stationary(
    problem: Problem, starts: list[State], outcomes_at: Callable[[int], Weighted], room: Room
) -> TransitionTable | None:
    """A table that lists each step once for all periods, unless that promise is seen to fail."""
    probe, rng = probe_of(problem), generator(0, Stream.CHECK)
    if probe and any(Reliance.STATIONARITY & found.spoils for found in probe.findings or ()):
        return None
    if not method_of(problem).transitions():
        common = _in_common([outcomes_at(t) for t in range(period_count(problem))])
        if common is None:
            return None
        outcomes_at = common.__getitem__
    table = tabulate(problem, 0, starts, outcomes_at, room, stationary=True)
    for t, rows in enumerate(room.budget.watch(table.spans[1:-1]), 1):
        some = [table.states[row] for row in rng.integers(len(rows), size=_STATES_RETRIED).tolist()]
        now, then = (pairs_of(problem, u, some, "a table of transitions")[:2] for u in (t, 0))
        outcome = [problem.sample(t, rng)]
        if now != then or take_steps(problem, t, *now, outcome) != take_steps(
            problem, 0, *now, outcome
        ):
            return None
    return table


def _starts(problem: Problem, rng: np.random.Generator, most: int) -> list[State]:
    if starts := listed_starts(problem):
        return [state for state, _ in starts]
    draws = 1 if draws_nothing(problem.initial_state) else _DRAWS
    return list(_few(Counter(problem.initial_state(rng) for _ in range(draws)), most))


def _outcomes(problem: Problem, rng: np.random.Generator, budget: Budget, t: int) -> Weighted:
    budget.require()
    if known := listed(problem, t):
        return known
    try:
        if not t:
            _few(Counter(draw_many(problem, t, _FIRST_LOOK, rng)[0]), _FIRST_LOOK - 16)
        times = _few(Counter(draw_many(problem, t, _DRAWS, rng)[0]), _MOST_DRAWN)
    except TypeError:
        raise TooLargeError from None  # Outcomes that cannot be hashed cannot be counted.
    return Weighted(list(times), [number / _DRAWS for number in times.values()])


def _many_outcomes(
    problem: Problem, earlier: dict[tuple[Outcome, ...], Weighted], budget: Budget, t: int
) -> Weighted:
    """As many draws as have few enough kinds. Periods that begin to draw alike share them."""
    if known := listed(problem, t):
        return known

    def drawn(size: int, stress: float = 1.0) -> Counter[Outcome]:
        budget.require()
        try:
            return Counter(draw_many(problem, t, size, generator(0, Stream.FITTING), stress)[0])
        except TypeError:
            raise TooLargeError from None

    if (first := tuple(drawn(_FIRST_LOOK).items())) not in earlier:
        size, most = _MANY_DRAWS, _MANY_KINDS // (1 if is_alike_over_time(problem) else 2)
        while len(times := drawn(size)) > most:
            size //= 2
        outcomes = list(times | drawn(min(size // 4, most), _STRESS))
        earlier[first] = Weighted(outcomes, [times[outcome] / size for outcome in outcomes])
    return earlier[first]


def _few(times: Counter[Outcome], most: int) -> Counter[Outcome]:
    if len(times) > most:
        raise TooLargeError
    return times


def _in_common(periods: list[Weighted]) -> list[Weighted] | None:
    """The same outcomes in every period, as a stationary table needs, each at its own chance."""
    first = periods[0]
    if not all(period.positions for period in periods):  # They cannot be hashed.
        is_same = all(content_of(p.outcomes) == content_of(first.outcomes) for p in periods)
        return periods if is_same else None
    if all(period.outcomes == first.outcomes for period in periods):
        return periods
    outcomes = list(dict.fromkeys(outcome for period in periods for outcome in period.outcomes))
    common = [Weighted(outcomes, [0.0] * len(outcomes)) for _ in periods]
    for one, period in zip(common, periods, strict=True):
        np.add.at(one.chances, [common[0].positions[o] for o in period.outcomes], period.chances)
    return common


def room_for(problem: Problem, budget: Budget, *, merges: bool = False) -> Room:
    """That of the table on which a fit works: about a minute's worth of steps."""
    most = 60_000_000 if is_listed(problem) and not merges else 30_000_000
    is_beyond = partial(lt, 1.5 * most)  # A forecast may be somewhat too high.
    room = Room(_MOST_STATES, most, foresees=True, budget=budget, gives_up=is_beyond)
    return replace(room, states=_MOST_MERGED_STATES, probes=()) if merges else room


def small_table(problem: Problem) -> TransitionTable | None:
    """The table that a run's oracles share where no fit has one: a second's worth of steps."""
    kept, key = scope().kept if is_inside_a_run() else {}, (small_table, id(problem))
    if key not in kept:
        room = Room(_MOST_STATES, 2_000_000, foresees=True)
        kept[key] = whole_table(problem, room) if is_listed(problem) else None
    table: TransitionTable | None = kept[key]
    return table


def average_table(problem: Problem, budget: Budget = UNLIMITED) -> TransitionTable:
    """The table without which a problem has no long-run average."""
    table = whole_table(problem, room_for(problem, budget)) if is_listed(problem) else None
    if table is None:
        lacks = "has too many states" if is_listed(problem) else "does not list its outcomes()"
        raise TooLargeError(
            f"The long-run average needs a list of all transitions, and {type(problem).__name__} "
            f"{lacks}. {USE_A_DISCOUNT}"
        )
    return table
