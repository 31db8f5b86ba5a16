import json

import numpy as np
import pytest

from pdmcts import Planner
from relaxations import (
    Estimate,
    GreedyPolicy,
    InputError,
    Interrupted,
    Penalty,
    Scenario,
    ValuePenalty,
    fit,
    fit_values,
    load_values,
    solve_exact,
)
from relaxations.forms.coupled.values import guide, prices
from relaxations.forms.coupled.values.values import PartValues
from relaxations.penalties.episodes import Player
from tests.relaxations.forms.coupled.parts import (
    Machines,
    RandomParts,
    any_root,
    at_start,
    joint_actions,
    lookahead,
)
from tests.relaxations.forms.coupled.test_bounds import poor_values, sign


@pytest.mark.parametrize("seed", range(8))
def test_closed_forms_and_the_ranking_of_actions_equal_enumeration(seed):
    problem, rng = RandomParts(seed), np.random.default_rng(seed)
    values = poor_values(problem, seed)
    assert values.expected_start() == pytest.approx(at_start(problem, values))
    for t, state in (any_root(problem, rng) for _ in range(4)):
        actions, outcome = joint_actions(problem, t, *state), problem.sample(t, rng)
        moves = {a: lookahead(problem, values, t, *state, a) for a in actions}
        ranked = sorted(actions, key=lambda action: -sign(problem) * moves[action])
        after, reward = problem.step(t, state, ranked[-1], outcome)
        assert {a: values.expected(t, state, a) for a in actions} == pytest.approx(moves)
        assert values.greedy(t, state) == ranked[0]
        assert values.best_actions(t, state, 5) == ranked[:5]
        assert values.charge(t, state, ranked[-1], outcome) == pytest.approx(
            reward + values(t + 1, after) - moves[ranked[-1]]
        )


def test_asking_about_new_states_changes_no_other_answer():
    problem, rng = RandomParts(4, horizon=4), np.random.default_rng(0)
    roots = [any_root(problem, rng) for _ in range(12)]

    def answers(order):
        values = fit_values(RandomParts(4, horizon=4), seed=0)
        return {root: (values(*root), values.greedy(*root)) for root in order}

    assert answers(roots) == answers(roots[::-1])


@pytest.mark.parametrize("seed", range(6))
def test_the_steps_come_near_the_prices_of_the_lp(seed, monkeypatch):
    problem = RandomParts(seed, horizon=5, parts=4)
    unpriced, by_lp = (fit_values(problem, rounds=n).lagrangian_bound for n in (0, None))
    monkeypatch.setattr(prices, "MAX_LP_ARCS", 0)
    excess = sign(problem) * (fit_values(problem).lagrangian_bound - by_lp)
    assert -1e-7 <= excess <= 0.02 * abs(unpriced - by_lp)


@pytest.mark.parametrize("sense", ["max", "min"])
def test_a_price_is_what_one_more_unit_adds_to_the_lagrangian_bound(sense):
    class Stretched(Machines):
        more = 0.0

        def part_transitions(self, *arguments):
            return [(p, s, sign(self) * r) for p, s, r in super().part_transitions(*arguments)]

        def limits(self, t, signal):
            return {"crews": 1.1 + self.more * (t == 3)}

    problem = Stretched(12, horizon=9)
    problem.sense = sense
    fitted = fit(problem, 0)
    price, rows = fitted.values.prices.by_period["crews"][3], fitted.values.prices.to_rows()
    problem.more = 1e-4
    slope = (fit_values(problem).lagrangian_bound - fitted.values.lagrangian_bound) / 1e-4
    assert sign(problem) * price > 1
    assert slope == pytest.approx(price, rel=1e-4)
    assert rows[3] == {"t": 3, "signal": None, "probability": 1, "limit": "crews", "price": price}
    assert f"Lagrangian bound is {fitted.values.lagrangian_bound:.6g}" in str(fitted)
    assert f"{price:.3g}" in str(fitted)


