"""A first look at one scenario's network, from which the effort of a fit and a bound is set."""

from dataclasses import dataclass, replace

import numpy as np

from relaxations.networks.unrolled import Layers
from relaxations.penalties.sharing import STEPS_TO_SHARE, leaders, probes
from relaxations.problems.batch import BATCH_SPEED, batch_method
from relaxations.problems.horizon import period_count
from relaxations.problems.nested import draw_many
from relaxations.problems.problem import Problem
from relaxations.problems.scenario import Scenario, entered
from relaxations.problems.steps import pairs_of
from relaxations.runtime.budget import Budget
from relaxations.runtime.randomness import Stream, generator
from relaxations.tables.reach import is_listed

MOST_ARCS = 1_000_000  # Each of them takes an expectation, in every scenario.

_STEPS_A_PATH = 150_000
_LEAST_SAMPLES = 16
_PERIODS_SEEN = 8
_STATES_SEEN = 200


@dataclass(frozen=True)
class Survey:
    """A network's `arcs`, and the share of them that must be `averaged` if like steps share.

    `is_simple` says that an outcome is one variate, which few stratified draws cover well.
    `actions` is the mean number of a state's.
    """

    arcs: int = 0
    averaged: float = 1.0
    is_simple: bool = False
    in_batches: bool = False
    actions: float = 1.0

    @property
    def shares(self) -> bool:
        return self.averaged < 1

    @property
    def draws(self) -> int:
        """The draws behind one target of a fit. Their errors average out over the states."""
        return (16 if self.is_simple else 32) * (2 if self.in_batches else 1)

    @property
    def samples(self) -> int:
        """The nested samples of a penalty: fewer where a path would take too long."""
        samples = (64 if self.is_simple else 256) * (4 if self.in_batches else 1)
        while samples > _LEAST_SAMPLES and self.arcs * self.steps(samples) > _STEPS_A_PATH:
            samples //= 2
        return samples

    @property
    def steps_a_state(self) -> float:
        return self.actions * self.steps(self.draws)

    def steps(self, draws: int) -> float:
        """What one pair's mean costs, in plain steps."""
        averaging = self.averaged * draws / (BATCH_SPEED if self.in_batches else 1)
        return averaging + STEPS_TO_SHARE * self.shares


def survey_draws(problem: Problem, seed: int) -> Survey:
    """What can be told without a network."""
    rng = generator(seed, Stream.PILOT)
    variates = max(draw_many(problem, t, 16, rng)[1] for t in {0, period_count(problem) // 2})
    return Survey(is_simple=variates == 1, in_batches=bool(batch_method(problem, "step")))


def survey(problem: Problem, seed: int, budget: Budget) -> Survey:
    """Raises a TooLargeError for a network that no certificate could afford."""
    scenario, drawn = Scenario.draw(problem, seed, 0), survey_draws(problem, seed)
    scenario = entered(problem, 0, scenario)
    layers = Layers(problem, scenario, {0: [scenario.start]}, limit=MOST_ARCS, budget=budget)
    arcs = len(layers.actions)
    alone = replace(drawn, arcs=arcs, actions=max(1.0, arcs / len(layers.states)))
    if is_listed(problem):
        return alone
    shared = replace(alone, averaged=_averaged(problem, layers, seed, budget))
    return shared if shared.steps(alone.samples) < 0.7 * alone.steps(alone.samples) else alone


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
