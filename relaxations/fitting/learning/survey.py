"""A first look at one scenario's network, from which the effort of a fit and a bound is set."""

from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from relaxations.networks.unrolled import Layers
from relaxations.penalties.sharing import STEPS_TO_SHARE, leaders, probes
from relaxations.problems.batch import BATCH_SPEED, batch_method
from relaxations.problems.horizon import period_count
from relaxations.problems.nested import draw_many
from relaxations.problems.problem import Problem, State, count, offered, random_action
from relaxations.problems.scenario import Scenario, entered
from relaxations.problems.steps import choices, pairs_of, take_steps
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
_ARCS_SEEN = 4000
_MOST_STEPS_A_STATE = 300_000  # A second. The smallest round has hundreds of states.


@dataclass(frozen=True)
class Survey:
    """A network's `arcs`, and the share of them that must be `averaged` if like steps share.

    `is_simple` says that an outcome is one variate, which few stratified draws cover well.
    `actions` is the mean number of a state's. `no_bound` says why a network is too large.
    """

    arcs: int = 0
    averaged: float = 1.0
    is_simple: bool = False
    in_batches: bool = False
    actions: float = 1.0
    no_bound: str = ""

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
        return self.arcs * (1 + self.steps(self.samples))

    @property
    def has_too_many_actions(self) -> bool:
        """For a greedy policy, or for rounds that look for the best action."""
        return bool(self.no_bound) and max(self.steps_a_state, self.actions) >= _MOST_STEPS_A_STATE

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
    """It is made once in a run. It raises an OutOfTimeError where it cannot tell the size."""
    kept, key = scope().kept if is_inside_a_run() else {}, (survey, id(problem))
    if key not in kept:
        kept[key] = _survey(problem, seed, budget)
    seen: Survey = kept[key]
    return seen


def _survey(problem: Problem, seed: int, budget: Budget) -> Survey:
    scenario = entered(problem, 0, Scenario.draw(problem, seed, 0))
    alone = survey_draws(problem, seed)
    try:
        layers = Layers(problem, scenario, {0: [scenario.start]}, limit=MOST_ARCS, budget=budget)
        states = {t: list(islice(layer, _STATES_SEEN)) for t, layer in layers.numbers.items()}
        arcs = len(layers.actions)
        alone = replace(alone, arcs=arcs, actions=max(1.0, arcs / len(layers.states)))
    except OutOfTimeError:
        raise
    except TooLargeError as error:
        states = _some_states(problem, scenario, budget)
        counts = [n for t, some in states.items() for n in choices(problem, t, some) if n]
        actions = min(sum(counts) // len(counts), _MOST_STEPS_A_STATE)
        alone = replace(alone, arcs=UNKNOWN_ARCS, actions=actions, no_bound=str(error))
    if is_listed(problem) or alone.actions >= _MOST_STEPS_A_STATE / STEPS_TO_SHARE:
        return alone
    try:
        shared = replace(alone, averaged=_averaged(problem, states, seed, budget))
    except TooLargeError:  # Sharing only saves time.
        return alone
    return shared if shared.steps(alone.samples) < 0.7 * alone.steps(alone.samples) else alone


def _some_states(problem: Problem, scenario: Scenario, budget: Budget) -> dict[int, list[State]]:
    """Those of each period that random actions reach, as many as have a few thousand arcs."""
    rng, states = generator(scenario.seed, Stream.PILOT, 2), {0: [scenario.start]}
    for t, outcome in enumerate(scenario.outcomes):
        live = [(state, offer) for state in states[t] if count(offer := offered(problem, t, state))]
        if not live:
            break
        size = min(_STATES_SEEN, 1 + _ARCS_SEEN // count(live[0][1]))
        pairs = [(state, random_action(offer, rng)) for state, offer in islice(cycle(live), size)]
        some, actions = zip(*pairs, strict=True)
        successors, _ = take_steps(problem, t, some, actions, [outcome], budget.with_grace())
        states[t + 1] = list(dict.fromkeys(successors))
    return states


def _averaged(problem: Problem, seen: dict[int, list[State]], seed: int, budget: Budget) -> float:
    """The share of pairs that lead others, or 1 if pairs that seem alike on the probes are not."""
    periods = [t for t in seen if t < max(seen)]
    rng, pairs, leading, misled = generator(seed, Stream.PILOT, 1), 0, 0, 0
    for t in periods[:: -1 - len(periods) // _PERIODS_SEEN]:
        states, actions, _ = pairs_of(problem, t, seen[t], "the generic network")
        if len(states) > 1:
            few = probes(problem, t)
            more = [*few, *draw_many(problem, t, 16, rng)[0]]
            guess, truth = (
                leaders(problem, t, states, actions, over, budget) for over in (few, more)
            )
            pairs, leading = pairs + len(states), leading + len(np.unique(guess))
            misled += int((guess != truth).sum())
    return leading / pairs if pairs and misled <= pairs / 500 else 1.0
