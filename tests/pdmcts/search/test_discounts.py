"""The search under a discount, and without end."""

import pytest

from pdmcts import Planner, Settings, simulate
from relaxations import Endless, Periods, RollingHorizonPolicy, SweepOracle, fit, solve_exact
from tests.horizons import FAR, FORMS, Cyclic, Judge, Wear, first_action
from tests.problems import Coin, within
from tests.relaxations.forms.coupled.parts import Machines
from tests.relaxations.forms.stages.shops import Shop, ShopJudge

TIMES = [(Periods(4, 0.7), 0), (Periods(5, 0.5), 2), (Endless(0.7, cycle=3), FAR - 1)]


@pytest.mark.parametrize(("horizon", "t"), TIMES, ids=repr)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_fitted_planner_finds_the_optimum_in_the_money_of_its_period(horizon, t, form):
    inner = Cyclic(t // 2, horizon)
    best, decision = Judge(inner), Planner.fit(form(inner), 0).plan(t, 0, 60)
    assert best.q_value(t, 0, decision.action) == pytest.approx(best(t, 0))
    assert decision.value == pytest.approx(best(t, 0), abs=0.05)


@pytest.mark.parametrize(("horizon", "t"), [(Periods(6, 0.6), 2), (Endless(0.6), FAR)], ids=repr)
@pytest.mark.parametrize("kind", ["vanilla", "no policy", "no oracle", "paper"])
def test_a_search_without_values_nears_the_optimum(horizon, t, kind):
    problem = Wear(horizon)
    oracle, best = SweepOracle(problem), Judge(problem)
    planner = {
        "vanilla": lambda: Planner(problem, seed=0),
        "no policy": lambda: Planner(problem, oracle, seed=0),
        "no oracle": lambda: Planner(problem, None, first_action(problem), seed=0),
        "paper": lambda: Planner(
            problem, oracle, RollingHorizonPolicy(oracle), settings=Settings.paper(), seed=0
        ),
    }[kind]()
    decision = planner.plan(t, 4, 600)
    assert decision.action == "renew"
    assert decision.value == pytest.approx(best(t, 4), rel=0.15)


def test_a_search_ends_where_no_choice_ever_comes_again():
    class Fated(Coin):
        def actions(self, t, state):
            return [0] if state else [0, 1]

        def step(self, t, state, call, coin):
            return state or 1 + call, float(state)

    decision = Planner.fit(Fated(Endless(0.9)), 0).plan(0, 0, 10)
    assert (decision.action, decision.value) == (1, pytest.approx(18))


@pytest.mark.parametrize("is_fitted", [True, False])
def test_a_search_for_the_average_takes_the_optimal_action(is_fitted):
    problem = Wear(Endless())
    plain = Planner(
        problem, SweepOracle(problem), lambda t, wear, rng: ("run", "renew")[wear > 2], seed=0
    )
    planner = Planner.fit(problem, 0) if is_fitted else plain
    assert [planner.plan(FAR, wear, 150).action for wear in (0, 4)] == ["run", "renew"]


@pytest.mark.parametrize(("horizon", "t"), TIMES[1:], ids=repr)
def test_the_search_of_parts_and_of_stages_is_in_the_money_of_its_period(horizon, t):
    machines, state = Machines(2, horizon=horizon), ((4, 3), None)
    decision, best = Planner.fit(machines, 0).plan(t, state, 100), solve_exact(machines)
    assert best.action_value(t, state, decision.action) == pytest.approx(best.state_value(t, state))
    assert decision.value == pytest.approx(best.state_value(t, state), rel=0.03)
    shop = Shop(1, horizon)
    state = shop.state({"stock": 2}, shop.listed(t)[0][0])
    decision = Planner.fit(shop, 0).plan(t, state, 10)
    assert decision.value == pytest.approx(ShopJudge(shop).at(t, state), rel=0.01)


@pytest.mark.parametrize("horizon", [Periods(6, 0.8), Endless(0.8)], ids=repr)
def test_simulation_shows_what_the_search_adds_to_a_poor_rule(horizon):
    problem = Wear(horizon)
    oracle, rule = SweepOracle(problem, fit(problem, 0).penalty), first_action(problem)
    found = simulate(
        Planner(problem, oracle, rule, settings=Settings(iterations=10), seed=0), 20, 0
    )
    assert found.bound.mean == pytest.approx(Judge(problem).at_start())
    assert within(found.default_policy, Judge(problem, rule).at_start())
    assert found.improvement.mean > 0


@pytest.mark.filterwarnings("ignore:.*has changed since")
def test_a_planner_follows_a_change_of_the_discount():
    planner = Planner.fit(problem := Wear(Endless(0.8)), 0)
    planner.plan(0, 0, 5)
    problem.horizon = Endless(0.3)
    assert planner.plan(0, 0, 200).value == pytest.approx(Judge(problem)(0, 0), rel=0.03)
