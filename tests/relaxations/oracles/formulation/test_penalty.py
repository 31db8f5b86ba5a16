import pyomo.environ as pyo
import pytest

from relaxations import (
    ModelError,
    Penalty,
    Scenario,
    SolverOptions,
    ValuePenalty,
    solve_exact,
    tune_penalty,
)
from relaxations.judges.check import check_problem
from relaxations.oracles.formulation.oracle import PyomoOracle
from relaxations.oracles.formulation.penalty import LinearPenalty
from tests.problems import Stock, Unlisted, all_scenarios, brute_hindsight, exact_bound, replay
from tests.relaxations.oracles.formulation.stock import (
    build,
    demand,
    edited,
    on_held,
    oracle_of,
    order,
)

PROBLEM = Stock()


def total_charge(penalty, policy, scenario):
    charge, state, total = penalty.on(scenario), 0, 0.0
    for t, outcome in enumerate(scenario.outcomes):
        action = policy(t, state, scenario)
        total += charge(t, state, action, outcome)
        state, _ = PROBLEM.step(t, state, action, outcome)
    return total


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_a_real_policy_pays_nothing_on_average_and_a_peeking_one_does(lag):
    def mean_charge(policy):
        pairs = all_scenarios(PROBLEM)
        return sum(p * total_charge(on_held(lag), policy, s) for s, p in pairs)

    assert mean_charge(lambda t, s, _: 3 * (s == 0)) == pytest.approx(0, abs=1e-12)
    assert mean_charge(lambda t, s, w: min(w.outcomes[min(t + lag, 2)], 3 - s)) > 0.1
    assert check_problem(PROBLEM, on_held(lag), seed=0, steps=10).ok


def test_the_model_charges_what_the_step_function_does():
    penalty = 2.5 * on_held() + 1.5 * on_held(1) - on_held(2)
    oracle = oracle_of(penalty)
    for scenario, _ in all_scenarios(PROBLEM):
        solution, charge = oracle.solve(0, 0, scenario), penalty.on(scenario)
        assert solution.value == pytest.approx(brute_hindsight(PROBLEM, 0, 0, scenario, charge))
        assert solution.value == pytest.approx(
            replay(PROBLEM, 0, 0, scenario, solution.actions, charge)
        )


def test_variables_may_come_as_a_slice_or_an_indexed_component():
    def in_pairs(model, t, state, scenario):
        model.pair = pyo.Expression(
            list(model.held), [0, 1], rule=lambda m, u, k: m.order[u] if k else m.held[u]
        )

    scenario = Scenario((2, 0, 1))
    for variable in (lambda m, t: m.pair[t, :], lambda m, t: pyo.Reference(m.pair[t, :])):
        penalty = LinearPenalty(
            PROBLEM, variable, lambda t, s, a: (s + a, a), lambda u, d: (3 * d, d * d)
        )
        solution = oracle_of(penalty, build=edited(in_pairs)).solve(0, 0, scenario)
        known = brute_hindsight(PROBLEM, 0, 0, scenario, penalty.on(scenario))
        assert solution.value == pytest.approx(known)


def test_a_lagged_term_is_the_variable_times_the_later_surprise():
    charge = on_held(lag=2).on(Scenario((1, 1, 0)))
    assert charge(0, 1, 2, 1) == 3 * (0 - 1)
    assert charge(1, 1, 2, 1) == 0


def test_coefficients_fitted_on_pilot_scenarios_tighten_the_exact_bound():
    def make_oracle(problem, penalty):
        return PyomoOracle(problem, build, order, penalty)

    tuning = tune_penalty(PROBLEM, on_held(), paths=20, seed=0, oracle=make_oracle)
    bound = exact_bound(oracle_of(tuning.penalty))
    assert solve_exact(PROBLEM).value <= bound < exact_bound(oracle_of())


@pytest.mark.parametrize("relax", [False, True])
@pytest.mark.parametrize(
    ("variable", "quantity"),
    [
        (lambda m, t: m.sales[t], lambda t, s, a: min(s + a, 1)),
        (lambda m, t: m.sales[t], lambda t, s, a: s + a),
        (lambda m, t: m.sales[t], lambda t, s, a: 0),
        (lambda m, t: m.closing[t], lambda t, s, a: max(s + a - 1, 0)),
        (lambda m, t: m.closing[t], lambda t, s, a: s),
        (lambda m, t: m.order[min(t + 1, 2)], lambda t, s, a: a),
    ],
)
def test_a_term_on_what_the_outcome_settles_is_caught(variable, quantity, relax):
    penalty = LinearPenalty(PROBLEM, variable, quantity, demand)
    with pytest.raises(ModelError, match="sales and closing stock"):
        oracle_of(penalty, solver=SolverOptions(relax=relax))


def test_closing_stock_is_caught_when_declared_as_the_next_opening_stock():
    with pytest.raises(ModelError, match="sales and closing stock"):
        LinearPenalty(PROBLEM, lambda m, t: m.closing[t - 1], lambda t, s, a: s, demand, lag=-1)


def test_a_fault_that_only_a_rare_scenario_shows_is_caught_there():
    def add_level(model, t, state, scenario):
        model.level = {u: model.held[u] + int(scenario.outcomes[u] > 2) for u in model.held}

    penalty = LinearPenalty(PROBLEM, lambda m, t: m.level[t], lambda t, s, a: s + a, demand)
    oracle = oracle_of(penalty, build=edited(add_level))
    with pytest.raises(ModelError, match="variable at t=1"):
        oracle.solve(0, 0, Scenario((1, 3, 1)))


def test_a_variable_that_the_model_leaves_free_but_real_paths_settle_is_accepted():
    setups = LinearPenalty(PROBLEM, lambda m, t: m.setup[t], lambda t, s, a: a > 0, demand)
    oracle, scenario = oracle_of(9 * setups), Scenario((0, 0, 0))
    known = brute_hindsight(PROBLEM, 0, 0, scenario, oracle.penalty.on(scenario))
    assert oracle.solve(0, 0, scenario).value > known


class Doubled(LinearPenalty):
    def on(self, scenario):
        return (2 * on_held()).on(scenario)


@pytest.mark.parametrize(
    "other",
    [
        lambda t, state, action, outcome: outcome - 1,
        ValuePenalty(PROBLEM, lambda t, state: state),
        on_held() + Penalty(lambda t, state, action, outcome: outcome - 1),
        Doubled(PROBLEM, order, lambda t, s, a: a, demand),
    ],
)
def test_any_other_penalty_is_refused(other):
    with pytest.raises(ModelError, match="Write it as a LinearPenalty"):
        oracle_of(other)


def test_a_mean_is_needed_where_outcomes_are_not_listed():
    with pytest.raises(ModelError, match="mean="):
        LinearPenalty(Unlisted(PROBLEM), order, lambda t, s, a: a, demand)


def test_lists_of_unequal_length_are_refused():
    penalty = LinearPenalty(PROBLEM, order, lambda t, s, a: a, lambda u, d: [d, d * d])
    with pytest.raises(ModelError, match="same length"):
        oracle_of(penalty).solve(0, 0, Scenario((1, 1, 1)))
