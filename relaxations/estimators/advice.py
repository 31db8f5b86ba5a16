"""What would narrow a wide certificate, measured on the scenarios where it is widest."""

from collections.abc import Callable

import numpy as np

from relaxations.estimators.run import Trial
from relaxations.oracles.contract import BoundOracle
from relaxations.oracles.sweep import NetworkOracle, SweepOracle
from relaxations.penalties.episodes import Player
from relaxations.penalties.penalty import Penalty, ValuePenalty, as_penalty
from relaxations.penalties.policies import GreedyPolicy, default_policy
from relaxations.penalties.values import OwnValues
from relaxations.problems.horizon import period_count
from relaxations.problems.problem import Policy, Problem, sign
from relaxations.runtime.compiled import Floats
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.results import figure

_WIDE = 0.01  # Of the bound.
_MORE_SAMPLES = 4
_PATHS_A_TRIAL = 12  # So measuring adds about a third to the time of a run.
_LEAST_TRIALS, _MOST_TRIALS = 4, 24
_WORTH_TELLING = 0.2  # Of the gap.


def advice(
    oracle: BoundOracle,
    policy: Policy,
    bound: Estimate,
    gap: Estimate,
    trial_of: Callable[[int], Trial],
) -> tuple[str, ...]:
    """Sentences on what to try next, the most promising first. A narrow gap gets none."""
    if gap.mean <= _WIDE * abs(bound.mean) or gap.partial:
        return ()
    if gap.low <= 0:
        return ("More paths would help: the gap's interval still reaches zero.",)
    terms = as_penalty(oracle.penalty).terms
    if not terms:
        return (
            "This bound is plain hindsight, so it may be loose rather than the policy poor. "
            "fit(problem) makes a penalty for knowing the future, and more fitting a better one.",
        )
    (weight, part), trials = terms[0], min(gap.paths // _PATHS_A_TRIAL, _MOST_TRIALS)
    # A gap is skewed: most of it comes from a few paths, so those show its cause.
    widest = np.argsort(-gap.samples, kind="stable")[:trials].tolist()
    if len(terms) == 1 and isinstance(values := getattr(part, "values", None), OwnValues):
        value = bound.mean - sign(oracle.problem.sense) * gap.mean
        if told := values.advice(bound.mean, value):
            if getattr(policy, "values", None) is values:
                return told
            paths = [trial_of(index) for index in widest]
            return _beside_own(oracle, values, paths, bound.samples[widest], gap.samples[widest])
    if len(terms) > 1 or type(part) is not ValuePenalty or trials < _LEAST_TRIALS:
        return ()
    measured = _Measured(oracle, weight, part, [trial_of(index) for index in widest])
    return measured.sentences(policy, bound.samples[widest], gap.samples[widest])


class _Measured:
    def __init__(
        self, oracle: BoundOracle, weight: float, part: ValuePenalty, trials: list[Trial]
    ) -> None:
        self._oracle, self._weight, self._part, self._trials = oracle, weight, part, trials
        self._problem = oracle.problem

    def sentences(self, policy: Policy, bounds: Floats, gaps: Floats) -> tuple[str, ...]:
        part, found = self._part, []
        if type(policy) is not GreedyPolicy or policy.values is not part.values:
            greedy = GreedyPolicy(self._problem, part.values)
            narrower = _gaps(self._problem, self._trials, bounds, greedy, self._oracle.penalty)
            found.append(("A better policy", "the greedy one of the penalty's values", narrower))
        else:
            greedy, narrower = policy, gaps
        if self._is_sampled():
            samples = _MORE_SAMPLES * part.samples
            finer = self._weight * ValuePenalty(self._problem, part.values, samples)
            sweep = SweepOracle(self._problem, finer)
            anew = [sweep.solve(one.t, one.state, one.scenario).value for one in self._trials]
            bounds = np.array(anew) - _starts(self._trials, finer)
            rest = _gaps(self._problem, self._trials, bounds, greedy, finer)
            found.append(("More nested samples", f"samples={samples}", gaps - (narrower - rest)))
            narrower = rest
        return self._worded(found, gaps, narrower)

    def _is_sampled(self) -> bool:
        one_step = self._part.one_step
        is_exact = all(map(one_step.is_exact, range(period_count(self._problem))))
        return not is_exact and one_step.is_by_steps and isinstance(self._oracle, NetworkOracle)

    def _worded(
        self, found: list[tuple[str, str, Floats]], gaps: Floats, rest: Floats
    ) -> tuple[str, ...]:
        whole, told = (
            float(gaps.mean()),
            [_gain(what, how, gaps, narrowed) for what, how, narrowed in found],
        )
        if (left := float(rest.mean())) >= _WORTH_TELLING * whole:
            share = f"About {min(left / whole, 1):.0%} of the gap" if found else "All of this gap"
            told.append((left, f"{share} lies in the values. {self._more_fitting()}"))
        return tuple(sentence for _, sentence in sorted(told, reverse=True))

    def _more_fitting(self) -> str:
        if self._part.one_step.model_values:
            return (
                "They have the model's own form, which more fitting may not mend. "
                "A Planner can improve on their policy."
            )
        return "More fitting should help: give fit() more seconds= (--fit-seconds), or features."


def _beside_own(
    oracle: BoundOracle, values: OwnValues, trials: list[Trial], bounds: Floats, gaps: Floats
) -> tuple[str, ...]:
    if len(trials) < _LEAST_TRIALS:
        return ()
    penalty, policy = as_penalty(oracle.penalty), default_policy(oracle.problem, values)
    narrowed = _gaps(oracle.problem, trials, bounds, policy, penalty.control)
    return (_gain("A better policy", "the fitted one", gaps, narrowed)[1],)


def _gain(what: str, how: str, gaps: Floats, narrowed: Floats) -> tuple[float, str]:
    gain, whole = Estimate.of(gaps - narrowed), float(gaps.mean())
    verdict = "would help" if gain.low > 0 else "may help"
    verdict = verdict if gain.mean >= _WORTH_TELLING * whole else "would help little"
    change = f"from {figure(_short(whole))} to {figure(_short(float(narrowed.mean())))}"
    paths = f"on the {len(gaps)} widest paths"
    return gain.mean, f"{what} {verdict}: {paths}, {how} takes the gap {change}."


def _starts(trials: list[Trial], penalty: Penalty) -> Floats:
    return np.array([penalty.at_start(t.scenario) if t.from_start else 0.0 for t in trials])


def _gaps(
    problem: Problem, trials: list[Trial], bounds: Floats, policy: Policy, penalty: Penalty
) -> Floats:
    player = Player(problem, policy, penalty)
    totals = [player.totals(t.t, t.state, t.scenario, t.policy_rng()) for t in trials]
    earned = np.array([one.rewards - one.charges for one in totals]) - _starts(trials, penalty)
    gaps: Floats = sign(problem.sense) * (bounds - earned)
    return gaps


def _short(number: float) -> float:
    return float(f"{max(number, 0.0):.3g}")
