import itertools

import numpy as np
import pytest

from models.inventory import Inventory, Item, ItemValues
from models.inventory.command import InventoryCommand
from models.inventory.orders import Orders
from relaxations import (
    GreedyPolicy,
    InputError,
    Penalty,
    Scenario,
    SolverOptions,
    ValuePenalty,
    estimate_bound,
    fit,
    fit_values,
    load_values,
    solve_exact,
)
from relaxations.judges.check import check_problem
from tests.problems import Listed, all_scenarios, brute_hindsight, brute_value, exact_bound

ITEMS = [
    Item(demand=(0.6, 1.4, 1.0), setup=3, holding=1, shortage=9, most=2, shelf=3),
    Item(demand=0.6, setup=2, holding=0.5, shortage=7, most=1, shelf=2, stock=1),
]
TINY = Inventory(ITEMS, horizon=3, capacity=2)
SHORT = Inventory([ITEMS[1], Item(demand=1, setup=3, holding=1, shortage=9, most=2, shelf=3)], 2, 2)


def test_a_step_pays_for_set_ups_leftovers_and_lost_demand():
    assert TINY.step(0, (1, 0), (2, 0), (1, 1)) == ((2, 0), 3 + 2 * 1 + 7)


@pytest.mark.parametrize(("room", "capacity"), [((2, 0, 3), 4), ((1, 1), 5), ((4,), 2)])
def test_orders_are_exactly_those_that_fit(room, capacity):
    grid = list(itertools.product(range(-1, 6), repeat=len(room)))
    fits = [o for o in grid if sum(o) <= capacity and min(o) >= 0 and (np.array(o) <= room).all()]
    orders = Orders(room, capacity)
    assert list(orders) == fits
    assert [o for o in grid if o in orders] == fits
    assert orders[-1] == fits[-1]


def test_very_many_orders_are_indexed_without_listing():
    problem = Inventory(60)
    orders = problem.actions(0, (0,) * 60)
    assert orders[10**30] in orders
    assert orders[10**30] < orders[10**30 + 1]


def test_the_model_keeps_the_contract():
    assert check_problem(TINY, fit(TINY, 0).penalty, seed=0, steps=100).ok
    drawn = np.array([Scenario.draw(TINY, 0, n).outcomes for n in range(2000)])
    means = [[0.6, 0.6], [1.4, 0.6], [1.0, 0.6]]
    assert (abs(drawn.mean(axis=0) - means) < 4 * drawn.std(axis=0) / 2000**0.5).all()


@pytest.mark.parametrize("scale", [0, 1])
def test_the_milp_equals_enumeration_on_every_scenario(scale):
    values = fit_values(SHORT, seed=0)
    oracle = SHORT.own_oracle(scale * SHORT.own_penalty(values), SolverOptions())
    generic = scale * ValuePenalty(Listed(SHORT), values)
    for scenario, _ in all_scenarios(SHORT):
        known = brute_hindsight(SHORT, 0, scenario.start, scenario, generic.on(scenario))
        assert oracle.solve(0, scenario.start, scenario).value == pytest.approx(known)


def test_bounds_from_any_state_equal_enumeration():
    oracle = fit(TINY, 0).oracle
    for index, (t, state) in enumerate([(0, (0, 1)), (0, (2, 0)), (1, (3, 2)), (2, (1, 1))]):
        scenario, actions = Scenario.draw(TINY, 0, index), list(TINY.actions(t, state))
        charge = oracle.penalty.on(scenario)
        known = [brute_hindsight(TINY, t, state, scenario, charge, a) for a in actions]
        assert oracle.bounds(t, state, actions, scenario) == pytest.approx(known)
    assert oracle.check(6, seed=0) == []


def test_relaxation_hindsight_penalised_bound_optimum_and_policy_come_in_that_order():
    fitted = fit(SHORT, 0)
    relaxed = exact_bound(SHORT.own_oracle(Penalty(), SolverOptions(relax=True)))
    hindsight = exact_bound(SHORT.own_oracle(Penalty(), SolverOptions()))
    penalised, optimum = exact_bound(fitted.oracle), solve_exact(SHORT).value
    assert relaxed + 0.01 < hindsight
    assert hindsight + 0.01 < penalised <= optimum + 1e-9
    assert optimum <= brute_value(SHORT, 0, (1, 0), fitted.policy) + 1e-9


