import itertools

import numpy as np
import pytest

from models.inventory import Inventory, Item, ItemValues
from models.inventory.command import InventoryCommand
from relaxations import (
    FlowOracle,
    GreedyPolicy,
    InputError,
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


@pytest.mark.parametrize("stock", [(0, 0), (1, 2), (3, 1)])
def test_orders_are_exactly_those_that_fit(stock):
    grid, room = list(itertools.product(range(-1, 5), repeat=2)), np.subtract((3, 2), stock)
    fits = [order for order in grid if sum(order) <= 2 and min(order) >= 0 and all(order <= room)]
    assert list(TINY.actions(0, stock)) == fits
    assert [order for order in grid if order in TINY.actions(0, stock)] == fits


def test_very_many_orders_are_indexed_without_listing():
    problem = Inventory(60, horizon=1)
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
    oracle = FlowOracle(SHORT, scale * ValuePenalty(SHORT, values))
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


def test_relaxation_hindsight_penalised_bound_optimum_and_policy_come_in_that_order():
    fitted = fit(SHORT, 0)
    relaxed = exact_bound(FlowOracle(SHORT, solver=SolverOptions(relax=True)))
    hindsight = exact_bound(FlowOracle(SHORT))
    penalised, optimum = exact_bound(fitted.oracle), solve_exact(SHORT).value
    assert relaxed <= hindsight + 1e-9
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


def test_the_default_instance_has_its_optimum_between_a_bound_and_a_policy_a_few_percent_apart():
    fitted = fit(Inventory(), 0)
    proof = fitted.certify(60)
    assert fitted.values.lagrangian_bound + 5 < proof.bound.low
    assert proof.bound.high < 459.695134 < proof.policy.high
    assert proof.gap.mean < 0.04 * proof.bound.mean


@pytest.mark.parametrize("is_subclass", [False, True])
def test_an_items_own_cost_and_a_huge_shortage_are_honoured(is_subclass):
    class Cheap(Item):
        def cost(self, level, demand):
            return 0.2 * max(level - demand, 0) + 2 * max(demand - level, 0)

    kind = Cheap if is_subclass else Item
    problem = Inventory([kind(demand=2, setup=3, holding=0.5, shortage=1e9, most=3, shelf=4)], 4, 4)
    optimum = brute_value(problem, 0, (0,))
    assert fit(problem, 1).certify(10).bound.samples == pytest.approx(optimum)


def test_a_changed_capacity_is_followed_by_the_next_fit():
    problem = Inventory(ITEMS, horizon=3, capacity=5)
    fit(problem, 0).certify(2)
    problem.capacity = 2
    assert fit(problem, 0).certify(5) == fit(TINY, 0).certify(5)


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
        (lambda: TINY.actions(0, (0.5, 0)), "no stock"),
        (lambda: fit(TINY, 0).oracle.solve(0, (0, 0), Scenario([(0, 2)] * 3)), "most"),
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
