"""What must hold of a certificate, checked while it is made."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from relaxations.estimators.run import Trial
from relaxations.penalties.centring import Centring
from relaxations.penalties.episodes import Player, Totals, walk
from relaxations.penalties.penalty import Penalty
from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import Finding
from relaxations.problems.guards.guard import SWITCH, examined_points
from relaxations.problems.method import method_of
from relaxations.problems.problem import Problem, sign
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.randomness import Stream, derive

_SOLVER_TOLERANCE = 1e-6
_LEEWAY = 1e-3  # A mean that was typed with a few digits is no fault.
_POINTS = 40


def require_dominance(problem: Problem, bound: float, totals: Totals, trial: Trial) -> None:
    """The policy's own path is open to the inner problem, which can therefore do no worse."""
    earned = totals.rewards - totals.charges
    if sign(problem.sense) * (earned - bound) > _SOLVER_TOLERANCE * (totals.size + 0.1):
        raise ModelError(
            f"On {trial.scenario} the inner optimum is {bound:.10g}, and the policy does better: "
            f"its rewards less its charges are {earned:.10g}. So the bound is invalid. Likely "
            "causes: a Pyomo model or network that cuts off real paths, or whose rewards or "
            "penalty differ from step()'s; a step or penalty that draws or keeps state; or states "
            "that differ and compare equal. check_problem(problem, penalty) and a PyomoOracle's "
            f"check() look further. {SWITCH}"
        )


def listed_bias(problem: Problem, penalty: Penalty) -> Finding | None:
    """A step whose charge has not mean zero over its listed outcomes, if one is quickly found."""
    centring, points = Centring(problem, penalty, 0, _LEEWAY), examined_points(problem)
    return centring.exact_fault(points[:: 1 + len(points) // _POINTS], Effort(2000, 0.02, 30))


def require_zero_mean(player: Player, charges: Floats, trial_of: Callable[[int], Trial]) -> None:
    """Where the policy's charges make a mean of zero unlikely, look closely at its steps."""
    mean, problem = Estimate.of(charges), player.problem
    if abs(mean.mean) <= 3 * mean.stderr or all(p.is_centred for _, p in player.penalty.terms):
        return
    worst, points = trial_of(int(np.argmax(np.sign(mean.mean) * charges))), []
    for trial in (worst, trial_of(0)):
        steps = walk(
            problem, player.policy, (trial.t, trial.state), trial.scenario, trial.policy_rng()
        )
        points += [step[:3] for step in islice(steps, 1000)]
    points = points[:: 1 + len(points) // _POINTS]
    centring = Centring(problem, player.penalty, derive(0, Stream.CHECK), _LEEWAY)
    fault = centring.exact_fault(points, Effort(200_000))
    # Draws say nothing of a mean that rests on a listed loss which they never meet.
    if not fault and method_of(problem).rare_loss_control(None) is None:
        fault = centring.sampled_fault(points)
    if fault:
        raise ModelError(
            f"The policy's charges have the mean {mean.brief()}, and are furthest from zero on "
            f"{worst.scenario}. The cause: {fault} {SWITCH}"
        )
