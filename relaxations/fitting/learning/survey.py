"""A first look at one scenario's network, from which the effort of a fit and a bound is set."""

from dataclasses import dataclass, replace
from itertools import chain
from statistics import fmean

import numpy as np

from relaxations.networks.unrolled import Layers
from relaxations.penalties.episodes import walk
from relaxations.penalties.policies import RandomPolicy
from relaxations.penalties.sharing import STEPS_TO_SHARE, leaders, probes
from relaxations.problems.batch import BATCH_SPEED, batch_method
from relaxations.problems.horizon import period_count
from relaxations.problems.nested import draw_many
from relaxations.problems.problem import Problem, count, listed_outcomes, offered
from relaxations.problems.scenario import Scenario, entered
from relaxations.problems.steps import pairs_of
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.snapshots import is_inside_a_run, scope
from relaxations.tables.reach import is_listed

MOST_ARCS = 1_000_000  # Each of them takes an expectation, in every scenario.
UNKNOWN_ARCS = 10**9

_STEPS_A_PATH = 150_000
_LEAST_SAMPLES = 16
_DECISIONS_A_PATH = 50  # With no bound, the samples serve the greedy policy alone.
_PERIODS_SEEN = 8
_STATES_SEEN = 200
_FEW_OUTCOMES = 8  # An exact mean over so many is worth twice the steps of a drawn one.
_PATHS_SEEN = 4
_MOST_ACTIONS = 20_000  # The least first round, on some hundred states, then takes minutes.


@dataclass(frozen=True)
class Survey:
    """A network's `arcs`, and the share of them that must be `averaged` if like steps share.

    `is_simple` says that an outcome is one variate, which few stratified draws cover well.
    `actions` is the mean number of a state's, and `outcomes` that of a period's if they are
    listed. `no_bound` says why a network is too large.
    """

    arcs: int = 0
    averaged: float = 1.0
    is_simple: bool = False
    in_batches: bool = False
    actions: float = 1.0
    outcomes: int = 0
    no_bound: str = ""

    @property
    def shares(self) -> bool:
        return self.averaged < 1

    @property
    def draws(self) -> int:
        """The draws behind one target of a fit. Their errors average out over the states."""
        if self.no_bound:  # Actions share their draws, and a policy needs only their order.
            return self.outcomes if 0 < self.outcomes <= _FEW_OUTCOMES else 4
        return (16 if self.is_simple else 32) * (2 if self.in_batches else 1)

    @property
    def has_many_outcomes(self) -> bool:
        """Whether targets should be drawn all the same: exact ones would cost too many states."""
        return self.outcomes > (_FEW_OUTCOMES if self.no_bound else 4 * self.draws)

    @property
    def samples(self) -> int:
        """The nested samples of a penalty: fewer where a path would take too long."""
        samples = (64 if self.is_simple else 256) * (4 if self.in_batches else 1)
        arcs = self.actions * _DECISIONS_A_PATH if self.no_bound else self.arcs
        while samples > _LEAST_SAMPLES and arcs * self.steps(samples) > _STEPS_A_PATH:
            samples //= 2
        return samples

    @property
    def steps_a_state(self) -> float:
        return self.actions * self.steps(self.draws)

    @property
    def steps_a_path(self) -> float:
        """What one scenario of a certificate costs."""
        return self.arcs * (1 + self.steps(self.outcomes or self.samples))

    @property
    def has_too_many_actions(self) -> bool:
        """For a greedy policy, or for rounds that look for the best action."""
        return bool(self.no_bound) and self.actions > _MOST_ACTIONS

    def steps(self, draws: int) -> float:
        """What one pair's mean costs, in plain steps."""
        averaging = self.averaged * draws / (BATCH_SPEED if self.in_batches else 1)
        return averaging + STEPS_TO_SHARE * self.shares


def survey_draws(problem: Problem, seed: int) -> Survey:
    """What can be told without a network."""
    rng = generator(seed, Stream.PILOT)
    variates = max(draw_many(problem, t, 16, rng)[1] for t in {0, period_count(problem) // 2})
    return Survey(
        is_simple=variates == 1,
        in_batches=bool(batch_method(problem, "step")),
        outcomes=len(listed_outcomes(problem, 0) or ()),
    )


def survey(problem: Problem, seed: int, budget: Budget) -> Survey:
    """It is made once in a run. It raises an OutOfTimeError where it cannot tell the size."""
    kept, key = scope().kept if is_inside_a_run() else {}, (survey, id(problem))
    if key not in kept:
        kept[key] = _survey(problem, seed, budget)
    seen: Survey = kept[key]
    return seen


def _survey(problem: Problem, seed: int, budget: Budget) -> Survey:
    scenario, drawn = Scenario.draw(problem, seed, 0), survey_draws(problem, seed)
    scenario = entered(problem, 0, scenario)
    try:
        layers = Layers(problem, scenario, {0: [scenario.start]}, limit=MOST_ARCS, budget=budget)
    except OutOfTimeError:
        raise
    except TooLargeError as error:
        actions = _mean_actions(problem, scenario)
        return replace(drawn, arcs=UNKNOWN_ARCS, actions=actions, no_bound=str(error))
    arcs = len(layers.actions)
    alone = replace(drawn, arcs=arcs, actions=max(1.0, arcs / len(layers.states)))
    if is_listed(problem):
        return alone
    shared = replace(alone, averaged=_averaged(problem, layers, seed, budget))
    return shared if shared.steps(alone.samples) < 0.7 * alone.steps(alone.samples) else alone


def _mean_actions(problem: Problem, scenario: Scenario) -> float:
    """Those on offer along a few random paths."""
    rng, policy = generator(scenario.seed, Stream.PILOT, 2), RandomPolicy(problem)
    paths = (walk(problem, policy, (0, scenario.start), scenario, rng) for _ in range(_PATHS_SEEN))
    counts = [count(offered(problem, step.t, step.state)) for step in chain.from_iterable(paths)]
    return fmean(min(number, UNKNOWN_ARCS) for number in counts)


def _averaged(problem: Problem, layers: Layers, seed: int, budget: Budget) -> float:
    """The share of pairs that lead others, or 1 if pairs that seem alike on the probes are not."""
    periods = [t for t in layers.numbers if t < max(layers.numbers)]
    rng, pairs, leading, misled = generator(seed, Stream.PILOT, 1), 0, 0, 0
    for t in periods[:: -1 - len(periods) // _PERIODS_SEEN]:
        some = list(layers.numbers[t])[:_STATES_SEEN]
        states, actions, _ = pairs_of(problem, t, some, "the generic network")
        if len(states) > 1:
            few = probes(problem, t)
            more = [*few, *draw_many(problem, t, 16, rng)[0]]
            guess, truth = (
                leaders(problem, t, states, actions, over, budget) for over in (few, more)
            )
            pairs, leading = pairs + len(states), leading + len(np.unique(guess))
            misled += int((guess != truth).sum())
    return leading / pairs if pairs and misled <= pairs / 500 else 1.0
