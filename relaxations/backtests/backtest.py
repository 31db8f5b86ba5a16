"""Playing policies on a history, beside hindsight and the rolling forecast."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from relaxations.backtests.long_hindsight import long_hindsight
from relaxations.backtests.mismatch import mismatches
from relaxations.backtests.result import Backtest, Played
from relaxations.estimators.stopping import check_confidence
from relaxations.oracles.contract import Solution
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.episodes import named_policies, walk
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.preparation import prepared
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.horizon import is_endless, period_count
from relaxations.problems.method import Method, method_of
from relaxations.problems.problem import Policy, Problem, final_value, listed_outcomes, validate
from relaxations.problems.scenario import Replay
from relaxations.processes.independent import Independent
from relaxations.processes.observing import Observed, examples_of, observed_as
from relaxations.processes.process import Memory, OwnProcess
from relaxations.records.mending import counted
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.errors import InputError, SolverError, TooLargeError, users_level
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, choose_seed, generator
from relaxations.solver.options import OPTIMAL, SolverOptions

HINDSIGHT, FORECAST = "hindsight", "forecast"
_EXAMPLES = 400
_HINDSIGHT_SECONDS = 60  # For all episodes. One that stops early still gives a bound.


class HistoryWarning(UserWarning):
    """The result of the back-test says the same."""


def backtest(
    problem: Problem,
    policies: Mapping[str, Policy] | Policy,
    history: Any,
    seed: int | None = None,
    *,
    column: Any = None,
    confidence: float = 0.95,
    guard: bool = True,
) -> Backtest:
    """What each policy would have earned on a history, which it sees one period at a time.

    `history[i]` is what period `i` sees, or for a plain Problem the outcome after decision `i`. It
    is a list, array, series, frame or file, of which `column` names the part to use. An endless
    problem plays it as one run, and a finite one in episodes. Nothing is discounted. It warns if
    the history does not look like the model.
    """
    validate(problem)
    seed, confidence, named = (
        choose_seed(seed),
        check_confidence(confidence),
        named_policies(policies),
    )
    _with(named, HINDSIGHT, None)
    with prepared(problem, Reliance.NONE, guard, list(named.values())):
        method = method_of(problem)
        process, observed = read_for(problem, history, column)
        rows, table = observed
        length = len(rows) if is_endless(problem) else period_count(problem)
        notes = [*(table.mended if table else ())]
        if rest := len(rows) % length:
            rows = rows[:-rest]
            notes.append(f"Left out the last {counted(rest, 'row')}, short of an episode.")
        if len(rows) > length and length % process.season:
            notes.append(
                f"Later episodes begin elsewhere in the process's season of {process.season}. "
                "Cuts and parts' values are made for the first, and lookaheads suit any."
            )
        first, doubts = _first_memory(problem, process, observed)
        memories = list(_memories(process, first, rows, length))
        replays = [
            _replay(method, rows[row : row + length], memories[row], seed, index)
            for index, row in enumerate(range(0, len(rows), length))
        ]
        doubts += mismatches(process, rows, memories, length, period_count(problem))
        for doubt in doubts:
            warnings.warn(doubt, HistoryWarning, stacklevel=users_level())
        if forecast := method.rolling_forecast():
            named = _with(named, FORECAST, forecast)
        played = {name: _play(problem, name, one, replays) for name, one in named.items()}
        if (best := _hindsight(method, replays, notes)) is not None:
            played = _with(played, HINDSIGHT, best)
    totals = {name: float(one.rewards.sum()) for name, one in played.items()}
    sizes, sentences = (len(rows), len(replays)), (tuple(doubts), tuple(notes))
    return Backtest(totals, *sizes, seed, confidence, *sentences, played, problem)


def read_for(problem: Problem, history: Any, column: Any) -> tuple[OwnProcess, Observed]:
    """The model of a history's rows, and those rows as the problem takes them."""
    method = method_of(problem)
    process = method.recorded() or _outcomes_of(method)
    examples = examples_of(process, int(min(problem.horizon, _EXAMPLES)))
    observed = observed_as(examples, history, column, aligned=True)
    if not is_endless(problem) and (count := len(observed.rows)) < problem.horizon:
        raise InputError(
            f"One episode takes {problem.horizon:,} rows, and the history has {count:,}."
        )
    return process, observed


