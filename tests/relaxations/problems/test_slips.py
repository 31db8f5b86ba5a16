"""A slip gets the toolkit's own error, with the cure."""

import numpy as np
import pytest

from pdmcts import Planner
from relaxations import (
    FlowOracle,
    InputError,
    ModelError,
    PyomoOracle,
    RollingHorizonPolicy,
    Scenario,
    bound_actions,
    certify,
    estimate_bound,
    evaluate_policy,
    fit,
    fit_values,
    gap_by_period,
    solve_exact,
)
from tests.relaxations.forms.stages.files import document, load, node
from tests.relaxations.shops import CoupledShop, MarkovShop, PlainShop, StageShop

RNG = np.random.default_rng(0)
ASKS = {
    "values": lambda fitted, t, state: fitted.values(t, state),
    "policy": lambda fitted, t, state: fitted.policy(t, state, RNG),
    "certify": lambda fitted, t, state: fitted.certify(2, t=t, state=state),
    "plan": lambda f, t, state: Planner(f.oracle.problem, f.oracle, f.policy).plan(t, state, 2),
    "decision": lambda fitted, t, state: fitted.oracle.problem.decision(t, state, {"bought": 1}),
}


@pytest.fixture(scope="module")
def stages():
    return fit(StageShop(), 1)


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    nodes = {
        "a": node({"b": 0.5, "c": 0.5}, (1.0, 1, 1)),
        "b": node({}, (1.0, 6, 1)),
        "c": node({}, (1.0, 2, 3)),
    }
    return fit(load(document(nodes=nodes), tmp_path_factory.mktemp("graph")), 1)


@pytest.mark.parametrize("ask", ASKS)
def test_a_state_without_seen_is_told_to_give_it(stages, graph, ask):
    with pytest.raises(InputError, match="seen="):
        ASKS[ask](stages, 1, stages.oracle.problem.state({"stock": 1}))
    with pytest.raises(InputError, match="seen="):
        ASKS[ask](graph, 1, graph.oracle.problem.state({"stock": 1}, node="b"))


@pytest.mark.parametrize("ask", ASKS)
@pytest.mark.parametrize("given", [{}, {"node": "a"}, {"node": "z"}])
def test_a_state_without_a_node_of_its_period_is_told_the_nodes(graph, ask, given):
    state = graph.oracle.problem.state({"stock": 1}, {"price": 6, "demand": 1}, **given)
    with pytest.raises(InputError, match=r"node=.*'b', 'c'"):
        ASKS[ask](graph, 1, state)


@pytest.mark.parametrize("ask", ASKS)
def test_a_bare_number_as_a_state_is_told_how_to_make_one(stages, ask):
    with pytest.raises(InputError, match=r"problem\.state\("):
        ASKS[ask](stages, 1, 3)


@pytest.mark.parametrize("before", [3, [3]])
def test_carried_values_without_their_names_are_told_the_names(before):
    with pytest.raises(InputError, match="stock"):
        StageShop().state(before, seen=1)


@pytest.mark.parametrize("ask", ASKS)
def test_a_period_before_the_first_is_refused(stages, ask):
    with pytest.raises(InputError, match="The time t"):
        ASKS[ask](stages, -1, stages.oracle.problem.state(seen=1))


@pytest.mark.parametrize("policy", [lambda state: 0, lambda t, state: 0, lambda t, s, rng, x: 0])
@pytest.mark.parametrize(
    "use",
    [
        lambda shop, policy: evaluate_policy(shop, policy, 2),
        lambda shop, policy: certify(FlowOracle(shop), policy, 2),
        lambda shop, policy: gap_by_period(FlowOracle(shop), policy, 2),
        lambda shop, policy: bound_actions(FlowOracle(shop), policy, 2, state=0),
        lambda shop, policy: fit_values(shop, policy),
        lambda shop, policy: Planner(shop, None, policy),
        lambda shop, policy: StageShop().episodes(policy, 2),
    ],
)
def test_a_policy_with_the_wrong_arguments_is_told_the_right_ones(use, policy):
    with pytest.raises(InputError, match=r"policy\(t, state, rng\)"):
        use(PlainShop(), policy)


@pytest.mark.parametrize(
    "use",
    [
        lambda solver: fit(PlainShop(), solver=solver),
        lambda solver: FlowOracle(PlainShop(), solver=solver),
        lambda solver: StageShop().oracle(solver=solver),
        lambda solver: PyomoOracle(PlainShop(), print, print, solver=solver),
    ],
)
def test_a_solvers_name_is_told_what_solver_takes(use):
    with pytest.raises(InputError, match=r"SolverOptions.*HiGHS"):
        use("gurobi")


@pytest.mark.parametrize("paths", [[Scenario((0, 1, 3, 0), 0)], np.zeros((5, 4))])
def test_scenarios_given_as_paths_are_told_how_to_solve_one(paths):
    oracle = FlowOracle(shop := PlainShop())
    for use in (
        lambda: estimate_bound(oracle, paths),
        lambda: evaluate_policy(shop, RollingHorizonPolicy(oracle), paths),
        lambda: certify(oracle, RollingHorizonPolicy(oracle), paths),
    ):
        with pytest.raises(InputError, match=r"oracle\.solve"):
            use()


def test_an_action_that_is_not_on_offer_names_the_rule_that_it_breaks():
    shop = CoupledShop()
    shop.van = 3
    with pytest.raises(ModelError, match="van"):
        evaluate_policy(shop, lambda t, state, rng: (2, 2), 2, 1)
    with pytest.raises(ModelError, match="balance"):
        evaluate_policy(StageShop(), lambda t, state, rng: {"bought": 0, "short": 0}, 9, 1)
    with pytest.raises(ModelError, match="bought = 5 is outside its bounds"):
        evaluate_policy(StageShop(), lambda t, state, rng: {"bought": 5}, 2, 1)


@pytest.mark.parametrize("two", [2.0, np.array(2), np.float32(2)])
@pytest.mark.parametrize(
    ("form", "action"),
    [
        (PlainShop, lambda n: n),
        (MarkovShop, lambda n: n),
        (CoupledShop, lambda n: (n, 1)),
        (StageShop, lambda n: {"bought": n}),
    ],
)
def test_a_whole_number_of_any_type_is_that_action(form, action, two):
    def value(number):
        found = evaluate_policy(form(), lambda t, state, rng: action(number), 4, 1, guard=False)
        return found.samples.tolist()

    assert value(two) == value(2)


@pytest.mark.parametrize("form", [PlainShop, MarkovShop])
@pytest.mark.parametrize("two", [2.0, np.array(2)])
def test_oracles_and_exact_values_take_such_an_action_and_refuse_a_fraction(form, two):
    shop = form()
    oracle, exact, scenario = FlowOracle(shop), solve_exact(shop), Scenario.draw(shop, 1, 0)
    assert oracle.bounds(0, 0, [two], scenario) == oracle.bounds(0, 0, [2], scenario)
    assert exact.action_value(0, 0, two) == exact.action_value(0, 0, 2)
    with pytest.raises(InputError, match="not on offer"):
        exact.action_value(0, 0, 1.5)