def test_with_capacity_to_spare_the_values_are_optimal_and_close_the_gap_on_every_path():
    roomy = Inventory(ITEMS, horizon=3, capacity=5)
    fitted, optimum = fit(roomy, 0), solve_exact(roomy).value
    assert fitted.values.expected_start() == pytest.approx(optimum)
    assert estimate_bound(fitted.oracle, 10, 0).samples == pytest.approx(optimum)


def test_any_tables_have_the_expectation_and_greedy_action_of_enumeration():
    values = ItemValues(TINY, np.random.default_rng(0).normal(0, 9, (3, 2, 4)))
    listed = GreedyPolicy(Listed(TINY), values)
    for t, *state in np.ndindex(3, 4, 3):
        action = values.greedy(t, state := tuple(state))
        steps = [(TINY.step(t, state, action, o), p) for o, p in TINY.outcomes(t)]
        mean = sum(p * (cost + values(t + 1, after)) for (after, cost), p in steps)
        assert values.expected(t, state, action) == pytest.approx(mean)
        assert action == listed(t, state)


def test_the_default_penalty_removes_a_third_of_the_distance_to_the_policy():
    problem = Inventory()
    fitted = fit(problem, 0)
    proof = fitted.certify(30)
    hindsight = estimate_bound(problem.own_oracle(Penalty(), SolverOptions()), 30, 0)
    assert proof.bound.low - hindsight.high > (proof.policy.high - hindsight.low) / 3
    assert proof.gap.low > 0


def test_a_large_model_is_checked_against_a_simulator_that_differs():
    class Dearer(Inventory):
        def step(self, t, state, action, outcome):
            left, cost = super().step(t, state, action, outcome)
            return left, cost + 1

    (finding,) = Dearer(5, 5).own_oracle(Penalty(), SolverOptions()).check(1, seed=0)
    assert finding.kind == "model too loose"


def test_only_a_large_model_with_no_choice_of_solver_is_relaxed():
    assert Inventory().own_oracle(Penalty(), SolverOptions()).solver.relax
    assert not Inventory().own_oracle(Penalty(), SolverOptions(relax=False)).solver.relax
    assert not TINY.own_oracle(Penalty(), SolverOptions()).solver.relax


def test_candidates_are_few_and_legal_and_reach_every_order():
    policy, rng = GreedyPolicy(TINY, fit_values(TINY, seed=0)), np.random.default_rng(0)
    draws = [TINY.own_candidates(0, (2, 0), policy, rng) for _ in range(600)]
    assert all(draw[0] == policy(0, (2, 0)) and len(draw) <= 4 for draw in draws)
    assert set(itertools.chain(*draws)) == set(TINY.actions(0, (2, 0)))


def test_saved_values_come_back_for_the_same_problem_only(tmp_path):
    values = fit_values(TINY, seed=0)
    values.save(tmp_path / "v.json")
    again = load_values(Inventory(ITEMS, horizon=3, capacity=2), tmp_path / "v.json")
    assert np.array_equal(again.tables, values.tables)
    with pytest.raises(InputError, match="another problem"):
        load_values(Inventory(ITEMS, horizon=3, capacity=3), tmp_path / "v.json")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Inventory(0), "items"),
        (lambda: Inventory(["bolt"]), "items"),
        (lambda: Inventory(capacity=0), "capacity"),
        (lambda: Inventory(ITEMS, horizon=4), "one for each period"),
        (lambda: Item(demand=9, setup=1, holding=1, shortage=1), "demand"),
        (lambda: Item(demand=1, setup=-1, holding=1, shortage=1), "setup"),
        (lambda: ItemValues(TINY, [[1.0]]), "shape"),
        (lambda: TINY.own_penalty(lambda t, state: 0.0), "each item"),
        (lambda: InventoryCommand(stock="1,x").state(TINY, 0, None), "--stock"),
        (lambda: InventoryCommand(stock="1,9").state(TINY, 0, None), "shelf"),
        (lambda: InventoryCommand(stock="1").state(TINY, 0, None), "shelf"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_the_command_reads_a_stock_and_words_an_order():
    command = InventoryCommand(items=3, horizon=4, capacity=6, stock="1, 0,2")
    problem = command.build()
    assert command.state(problem, 0, None) == (1, 0, 2)
    advice = command.advise(problem, (1, 0, 2), (0, 4, 1))
    assert advice == "Make 4 of item 1, 1 of item 2, using 5 of a capacity of 6."
