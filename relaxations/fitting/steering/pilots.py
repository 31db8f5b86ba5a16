"""A certificate in small: the gap of some values, on as few scenarios as decide the matter."""

import time
from contextlib import suppress

import numpy as np

from relaxations.estimators.bounds import inner_optimum, lead, play
from relaxations.estimators.run import Run
from relaxations.fitting.steering.history import Pilot
from relaxations.oracles.contract import BoundOracle
from relaxations.penalties.episodes import Player
from relaxations.penalties.penalty import as_penalty
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.problem import Policy
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.randomness import Stream, derive

# A few scenarios show that a gap is far off. Gaps are skewed, so it takes many to show it reached.
GLANCE, FAIR, FULL = 4, 16, 48


def measure(
    oracle: BoundOracle, policy: Policy, seed: int, gap: float | None, least: int, budget: Budget
) -> Pilot | None:
    """It takes `least` scenarios, and more while `gap` may be reached. None if there is no time.

    They are the same at each call, and are neither a certificate's nor those of any other choice.
    """
    run, rows = Run(oracle.problem, FULL, derive(seed, Stream.PILOT, 1), {}), []
    began, pilot = time.monotonic(), None
    if hasattr(policy, "budget"):  # One decision with integer variables may take minutes.
        policy.budget = budget
    with run.prepared(Reliance.HINDSIGHT, oracle, policy), suppress(OutOfTimeError):
        player = Player(run.problem, policy, as_penalty(oracle.penalty))
        for paths in range(1, FULL + 1):
            if budget.left <= (time.monotonic() - began) / paths:
                break
            totals = play(player, trial := run.trial(paths - 1))
            rows.append((inner_optimum(oracle, trial)[0], totals.rewards - totals.controls))
            if paths > 1:
                bounds, earned = map(run.steadied, np.array(rows).T)
                gaps = Estimate.of(lead(run.problem, bounds, earned))
                means = float(bounds.mean()), float(earned.mean()), max(gaps.mean, 0.0)
                pilot = Pilot(*means, gaps.stderr, paths)
                if paths >= least and (gap is None or pilot.share(-1) > gap):
                    break
    return pilot


def reaches(pilot: Pilot | None, gap: float) -> bool:
    return pilot is not None and pilot.paths >= FULL and pilot.share() <= gap