def _with(named: dict[str, Any], name: str, one: Any) -> dict[str, Any]:
    if name in named:
        raise InputError(f"A back-test adds {name!r} itself. Give your policy another name.")
    return {**named, name: one}


def _outcomes_of(method: Method[Any]) -> OwnProcess:
    problem = method.problem
    if method.supplies(Method.transitions):
        raise InputError(
            f"{type(problem).__name__} lists transitions, and so has no outcomes that a history "
            "could record. Write it as a Problem whose step() takes what was observed."
        )
    cycle = period_count(problem) if is_endless(problem) else None
    return Independent(partial(listed_outcomes, problem), problem.sample, cycle)


def _first_memory(
    problem: Problem, process: OwnProcess, observed: Observed
) -> tuple[Memory, list[str]]:
    """That before the first row. Its time may show that it does not follow the fitted rows."""
    time = observed.history.first if observed.history else None
    if time is None or not (t := process.period_at(time)):
        return process.start(), []
    doubt = (
        f"The history begins {-t:,} periods before the end of the one that the process was fitted "
        "on. Rows that the fit has seen flatter the policies."
        if t < 0
        else f"{t:,} periods are missing between the fitted history and this one, so its first "
        "decisions rest on old values."
    )
    if t % period_count(problem) and is_endless(problem):
        doubt += " The problem's period 0 also falls at another point of its cycle."
    return process.memory_before(t, known=2**62), [doubt]


def _memories(
    process: OwnProcess, memory: Memory, rows: list[Any], length: int
) -> Iterator[Memory]:
    """That before each row."""
    for row, seen in enumerate(rows):
        yield (memory := process.resumed(memory) if row and not row % length else memory)
        memory = process.update(row % length, memory, seen)


def _replay(method: Method[Any], rows: list[Any], memory: Memory, seed: int, index: int) -> Replay:
    rng = generator(seed, Stream.WORLD, index)
    return Replay(*method.replayed(rows, memory, rng), seed, index)


def _play(problem: Problem, name: str, policy: Policy, replays: Sequence[Replay]) -> Played:
    length = len(replays[0].outcomes)
    rewards, steps = np.zeros((len(replays), length)), []
    with track(f"Playing {name}", rewards.size) as advance:
        for row, replay in zip(rewards, replays, strict=True):
            rng, t, state = generator(replay.seed, Stream.POLICY, replay.index), 0, replay.start
            for step in walk(problem, policy, (0, state), replay, rng):
                row[t := step.t], state = step.reward, step.successor
                steps.append((replay.index * length + t, step))
                advance(1)
            if not is_endless(problem) or t + 1 < length:
                row[t] += final_value(problem, state)
    return Played(rewards.ravel(), steps)


def _hindsight(method: Method[Any], replays: Sequence[Replay], notes: list[str]) -> Played | None:
    problem, length = method.problem, len(replays[0].outcomes)
    try:
        solutions = list(_solutions(method, replays))
    except (SolverError, TooLargeError) as error:
        cause = "It takes over a minute." if isinstance(error, OutOfTimeError) else error
        notes.append(f"Hindsight was left out. {cause}")
        return None
    if all(one.actions and one.status == OPTIMAL for one in solutions):
        actions = (action for one in solutions for action in one.actions)
        return _play(problem, HINDSIGHT, lambda t, state, rng: next(actions), replays)
    notes.append("Hindsight is a bound on the best plan, spread evenly over each episode.")
    return Played(np.repeat([one.value / length for one in solutions], length), [])


def _solutions(method: Method[Any], replays: Sequence[Replay]) -> Iterator[Solution]:
    problem, budget = method.problem, Budget.of(_HINDSIGHT_SECONDS)
    is_plain = not (method.supplies(Method.oracle) or method.supplies(Method.networks))
    if is_plain and is_endless(problem):
        yield long_hindsight(problem, replays[0], budget)
        return
    options = SolverOptions(time_limit=_HINDSIGHT_SECONDS / len(replays))
    oracle = cache(lambda: default_oracle(problem, Penalty(), options))
    for replay in replays:
        try:
            yield method.hindsight(replay) or oracle().solve(0, replay.start, replay)
        except TooLargeError:
            if not is_plain:
                raise
            yield long_hindsight(problem, replay, budget)
