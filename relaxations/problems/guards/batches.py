"""Holding the batch form against the plain one."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from relaxations.problems.batch import (
    batch_method,
    batches_of,
    draw_batch,
    each_part,
    stack_outcomes,
    stack_states,
    take_batch,
    unstack,
)
from relaxations.problems.guards.findings import Finding, Reliance
from relaxations.problems.guards.steps import Point
from relaxations.problems.problem import Outcome, Problem, take_step
from relaxations.runtime.compiled import Floats
from relaxations.runtime.stratified import Stratified

KIND = "batch form disagrees"

_ERRORS = 6.5  # Standard errors. Chance passes them about once in ten billion trials.
_MOST_SERIES = 64
_PAIRED_SERIES = 8
_REPEATS = 3
_ROUNDING = 1e-7


def batch_faults(
    problem: Problem, rng: np.random.Generator, points: Sequence[Point], *, at_length: bool
) -> Iterator[Finding]:
    """The first fault of the batch form, if the problem has one."""
    if not (batch_method(problem, "sample") or batch_method(problem, "step")):
        return
    by_period = defaultdict(list)
    for point in points:
        by_period[point[0]].append(point)
    for turn, t in enumerate(rng.permutation(sorted(by_period)).tolist()):
        try:
            fault = None
            if batch_method(problem, "sample") and turn < (12 if at_length else 3):
                fault = _of_draws(problem, t, 2000 if at_length else 300, rng)
            if batch_method(problem, "step") and not fault and (at_length or turn < 30):
                fault = _of_steps(problem, t, by_period[t], rng)
        except Exception as error:
            fault = f"The batch form raised {type(error).__name__}: {str(error).rstrip('.')}."
        if fault:
            cure = "It must do what the plain form does, with an array in place of each number."
            yield Finding(kind=KIND, t=t, problem=fault, cure=cure, spoils=Reliance.MEANS)
            return


def _of_steps(
    problem: Problem, t: int, points: Sequence[Point], rng: np.random.Generator
) -> str | None:
    _, states, actions = zip(*points, strict=True)
    for places in batches_of(states, actions):
        some, action = [states[n] for n in places] * _REPEATS, actions[places[0]]
        outcomes = [problem.sample(t, rng) for _ in some]
        batch = stack_states(some), action, stack_outcomes(outcomes)
        after, rewards = take_batch(problem, t, *batch, len(some))
        results = zip(unstack(after, len(some)), rewards.tolist(), strict=True)
        for state, outcome, result in zip(some, outcomes, results, strict=True):
            if not _are_close(plain := take_step(problem, t, state, action, outcome), result):
                return (
                    f"For state={state!r}, action={action!r} and outcome={outcome!r}, "
                    f"step() gives {plain!r} and step_batch() {result!r}."
                )
    return None


def _are_close(plain: Any, other: Any) -> bool:
    close = []

    def compare(one: Any, two: Any) -> None:
        if isinstance(one, Real) and isinstance(two, Real):
            close.append(math.isclose(one, two, rel_tol=_ROUNDING, abs_tol=_ROUNDING**2 * 1e3))
        else:
            close.append(one == two)

    try:
        each_part(compare, plain, other)
    except ValueError:  # Their shapes differ.
        return False
    return all(close)


def _of_draws(problem: Problem, t: int, size: int, rng: np.random.Generator) -> str | None:
    """Batches of one start from the plain draws' seeds, which shows the least difference."""
    twin, plain, single = np.random.default_rng(0), [], []
    for _ in range(size):
        twin.bit_generator.state = rng.bit_generator.state
        plain.append(problem.sample(t, rng))
        single += unstack(draw_batch(problem, t, twin, 1), 1, keep_arrays=True)
        rng.bit_generator.advance(2**20)  # type: ignore[attr-defined]
    whole = unstack(draw_batch(problem, t, Stratified(rng, size), size), size, keep_arrays=True)
    for drawn in (single, whole):
        if what := _difference(_series([*plain, *drawn]), size):
            return f"sample_batch(t={t}) and sample() draw outcomes that differ in {what}."
    return None


def _series(outcomes: Sequence[Outcome]) -> list[Floats]:
    """Each part of the outcomes, as its rank among them from -1/2 to 1/2."""
    parts: list[Any] = []
    each_part(parts.append, stack_outcomes(outcomes))
    ranks = []
    for row in [row for part in parts for row in part.reshape(-1, len(outcomes))][:_MOST_SERIES]:
        keys = np.array(list(map(str, row))) if row.dtype == object else row
        _, places, times = np.unique(keys, return_inverse=True, return_counts=True)
        ranks.append((np.cumsum(times) - times / 2)[places] / len(outcomes) - 0.5)
    return ranks


def _difference(ranks: list[Floats], size: int) -> str | None:
    """In what the first `size` draws differ from the rest by more than chance."""
    tests = {f"the level of part {n}": rank for n, rank in enumerate(ranks)}
    tests |= {f"the spread of part {n}": np.abs(rank) for n, rank in enumerate(ranks)}
    for (m, one), (n, other) in combinations(enumerate(ranks[:_PAIRED_SERIES]), 2):
        tests[f"how parts {m} and {n} move together"] = one * other
    for what, series in tests.items():
        differences = series[:size] - series[size:]
        if abs(differences.mean()) > _ERRORS * differences.std() / size**0.5 + 1 / size:
            return what
    return None
