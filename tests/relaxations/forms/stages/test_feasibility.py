"""Hard limits: carried values that lead nowhere are kept out, and a hopeless model says why."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pdmcts import Planner
from relaxations import Endless, Scenario, SolverError, StageProblem, fit, fit_values, load_values
from tests.relaxations.forms.stages.problems import (
    exact_bound,
    exact_value,
    extensive_optimum,
    solved,
)
from tests.relaxations.forms.stages.remembering import Lagged, process_optimum


class Clearance(StageProblem):
    """All must go by the end, and only so much can be moved in a period."""

    horizon, sense, carried, prices, domain = 3, "min", {"stock": 12}, (6, 5, 4), pyo.Reals

    def noise(self, t):
        return [(7, 0.999), (4, 0.001)] if t else [(7, 1.0)]

    def stage(self, model, t, before, seen):
        model.stock = pyo.Var(bounds=(0, 0 if t == self.horizon - 1 else None))
        model.moved = pyo.Var(domain=self.domain, bounds=(0, seen))
        model.balance = pyo.Constraint(expr=model.stock == before["stock"] - model.moved)
        model.cost = pyo.Objective(expr=self.prices[t % 3] * model.moved)


class Tanks(StageProblem):
    """Two tanks share a pump, with random draws that must be met and a target at the end."""

    horizon = 4

    def __init__(self, seed, sense, unit=1.0):
        rng = np.random.default_rng(seed)
        self.sense, self.unit, self.carried = sense, unit, {"level": [5 * unit, 5 * unit]}
        self.prices, self.leak = rng.uniform(-1, 4, (4, 2)).tolist(), rng.uniform(0.8, 1)
        self.draws = [rng.uniform(0, 2, (2, 2)).tolist() for _ in range(4)]

    def noise(self, t):
        return list(zip(map(tuple, self.draws[t]), (0.9, 0.1), strict=True))

    def stage(self, model, t, before, seen):
        model.level = pyo.Var([0, 1], bounds=((3 if t == 3 else 0) * self.unit, 8 * self.unit))
        model.pumped, model.rows = pyo.Var([0, 1], bounds=(0, None)), pyo.ConstraintList()
        for i in (0, 1):
            left = self.leak * before["level"][i] - seen[i] * self.unit
            model.rows.add(model.level[i] == left + model.pumped[i] * self.unit)
        model.rows.add(model.pumped[0] + 1.3 * model.pumped[1] <= 4)
        cost = sum(price * model.pumped[i] for i, price in enumerate(self.prices[t]))
        model.cost = pyo.Objective(
            expr=cost if self.sense == "min" else -cost, sense=self.sense + "imize"
        )


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1), (2, 1e8), (3, 1e-6)])
def test_with_hard_limits_bound_and_policy_meet_at_the_extensive_forms_optimum(seed, unit, sense):
    problem, best = Tanks(seed, sense, unit), extensive_optimum(Tanks(seed, sense))
    fitted = fit(problem, seed=1)
    assert any(len(cuts.feasibility) for cuts in fitted.values.to_go.cuts.values())
    assert exact_value(problem, fitted.policy) == pytest.approx(best)
    assert exact_bound(fitted.oracle) == pytest.approx(best)


@pytest.mark.filterwarnings("ignore:At t=.* is far from")
@pytest.mark.parametrize("seed", range(3))
def test_after_one_pass_the_policy_meets_no_dead_end_and_the_bound_is_valid(seed):
    problem = Tanks(seed, "min")
    fitted = fit(problem, 1, values=fit_values(problem, seed=1, rounds=1))
    best = extensive_optimum(problem)
    assert exact_bound(fitted.oracle) - 1e-7 <= best <= exact_value(problem, fitted.policy) + 1e-7


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_the_policy_allows_for_a_rare_outcome_at_any_depth_and_after_saving(
    domain, depth, tmp_path
):
    (problem := Clearance()).domain = domain
    fit_values(problem, seed=1).save(tmp_path / "cuts.json")
    policy = load_values(problem, tmp_path / "cuts.json").policy(depth)
    assert policy(0, problem.state(seen=7))["moved"] == pytest.approx(4)
    assert exact_value(problem, policy) == pytest.approx(extensive_optimum(problem))


def test_the_written_inner_problem_has_the_feasibility_cuts():
    oracle = fit(problem := Clearance(), seed=1).oracle
    scenario = Scenario.draw(problem, 1, 0)
    value = oracle.solve(0, scenario.start, scenario).value
    assert solved(oracle.model(0, scenario.start, scenario)) == pytest.approx(value)
    assert value == pytest.approx(extensive_optimum(problem))


def test_the_search_tries_no_action_that_leads_nowhere():
    fitted = fit(problem := Clearance(), seed=1)
    planner = Planner(problem, fitted.oracle, fitted.policy, seed=1)
    decision = planner.plan(0, problem.state(seen=7), iterations=60)
    assert min(one.action["moved"] for one in decision.actions) == pytest.approx(4)


@pytest.mark.parametrize(("horizon", "said"), [(3, "its own cuts"), (7, "carry its memory")])
def test_hard_limits_hold_under_a_process(horizon, said):
    problem = Clearance()
    problem.horizon, problem.noise, problem.carried = (
        horizon,
        Lagged((0.3, 2.1, 7.7)),
        {"stock": 15},
    )
    fitted = fit(problem, 1, values=fit_values(problem, seed=1, rounds=30))
    assert said in str(fitted)
    proof = fitted.certify(10)
    assert proof.gap.mean <= 0.01 * proof.bound.mean
    if horizon == 3:
        assert fitted.values.bound == pytest.approx(process_optimum(problem))


class Shelf(StageProblem):
    """At most 3 can be made a period, and every other period may take 5."""

    horizon, sense, carried = Endless(0.5, cycle=2), "min", {"stock": 0}

    def noise(self, t):
        return [(5, 0.5), (0, 0.5)] if t % 2 else [(0, 1.0)]

    def stage(self, model, t, before, seen):
        model.stock, model.made = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 3))
        model.balance = pyo.Constraint(expr=model.stock == before["stock"] + model.made - seen)
        model.cost = pyo.Objective(expr=model.stock)


def test_an_endless_problem_keeps_the_stock_that_it_may_need():
    # It holds 2 after each even period, and after an odd one that took nothing.
    assert fit(Shelf(), seed=1).values.bound == pytest.approx((2 + 0.5 * 1) / (1 - 0.25))


def test_a_model_that_no_policy_can_satisfy_names_periods_noise_and_constraints():
    (problem := Clearance()).carried = {"stock": 16}
    with pytest.raises(SolverError, match=r"no policy can satisfy it from \{'stock': 16") as error:
        fit(problem, seed=1)
    last = "period 2, with the noise 4: balance, the bounds of stock, the bounds of moved"
    assert all(
        part in str(error.value) for part in (last, "period 1, with the noise 4", "period 0")
    )


def test_a_period_that_no_carried_values_can_satisfy_is_named_alone():
    class Contradicted(Clearance):
        def stage(self, model, t, before, seen):
            super().stage(model, t, before, seen)
            model.quota = pyo.Constraint(expr=model.moved >= 5 * (t == 1))

    with pytest.raises(
        SolverError, match=r"In period 1, with the noise 4: quota, the bounds of moved\. L"
    ):
        fit(Contradicted(), seed=1)
