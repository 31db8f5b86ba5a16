"""Telling problems apart, here and in stored files. What this module computes never changes."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from relaxations.problems.horizon import period_count, timing
from relaxations.problems.method import method_of
from relaxations.problems.problem import Problem, count, final_value, offered, take_step
from relaxations.runtime.naming import digest

_PROBE_STEPS = 500


def identify(problem: Problem) -> dict[str, Any]:
    """What is stored about a problem, so that another one can be told from it.

    A model may give its own identity. Any other is known by how it behaves in a seeded probe.
    """
    if (given := method_of(problem).identity()) is not None:
        return {
            "name": type(problem).__name__,
            "digest": digest(period_count(problem), *timing(problem), given),
        }
    return _by_behaviour(problem)


def _by_behaviour(problem: Problem) -> dict[str, Any]:
    behaviour = [f"{x:.9g}" if isinstance(x, Real) else x for x in _probe(problem)]
    return {
        "name": type(problem).__name__,
        "digest": digest(period_count(problem), *timing(problem), problem.sense, behaviour),
        "generator": _generator_digest(),
    }


def is_identified_by(problem: Problem, stored: Mapping[str, Any]) -> bool:
    current = _by_behaviour(problem) if "generator" in stored else identify(problem)
    if "generator" in stored and stored["generator"] != current["generator"]:
        # NumPy has changed its random streams, so the probes cannot be compared.
        return bool(stored.get("name") == current["name"])
    return bool(stored.get("digest") == current["digest"])


def _generator_digest() -> str:
    rng = np.random.Generator(np.random.PCG64(0))
    draws = [rng.random(), rng.integers(99), rng.normal(), rng.poisson(4), rng.binomial(9, 0.3)]
    draws += [rng.choice(3, p=[0.2, 0.3, 0.5]), rng.exponential(), rng.gamma(2.0)]
    return digest([f"{draw:.9g}" for draw in draws])


def _probe(problem: Problem) -> Iterator[Any]:
    rng = np.random.Generator(np.random.PCG64(0))
    t, state = 0, problem.initial_state(rng)
    for _ in range(_PROBE_STEPS):
        actions = offered(problem, t, state)
        yield str(count(actions))
        if not count(actions):
            yield final_value(problem, state)
            t, state = 0, problem.initial_state(rng)
            continue
        features = problem.features(t, state)
        yield from map(float, () if features is None else features)
        action = actions[int(rng.random() * min(count(actions), 2**32))]
        state, reward = take_step(problem, t, state, action, problem.sample(t, rng))
        t += 1
        yield reward


def same_problem(first: Problem, second: Problem) -> bool:
    """Whether two problems are known to be the same."""
    if first is second:
        return True
    one = method_of(first).identity()
    is_alike = one is not None and timing(first) == timing(second)
    return is_alike and one == method_of(second).identity()
