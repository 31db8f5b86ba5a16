"""Whether joint dynamics that a subclass overrides are still those that its parts make."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from relaxations.forms.coupled.contract import CoupledState, ProcessState
from relaxations.forms.coupled.simulator import CoupledSimulator, tables_of
from relaxations.problems.horizon import period_count
from relaxations.problems.problem import State, count, random_action
from relaxations.runtime.fingerprints import content_of

_STATES = 2000  # Over all periods: a few tenths of a second.


def agrees(problem: CoupledSimulator, parent: Any) -> bool:
    """On seeded random play, and at all the ends where those are few."""
    rng, each = np.random.default_rng(0), max(2, _STATES // period_count(problem))

    def is_same(name: str, *given: Any, draws: bool = False) -> bool:
        seed = rng.integers(2**32) if draws else None
        ours, theirs = (
            getattr(kind, name)(problem, *given, *([np.random.default_rng(seed)] if draws else []))
            for kind in (type(problem), parent)
        )
        if name == "actions":
            return count(ours) == count(theirs) and random_action(theirs, rng) in ours
        return content_of(ours) == content_of(theirs)

    states = [parent.initial_state(problem, rng) for _ in range(each)]
    if not (
        is_same("initial_states") and all(is_same("initial_state", draws=True) for _ in states)
    ):
        return False
    for t in range(period_count(problem)):
        steps = [
            (
                t,
                state,
                random_action(parent.actions(problem, t, state), rng),
                parent.sample(problem, t, rng),
            )
            for state in states
        ]
        if not is_same("outcomes", t) or not all(
            is_same("sample", t, draws=True)
            and is_same("actions", *step[:2])
            and is_same("step", *step)
            for step in steps
        ):
            return False
        states = [parent.step(problem, *step)[0] for step in steps]
    return all(
        is_same("terminal_value", state) for state in [*states, *_ends(problem, states[0], rng)]
    )


def _ends(problem: CoupledSimulator, like: State, rng: np.random.Generator) -> Iterator[State]:
    """A rare state, such as all parts at their best, is where a joint terminal value differs."""
    states = tables_of(problem).states[-1]
    ends = itertools.product(*states)
    if math.prod(map(len, states)) > _STATES:
        alike = [tuple(own[n % len(own)] for own in states) for n in range(max(map(len, states)))]
        drawn = [tuple(own[rng.integers(len(own))] for own in states) for _ in range(200)]
        ends = iter([*alike[:_STATES], *drawn])  # type: ignore[assignment]
    is_ours = isinstance(like, CoupledState | ProcessState)
    return (like._replace(parts=parts) for parts in (ends if is_ours else ()))
