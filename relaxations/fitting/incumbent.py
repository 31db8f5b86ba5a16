"""A fitted policy replaces the user's own only where pilot scenarios show it to be better."""

import numpy as np

from relaxations.estimators.bounds import play
from relaxations.estimators.risk import controlled_for
from relaxations.estimators.run import Run
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.policies import is_optimal
from relaxations.penalties.preparation import refresh
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.problem import Policy, Problem, sign
from relaxations.runtime.budget import Budget
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, derive

_LOOKS = 32, 64, 128, 256  # Paths. The last take about as long as a certificate's policy.
_SURELY = 0.995  # Of a look before the last, so that all looks together seldom mislead.
_LEAST_PATHS = 8  # Fewer say little of a variance.


def better_policy(
    problem: Problem, policies: tuple[Policy, Policy], penalty: Penalty, seed: int, budget: Budget
) -> tuple[Policy, str]:
    """Of the fitted policy and the user's, and a sentence on why. The penalty steadies both."""
    fitted, own = policies
    if is_optimal(fitted):
        return fitted, ""
    run = Run(problem, _LOOKS[-1], derive(seed, Stream.PILOT, 2), {})
    refresh(problem, [own])
    with run.prepared(Reliance.DRAWS, *policies), track("Comparing policies", None) as advance:
        controlled, rows = controlled_for(run, list(policies), penalty), list[list[float]]()

        def lead(confidence: float) -> Estimate:
            leads = run.steadied(controlled.samples(*np.array(rows).T))
            return Estimate.of(sign(problem.sense) * leads, confidence)

        while len(rows) < _LOOKS[-1] and budget.left:
            new, old = (play(player, run.trial(len(rows))) for player in controlled.players)
            rows.append([new.rewards - old.rewards, new.controls - old.controls])
            advance(1)
            if len(rows) in _LOOKS and not (early := lead(_SURELY)).low <= 0 <= early.high:
                break
    if len(rows) < _LEAST_PATHS:
        return own, "Your policy is kept: there was no time to compare it with the fitted one."
    found = lead(0.95)
    measured = f"on {len(rows)} pilot scenarios the fitted policy gains {found.brief()} on yours"
    if found.low > 0:
        return fitted, f"Your policy is replaced: {measured}."
    return own, f"Your policy is kept: {measured}."