def test_allowing_for_the_other_parts_gives_a_better_policy():
    problem = Machines(6, 1, horizon=15)
    fitted = fit(problem, 0)
    alone = GreedyPolicy(problem, PartValues(problem, fitted.values.prices.table))
    better, plain = (problem.own_rollout(p, fitted.penalty) for p in (fitted.policy, alone))
    questions = [(0, s.start, s, None) for s in (Scenario.draw(problem, 1, n) for n in range(2000))]
    assert Estimate.of([better(*asked) - plain(*asked) for asked in questions]).low > 0


@pytest.mark.parametrize("seed", range(5))
def test_compiled_rollouts_equal_plain_play(seed):
    problem, rng = RandomParts(seed, horizon=5), np.random.default_rng(seed)
    policy = fit(problem, 0).policy
    one, other = (ValuePenalty(problem, poor_values(problem, n)) for n in (1, 2))
    for penalty in (Penalty(), one, 0.7 * one - 0.4 * other):
        compiled, plain = problem.own_rollout(policy, penalty), Player(problem, policy, penalty)
        for index in range(6):
            question = (*any_root(problem, rng), Scenario.draw(problem, 3, index), rng)
            assert compiled(*question) == pytest.approx(plain(*question))
    assert problem.own_rollout(lambda t, state, rng: (0, 0, 0), one) is None


def test_saved_values_come_back_and_fit_no_other_problem(tmp_path):
    problem, path = RandomParts(1), tmp_path / "values.json"
    values = fit_values(problem, seed=0)
    values.save(path)
    loaded = load_values(again := RandomParts(1), path)
    assert loaded.content() == values.content()
    assert fit(again, 0, values=loaded).certify(5) == fit(problem, 0, values=values).certify(5)
    with pytest.raises(InputError, match="another problem"):
        load_values(RandomParts(11), path)
    document = json.loads(path.read_text())
    document["content"]["prices"].pop()
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="damaged"):
        load_values(problem, path)


def test_ctrl_c_hands_back_the_prices_found_so_far(monkeypatch):
    def press(*arguments):
        raise KeyboardInterrupt

    whole = fit_values(Machines(8), seed=0)
    monkeypatch.setattr(guide, "_beside_others", press)
    with pytest.raises(Interrupted) as stop:
        fit_values(Machines(8), seed=0)
    assert stop.value.partial.lagrangian_bound == whole.lagrangian_bound


def test_candidates_hold_the_best_action_and_reach_every_one():
    problem, rng = Machines(4, 2), np.random.default_rng(0)
    policy, exact, state = fit(problem, 0).policy, solve_exact(problem), ((4, 3, 3, 2), None)
    actions = list(problem.actions(1, state))
    best = max(actions, key=lambda action: exact.action_value(1, state, action))
    draws = [problem.own_candidates(1, state, policy, rng) for _ in range(50)]
    assert all(best in draw and len(draw) < len(actions) for draw in draws)
    assert set().union(*draws) == set(actions)
    blind = [problem.own_candidates(1, state, lambda *_: actions[0], rng) for _ in range(50)]
    assert set().union(*blind) == set(actions)


def test_the_planner_decides_in_a_state_that_the_start_does_not_lead_to():
    problem, state = Machines(3, horizon=8), ((0, 4, 1), None)
    decision = Planner.fit(problem, 0).plan(0, state, iterations=60)
    assert decision.action == ("run", "repair", "run")
    assert decision.value == pytest.approx(solve_exact(problem).state_value(0, state), rel=0.03)
    assert problem.own_advice(state, decision.action) == "Part 1: repair. Parts 0, 2: run."


def test_workers_and_a_checkpoint_change_no_number(tmp_path):
    fitted = fit(RandomParts(2), 0)
    proof = fitted.certify(6)
    assert fitted.certify(6, workers=2, checkpoint=tmp_path / "run.json") == proof
    assert fit(RandomParts(2), 0).certify(6, checkpoint=tmp_path / "run.json") == proof
