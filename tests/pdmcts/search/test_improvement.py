"""The search around a user's rule: it must do no harm, and find what there is to gain."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

from pdmcts import Planner, Settings, simulate
from pdmcts.search.race import Pairs, Race
from pdmcts.search.rollouts import Rollouts
from relaxations import (
    Endless,
    ModelError,
    Penalty,
    Periods,
    Problem,
    Scenario,
    SweepOracle,
    evaluate_policy,
)
from relaxations.inner import Player
from tests.horizons import Judge, Wear
from tests.problems import Coin, Random, Stock, within


class Doors(Problem):
    """Each period, choose among some means. Every door has noise of its own."""

    def __init__(self, means, horizon=1):
        self.means, self.horizon = means, horizon

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return range(len(self.means))

    def sample(self, t, rng):
        return tuple(rng.normal(size=len(self.means)).tolist())

    def step(self, t, state, door, noise):
        return 0, self.means[door] + noise[door]


def first_door(t, state, rng):
    return 0


def choices(problem, runs, iterations, oracle=None):
    planners = (Planner(problem, oracle, first_door, seed=n, guard=False) for n in range(runs))
    return [planner.plan(0, 0, iterations).action for planner in planners]


@pytest.fixture
def ticking(monkeypatch):
    """A clock on which each look takes ten microseconds."""
    ticks = itertools.count()
    monkeypatch.setattr("time.perf_counter", lambda: 1e-5 * next(ticks))


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_luckiest_of_many_barely_worse_actions_is_mostly_refused(horizon):
    # With 16 samples each, the best mean of 24 such doors beats the first nine times in ten.
    # They are worse by a third of an error, and one error of caution lets about a quarter through.
    taken = choices(Doors([0.0] + [-0.1] * 24, horizon), 30, 400)
    assert taken.count(0) >= 18


def test_one_action_that_stands_out_among_many_is_taken():
    assert choices(Doors([0.0] * 24 + [1.0]), 20, 400).count(24) >= 17


def test_an_optimal_rule_is_not_made_worse_with_bounds_that_prune_nothing():
    problem = Doors([0.0] + [-0.2] * 7, horizon=2)
    assert choices(problem, 10, 150, SweepOracle(problem)).count(0) >= 8


def test_deep_nodes_pass_up_no_gain_where_there_is_none():
    problem = Doors([0.0] * 4, horizon=3)
    planner = Planner(problem, None, first_door, seed=0)
    planner.plan(0, 0, 6000)
    assert planner.tree.statistics().depth > 1
    for child in planner.tree._root.children:
        assert child.score - child.mean_return < math.sqrt(3 / len(child.returns))


def test_a_small_sure_gain_is_not_taken_at_the_price_of_a_rare_loss():
    class Uninsured(Doors):
        def sample(self, t, rng):
            return rng.random()

        def step(self, t, state, door, luck):
            return 0, door * (1 - 500.0 * (luck < 0.01))

    assert choices(Uninsured([0, 0]), 20, 1500).count(0) >= 19


def test_an_action_with_a_forbidding_cost_does_not_drown_the_others_leads():
    class Trapped(Doors):
        def step(self, t, state, door, noise):
            return 0, self.means[door] + noise[door] - 1e9 * (door == 2 and noise[door] > 0)

    assert choices(Trapped([0.0, 1.0, 0.0]), 5, 300) == [1] * 5


class Lock(Doors):
    """Only three costly turns in a row open it, and the rule never makes one."""

    def __init__(self, noise):
        self.means, self.horizon, self.noise = [0, 0], 3, noise

    def sample(self, t, rng):
        return self.noise and self.noise * rng.normal()

    def step(self, t, turns, turn, noise):
        return turns + turn, 10.0 * (turns + turn == 3) - turn + noise


@pytest.mark.parametrize(("noise", "iterations"), [(0, 200), (0.5, 3000)])
def test_a_plan_of_several_steps_is_found_which_no_one_step_rollout_sees(noise, iterations):
    decision = Planner(Lock(noise), None, first_door, seed=0).plan(0, 0, iterations)
    assert (decision.action, decision.value) == (1, pytest.approx(7, abs=noise / 2 + 1e-9))


def test_from_a_rule_that_draws_the_value_rises_toward_the_optimum_and_not_past_it():
    def rule(t, stock, rng):
        return int(rng.integers(4 - stock))

    own = evaluate_policy(Stock(2), lambda t, s, rng: t and rule(t, s, rng), 1000, 0)
    decision = Planner(Stock(2), None, rule, seed=0).plan(0, 2, 8000)
    assert decision.action == 0
    assert own.high < decision.value < Stock.optimal[2] + 0.3


@pytest.mark.usefixtures("ticking")
@pytest.mark.parametrize("horizon", [Periods(6, 0.6), Endless(0.6)], ids=repr)
def test_against_a_clock_iterations_take_batches_whose_samples_are_the_rules_own(horizon):
    def rule(t, wear, rng):
        return "renew" if wear > 3 else "run"

    planner = Planner(problem := Wear(horizon), None, rule, seed=0)
    decision, judge = planner.plan(1, 3, seconds=0.005), Judge(problem, rule)
    for child in planner.tree._root.children:
        error = np.std(child.returns) / math.sqrt(len(child.returns))
        assert abs(child.mean_return - judge.q_value(1, 3, child.action)) < 4 * error
    assert sum(len(c.returns) for c in planner.tree._root.children) > 1.2 * decision.iterations


@pytest.mark.parametrize(
    "problem", [Random(3), Random(5, "min", 6), Wear(Periods(5, 0.7)), Wear(Endless(0.8))]
)
def test_remembered_rollouts_are_those_of_the_player(problem):
    def rule(t, state, rng):
        actions = problem.actions(t, state)
        return actions[(t + state) % len(actions)]

    rollouts, player = (
        Rollouts(problem, rule, Penalty(), None, 0.0),
        Player(problem, rule, Penalty()),
    )
    for index in range(40):
        episode = index % 2, 0, Scenario.draw(problem, 0, index), np.random.default_rng(0)
        assert rollouts.play(0, *episode) == pytest.approx(player(*episode))
    assert rollouts.actions
    assert not rollouts.is_random


def test_a_rule_with_a_generator_of_its_own_is_not_frozen_at_its_first_answer():
    own, problem = np.random.default_rng(0), Doors([0.0, 10.0])
    rollouts = Rollouts(problem, lambda *_: int(own.integers(2)), Penalty(), None, 0.0)
    future, rng = SimpleNamespace(outcomes=[(0.0, 0.0)]), np.random.default_rng(0)
    assert 4 < np.mean([rollouts.play(0, 0, 0, future, rng) for _ in range(400)]) < 6


def test_faults_that_only_a_rollout_meets_are_named():
    class Late(Coin):
        def step(self, t, state, call, coin):
            return 0, math.nan if t == 3 else 0.0

    with pytest.raises(ModelError, match="reward nan"):
        Planner(Late(horizon=4), None, first_door, guard=False).plan(0, 0, 1)
    with pytest.raises(ModelError, match="chose 7 at t=2"):
        Planner(Coin(horizon=4), None, lambda t, *_: 7 * (t == 2), guard=False).plan(0, 0, 1)


def test_pairs_from_two_trees_add_up_to_those_of_all_their_samples():
    ours, theirs = np.random.default_rng(0).normal(size=(2, 30))
    first, second = (Pairs.of([*ours[part]], [*theirs[part]]) for part in np.s_[:11, 11:])
    apart = ours - theirs
    assert first.plus(second) == pytest.approx((30, apart.mean(), 30 * apart.var()))


def test_the_shrunk_lead_of_the_best_of_many_is_nearly_unbiased():
    rng, raw, shrunk = np.random.default_rng(0), [], []
    for _ in range(300):
        truths = rng.normal(-1, 0.7, 25)
        race = Race([-5.0, *(truths + rng.normal(size=25)).tolist()], [0.0] + [1.0] * 25, held=0)
        truth = truths[race.leader - 1] + 5
        raw.append(race.leads[race.leader] + 5 - truth)
        shrunk.append(race.beliefs[race.leader][0] - truth)
    assert abs(np.mean(shrunk)) < 0.25 * np.mean(raw)


@pytest.mark.parametrize("sense", ["max", "min"])
def test_with_no_oracle_a_simulation_shows_the_improvement_and_no_bound(sense):
    problem = Doors([0.0, 3.0] if sense == "max" else [3.0, 0.0], horizon=2)
    problem.sense = sense
    result = simulate(Planner(problem, None, first_door, settings=Settings(iterations=30)), 20, 0)
    assert within(result.improvement, 6)
    assert within(result.default_policy, 2 * problem.means[0])
    assert (result.bound, result.to_dict()["gap"]) == (None, None)
    assert "no bound" in str(result)
