"""The control variate of a policy's value, and when it may not be dropped."""

import numpy as np

from relaxations.penalties.episodes import Player
from relaxations.penalties.expectation import OneStep
from relaxations.penalties.penalty import Penalty, ValuePenalty, dwarfs_the_usual
from relaxations.penalties.preparation import values_in
from relaxations.problems.guards.guard import examined_points
from relaxations.problems.method import Method, method_of
from relaxations.problems.problem import Policy, Problem, Values
from relaxations.runtime.compiled import Floats
from relaxations.tables.reach import is_listed

_LEAST_TO_JUDGE = 10  # Fewer paths say nothing of a variance.
_MOST_STEPS = 20_000  # Of the search for a rare loss: a hundredth of a second or two.


class Controlled:
    """Players of some policies, who all have one control.

    A control with exact means counts a listed loss that no path has drawn. Just then it adds to
    the variance that is seen, so it is kept whatever the paths show.
    """

    def __init__(self, problem: Problem, policies: list[Policy], penalty: Penalty) -> None:
        values = next((v for v in values_in([penalty, *policies]) if v.problem is problem), None)
        control: Penalty | None
        if (
            len(penalty.terms) == 1
            and any(values_in([penalty]))
            and _has_exact_means(problem, penalty)
        ):
            ((weight, part),) = penalty.terms
            control = (penalty if weight == 1 else part).control
        else:
            control = _for_a_rare_loss(problem, values)
        self.is_kept = control is not None
        self.players = [Player(problem, policy, penalty, control) for policy in policies]

    def samples(self, rewards: Floats, charges: Floats) -> Floats:
        """Rewards less charges, unless that raises the variance and the control may be dropped.

        The even paths decide for the odd ones and the odd for the even, so the choice adds no bias.
        """
        samples = rewards - charges
        if len(rewards) >= _LEAST_TO_JUDGE and not self.is_kept:
            even, odd = slice(0, None, 2), slice(1, None, 2)
            for judged, judge in ((even, odd), (odd, even)):
                if np.var(rewards[judge]) < np.var(rewards[judge] - charges[judge]):
                    samples[judged] = rewards[judged]
        return samples


def regressed(samples: Floats, noise: Floats) -> Floats:
    """Samples less a multiple of some noise of mean zero, which is fitted on the other half."""
    if len(samples) < _LEAST_TO_JUDGE or np.ptp(samples) <= 1e-9 * np.abs(samples).max():
        return samples
    steadier, (even, odd) = samples.copy(), (slice(0, None, 2), slice(1, None, 2))
    for judged, judge in ((even, odd), (odd, even)):
        centred = noise[judge] - noise[judge].mean()
        steadier[judged] -= noise[judged] * (centred @ samples[judge]) / (centred @ centred or 1.0)
    return steadier


def _has_exact_means(problem: Problem, penalty: Penalty) -> bool:
    part = penalty.terms[0][1]
    return is_listed(problem) or (isinstance(part, ValuePenalty) and bool(part.one_step.shortcut))


def _for_a_rare_loss(problem: Problem, values: Values | None) -> Penalty | None:
    """A control that counts in full a rare loss that the problem lists, if one is found."""
    if (method := method_of(problem)).supplies(Method.rare_loss_control):
        return method.rare_loss_control(values)
    values = values or _nothing
    one_step, spreads, steps = OneStep(problem, values), [], 0
    for point in examined_points(problem):
        if steps < _MOST_STEPS and (spread := one_step.spread(*point)):
            spreads.append(spread)
            steps += len(spread[0])
    return ValuePenalty(problem, values) if dwarfs_the_usual(spreads) else None


def _nothing(t: int, state: object) -> float:
    return 0.0
