"""A certificate in small: the gap of some values, on as few scenarios as decide the matter."""

from contextlib import suppress

from relaxations.estimators.certificates import certify
from relaxations.estimators.stopping import Until
from relaxations.fitting.steering.history import Pilot
from relaxations.oracles.contract import BoundOracle
from relaxations.problems.problem import Policy
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.errors import Interrupted
from relaxations.runtime.progress import listening
from relaxations.runtime.randomness import Stream, derive

# A few scenarios show that a gap is far off. Gaps are skewed, so it takes many to show it reached.
GLANCE, FAIR, FULL = 4, 16, 48
_NO_DEADLINE = 1e9  # Seconds. A certificate that is given any spends none on its advice.


def measure(
    oracle: BoundOracle, policy: Policy, seed: int, gap: float | None, least: int, budget: Budget
) -> Pilot | None:
    """It takes `least` scenarios, and more while `gap` may be reached. None if there is no time.

    They are the same at each call, and are neither a certificate's nor those of any other choice.
    """
    pilot = None
    if hasattr(policy, "budget"):  # One decision with integer variables may take minutes.
        policy.budget = budget
    with listening(None), suppress(OutOfTimeError):
        for paths in budget.watch(size for size in (GLANCE, FAIR, FULL) if size >= least):
            until = Until(paths=paths, seconds=min(max(budget.left, 1e-3), _NO_DEADLINE))
            try:
                proof = certify(oracle, policy, until, derive(seed, Stream.PILOT, 1))
            except Interrupted:  # What the fit has to hand back is its values.
                raise KeyboardInterrupt from None
            if pilot is None or proof.gap.paths > pilot.paths:
                means = proof.bound.mean, proof.policy.mean, max(proof.gap.mean, 0.0)
                pilot = Pilot(*means, proof.gap.stderr, proof.gap.paths)
            if gap is None or pilot.share(-1) > gap:
                break
    return pilot


def reaches(pilot: Pilot | None, gap: float) -> bool:
    return pilot is not None and pilot.paths >= FULL and pilot.share() <= gap
