"""The short examination with which every run begins."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from relaxations.problems.guards.batches import batch_faults
from relaxations.problems.guards.draws import Draws
from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import IGNORES_RNG, Finding, Reliance
from relaxations.problems.guards.pictures import Dice
from relaxations.problems.guards.steps import Point, Walk
from relaxations.problems.guards.versions import is_inside_a_run, settled, version_of
from relaxations.problems.problem import Problem
from relaxations.runtime.errors import ModelError

# A run that meets one of these raises by itself, and one that does not is sound.
_LEFT_TO_THE_RUN = {"error", "probabilities", "reward not finite", "unhashable state"}
SWITCH = "If you know better, guard=False (--no-guard) runs without this check."


def examine(
    problem: Problem, rng: np.random.Generator, steps: Effort, draws: Effort, *, at_length: bool
) -> tuple[list[Finding], list[Point]]:
    """The worst fault of each kind, and the steps that were taken."""
    dice = Dice(problem)
    try:
        walk = Walk(problem, rng, steps)
        found = walk.findings
        for finding in Draws(problem, rng, draws, list(walk.points)).findings:
            if finding.kind not in found or finding.spoils not in found[finding.kind].spoils:
                found[finding.kind] = finding
        if not found:
            faults = batch_faults(problem, rng, list(walk.points), at_length=at_length)
            found = {fault.kind: fault for fault in faults}
    finally:
        dice.put_back()
    return list(found.values()), list(walk.points)


@contextmanager
def guarded(problem: Problem, reliance: Reliance, guard: bool = True) -> Iterator[None]:
    """Refuse a fault that spoils what the run relies on, and warn of any other."""
    version = version_of(problem) if guard else None
    if version is not None:
        if version.findings is None:
            efforts = Effort(1500, 0.03, least=40), Effort(12_000, 0.04, least=500)
            found, points = examine(problem, np.random.default_rng(0), *efforts, at_length=False)
            version.points = points[:200]
            version.findings = [f for f in found if f.kind not in _LEFT_TO_THE_RUN]
        for finding in version.findings:
            if finding.spoils & reliance:
                raise ModelError(f"{type(problem).__name__}: {finding} {SWITCH}")
        for finding in () if is_inside_a_run() else version.findings:
            warnings.warn(f"{type(problem).__name__}: {finding}", stacklevel=1)
    if guard and is_inside_a_run():
        yield
    else:
        with settled({id(problem): version} if version else {}):
            yield


@contextmanager
def unguarded() -> Iterator[None]:
    """Inside, no problem is examined."""
    with settled({}):
        yield


def is_guarded(problem: Problem) -> bool:
    """Inside a run, whether its guards are on."""
    return version_of(problem) is not None


def examined_points(problem: Problem) -> list[Point]:
    """Inside a run, some steps that the problem can take."""
    version = version_of(problem)
    return version.points if version else []


def draws_repeat(problem: Problem) -> bool:
    """Inside a run, False if the problem is known to draw from a generator of its own."""
    version = version_of(problem)
    return not (version and any(f.kind == IGNORES_RNG for f in version.findings or ()))
