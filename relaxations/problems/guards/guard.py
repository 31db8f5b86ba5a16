"""The short examination with which every run begins."""

import warnings
from collections.abc import Sequence

import numpy as np

from relaxations.problems.guards.batches import batch_faults
from relaxations.problems.guards.draws import Draws
from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.endless import cycle_fault, growth_fault
from relaxations.problems.guards.findings import IGNORES_RNG, Finding, Reliance
from relaxations.problems.guards.generators import undisturbed
from relaxations.problems.guards.memory import memory_fault
from relaxations.problems.guards.probe import probe_of
from relaxations.problems.guards.steps import Point, Walk
from relaxations.problems.horizon import is_endless
from relaxations.problems.method import method_of
from relaxations.problems.problem import Problem
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.errors import ModelError

# A run that meets one of these raises by itself, and one that does not is sound.
_LEFT_TO_THE_RUN = {"error", "probabilities", "reward not finite", "unhashable state"}
SWITCH = "If you know better, guard=False (--no-guard) runs without this check."


def examine(
    problem: Problem, rng: np.random.Generator, efforts: Sequence[Effort], *, at_length: bool
) -> tuple[list[Finding], list[Point]]:
    """The worst fault of each kind, and the steps taken. `efforts`: steps, draws and replays."""
    steps, draws, replays = efforts
    with undisturbed(problem):
        if fault := memory_fault(problem, rng, replays):
            return [fault], []
        walk = Walk(problem, rng, steps)
        found = walk.findings
        for finding in Draws(problem, rng, draws, list(walk.points)).findings:
            if finding.kind not in found or finding.spoils not in found[finding.kind].spoils:
                found[finding.kind] = finding
        if is_endless(problem) and not method_of(problem).derives_steps:
            fault = cycle_fault(problem, list(walk.points), steps.again(2))
            if fault := fault or growth_fault(problem, steps.again(20)):
                found = {fault.kind: fault, **found}
        if not found:
            faults = batch_faults(problem, rng, list(walk.points), at_length=at_length)
            found = {fault.kind: fault for fault in faults}
    return list(found.values()), list(walk.points)


def require_sound(problem: Problem, reliance: Reliance, budget: Budget = UNLIMITED) -> None:
    """Refuse a fault that spoils what the run relies on, and warn of any other."""
    if (probe := probe_of(problem, budget)) is None:
        return
    if (findings := probe.findings) is None:
        # One derived step is a solve, and no deadline could end it.
        skips_steps = budget.is_limited and method_of(problem).derives_steps
        efforts = [
            Effort(0 if skips_steps else 1500, 0.03, 40, budget.share(0.7)),
            Effort(12_000, 0.04, 500, budget),
            Effort(3000, 0.015, 200, budget.share(0.2)),
        ]
        found, points = examine(problem, np.random.default_rng(0), efforts, at_length=False)
        findings = [finding for finding in found if finding.kind not in _LEFT_TO_THE_RUN]
        probe.points, probe.ignores_rng = points[:200], IGNORES_RNG in [f.kind for f in found]
        probe.findings = None if budget.is_limited else findings  # The next run may have the time.
    for finding in findings:
        if finding.spoils & reliance:
            raise ModelError(f"{type(problem).__name__}: {finding} {SWITCH}")
    for finding in findings:
        warnings.warn(f"{type(problem).__name__}: {finding}", stacklevel=1)


def examined_points(problem: Problem) -> list[Point]:
    """Inside a run, some steps that the problem can take."""
    probe = probe_of(problem)
    return probe.points if probe else []


def draws_repeat(problem: Problem) -> bool:
    """Inside a run, False if the problem is known to draw from a generator of its own."""
    probe = probe_of(problem)
    return not (probe and probe.ignores_rng)
