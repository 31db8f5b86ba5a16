"""What a decision says of itself, and the shortcuts by which it is reached."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from pdmcts import Planner, Settings
from pdmcts.search import clock
from relaxations import GreedyPolicy, InputError, Problem, SweepOracle, fit
from relaxations.inner import FittedValues


class Bets(Problem):
    """One choice among means, with noise that all share and noise of each one's own."""

    horizon = 1

    def __init__(self, means, sense="max", shared=0.0, own=1.0):
        self.means, self.sense, self.shared, self.own = means, sense, shared, own

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return range(len(self.means))

    def sample(self, t, rng):
        return tuple(self.shared * rng.normal() + self.own * rng.normal(size=len(self.means)))

    def step(self, t, state, bet, noise):
        return noise[bet], self.means[bet] + noise[bet]


@pytest.mark.parametrize(("sense", "best"), [("max", 1), ("min", 0)])
def test_the_lead_and_its_error_describe_the_true_difference_whatever_luck_is_shared(sense, best):
    problem = Bets([0.0, 1.0], sense, shared=10.0)
    decisions = [Planner(problem, None, lambda *_: 0, seed=n).plan(0, 0, 300) for n in range(60)]
    truths = [1.0 if one.action == best else -1.0 for one in decisions]
    errors = [
        (one.lead - truth) / one.lead_stderr for one, truth in zip(decisions, truths, strict=True)
    ]
    assert truths.count(1.0) >= 54
    assert all(one.runner_up == 1 - one.action for one in decisions)
    assert np.mean(np.abs(errors) < 2) >= 0.85
    assert np.std(errors) > 0.4


def test_a_decision_says_when_it_is_a_tie_and_when_nothing_else_was_tried():
    tied = Planner(Bets([1.0, 1.0], own=0.0), seed=0).plan(0, 0, 50)
    assert "ties with" in str(tied)
    problem = Bets([5.0, 1.0], own=0.0)
    alone = Planner(problem, SweepOracle(problem), seed=0).plan(0, 0, 50)
    assert (alone.lead, alone.lead_stderr) == (None, None)
    assert "none has a bound that beats this value" in str(alone)


def test_the_table_shows_a_bound_only_for_an_action_that_it_pruned():
    problem = Bets([5.0, 4.0, -20.0], own=0.0)
    decision = Planner(problem, SweepOracle(problem), lambda *_: 1, seed=0).plan(0, 0, 200)
    rows = [line.split() for line in str(decision).splitlines()[-3:]]
    assert [(row[1], row[-1] == "-") for row in rows] == [
        ("expanded", True),
        ("expanded", True),
        ("pruned", False),
    ]


@pytest.mark.parametrize(("sense", "hopeful"), [("max", 5.0), ("min", -20.0)])
def test_an_action_with_a_hopeful_bound_is_not_called_pruned(sense, hopeful):
    problem = Bets([5.0, 4.0, -20.0], sense, own=0.0)
    decision = Planner(problem, SweepOracle(problem), lambda *_: 1, seed=0).plan(0, 0, 1)
    *_, verdict, _, _, waiting, pruned = str(decision).splitlines()
    assert "longer search" in verdict
    assert (waiting.split()[1], float(waiting.split()[-1])) == ("waiting", hopeful)
    assert pruned.split()[1] == "pruned"


def test_a_long_action_is_shown_by_where_it_is_unusual():
    class Crews(Bets):
        def actions(self, t, state):
            return [tuple("mend" if n in (3, 17) else "run" for n in range(30))]

        def step(self, t, state, action, noise):
            return state, 0.0

    decision = Planner(Crews([0.0]), seed=0).plan(0, 0, 2)
    assert "Take mend at 3, 17; run elsewhere." in str(decision)
    assert decision.to_rows()[0]["action"] == str(decision.action)


class Corridor(Problem):
    """Each step earns 1."""

    horizon = 20

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return "left", "right"

    def sample(self, t, rng):
        return None

    def step(self, t, state, action, outcome):
        return 0, 1.0


@pytest.mark.parametrize(("steps", "value"), [(0, 101), (3, 104), (18, 119), (math.inf, 20)])
def test_a_rollout_stops_after_its_steps_and_takes_the_policys_values(steps, value):
    problem = Corridor()
    policy = GreedyPolicy(problem, lambda t, state: 100.0)
    planner = Planner(problem, None, policy, settings=Settings(rollout_steps=steps), seed=0)
    assert planner.plan(0, 0, 1).value == value


def test_the_published_algorithm_and_a_policy_without_values_roll_out_to_the_end():
    problem = Corridor()
    greedy = GreedyPolicy(problem, lambda t, state: 100.0)
    assert Planner(problem, None, greedy, settings=Settings.paper()).plan(0, 0, 1).value == 20
    short = Settings(rollout_steps=2)
    assert Planner(problem, None, lambda *_: "left", settings=short).plan(0, 0, 1).value == 20


def test_rough_values_are_not_trusted_to_end_a_rollout():
    class Fork(Corridor):
        def step(self, t, side, action, outcome):
            return side or action, float(t == 19 and side == "right")

    class Boastful(FittedValues):
        def __call__(self, t, side):
            return 100.0 * (side == "left")

        def content(self):
            return {}

    fitted = fit(problem := Fork(), 0, values=Boastful())
    planner = Planner(problem, fitted.oracle, fitted.policy, seed=0)
    assert (fitted.policy(0, 0), planner.plan(0, 0, 30).action) == ("left", "right")
    trusting = Settings(rollout_steps=3)
    planner = Planner(problem, fitted.oracle, fitted.policy, settings=trusting, seed=0)
    assert planner.plan(0, 0, 30).action == "left"


@pytest.mark.parametrize(
    "bad", [{"rollout_steps": -1}, {"rollout_steps": 1.5}, {"lookahead_share": 0}]
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Settings(**bad)


def test_among_many_actions_those_that_the_values_like_are_looked_at_first():
    class Doors(Corridor):
        horizon = 2

        def actions(self, t, state):
            return ["collect"] if t else range(500)

        def step(self, t, state, action, outcome):
            return (state, float(state == 252)) if t else (action, 0.0)

    problem = Doors()
    policy = GreedyPolicy(problem, lambda t, door: -abs(door - 250.0))
    settings = Settings(rollout_steps=math.inf)
    planner = Planner(problem, SweepOracle(problem), policy, settings=settings, seed=0)
    assert (policy(0, 0), planner.plan(0, 0, 20).action) == (250, 252)


def test_bounds_get_their_share_of_a_budget_in_seconds_and_no_more(monkeypatch):
    now = 0.0
    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=lambda: now))
    lookaheads, spent = clock.LookaheadClock(0.25), 0.0
    lookaheads.start(0.0, 8.0)
    while now < 8:
        if lookaheads.allows(is_root=True):
            lookaheads.spend(0.125, 1)
            spent += 0.125
        now += 0.125
    assert 1.5 <= spent <= 2
