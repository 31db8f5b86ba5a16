"""Costs from 1e-10 to 1e12 and row coefficients from 1e-10 to 1e9, against enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csc_array

from models.inventory import Inventory, Item
from relaxations import (
    FlowOracle,
    Network,
    Problem,
    PyomoOracle,
    Scenario,
    SideRows,
    SolverError,
    SolverOptions,
    SweepOracle,
    fit,
    solve_exact,
)
from relaxations.solver import branching
from relaxations.solver.duality import dual_bound
from relaxations.solver.program import Program
from relaxations.solver.solving import Solver
from tests.problems import brute_hindsight

SEEDS = range(60)
PERIODS, CHOICES = 4, 3
FUTURE = Scenario((0,) * PERIODS, 0, seed=0)


def mixed(rng, shape, least, most):
    """Ordinary numbers: as they are, in one odd unit, each in its own, or some of them extreme."""
    powers = [
        0,
        rng.integers(least, most),
        rng.integers(least, most, shape),
        (rng.random(shape) < rng.random()) * rng.choice([least, 8, most - 1]),
    ]
    return rng.uniform(1, 10, shape) * 10.0 ** powers[rng.integers(4)]


class Menu(Problem):
    """One choice a period. Each uses up some budgets, which `rows` may hold it to."""

    horizon = PERIODS

    def __init__(self, seed, rows=0, cost=None):
        rng = np.random.default_rng(seed)
        self.sense, self.way = ("max", 1) if seed % 2 else ("min", -1)
        shape = PERIODS, CHOICES
        self.reward = mixed(rng, shape, -10, 12) * rng.choice([-1, -1, 1], shape) * self.way
        if cost:
            self.reward = -self.way * np.where(rng.random(shape) < 0.7, cost, 0) + rng.random(shape)
        self.usage = np.array([mixed(rng, shape, -10, 9) for _ in range(rows)]).reshape(-1, *shape)
        self.usage *= rng.choice([-1, 0, 1, 1], self.usage.shape)
        used = self.usage[:, range(PERIODS), rng.integers(CHOICES, size=PERIODS)]
        self.budget = used.sum(axis=1) + 1e-3 * abs(used).sum(axis=1)

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return range(CHOICES)

    def sample(self, t, rng):
        return 0

    def step(self, t, state, action, outcome):
        return action, self.reward[t, action]

    def best(self):
        """The optimum, and how near to it is near enough."""
        plans = [
            self.reward[range(PERIODS), plan]
            for plan in itertools.product(range(CHOICES), repeat=PERIODS)
            if (self.usage[:, range(PERIODS), plan].sum(axis=1) <= self.budget).all()
        ]
        best = max(plans, key=lambda rewards: self.way * math.fsum(rewards))
        return math.fsum(best), 2e-6 * abs(math.fsum(best)) + 1e-13 * abs(best).sum()


class NetworkedMenu(Menu):
    integer = True

    def own_networks(self, penalty):
        return self

    def network(self, t, state, scenario):
        tail, matrix = np.repeat(range(PERIODS), CHOICES), self.usage.reshape(-1, PERIODS * CHOICES)
        return Network(
            nodes=PERIODS + 1,
            tail=tail,
            head=tail + 1,
            reward=self.reward.ravel(),
            sources=[0],
            sense=self.sense,
            rows=SideRows(matrix, -np.inf, self.budget),
            integer=self.integer,
        )


class SharedMenu(NetworkedMenu):
    integer = False


def in_pyomo(menu, relax=False):
    def build(t, state, scenario):
        model = pyo.ConcreteModel()
        model.pick = pyo.Var(range(PERIODS), range(CHOICES), domain=pyo.Binary)
        model.used, model.rows = pyo.Var(range(len(menu.budget))), pyo.ConstraintList()
        for u in range(PERIODS):
            model.rows.add(sum(model.pick[u, :]) == 1)
        for row, usage in enumerate(menu.usage):
            model.rows.add(model.used[row] == sum(usage[k] * model.pick[k] for k in model.pick))
            model.rows.add(model.used[row] <= menu.budget[row])
        total = sum(menu.reward[k] * model.pick[k] for k in model.pick)
        model.total = pyo.Objective(expr=total, sense=-menu.way)
        return model

    def action(model, t):
        return {choice: model.pick[t, choice] for choice in range(CHOICES)}

    return PyomoOracle(menu, build, action, solver=SolverOptions(relax=relax))


RELAXED = SolverOptions(relax=True)
EXACT = {
    "reduced": lambda *menu: FlowOracle(NetworkedMenu(*menu)),
    "whole": lambda *menu: FlowOracle(NetworkedMenu(*menu), reduce=False),
    "pyomo": lambda *menu: in_pyomo(Menu(*menu)),
}
LINEAR = {
    "reduced LP": lambda *menu: FlowOracle(NetworkedMenu(*menu), solver=RELAXED),
    "whole LP": lambda *menu: FlowOracle(NetworkedMenu(*menu), reduce=False, solver=RELAXED),
    "continuous": lambda *menu: FlowOracle(SharedMenu(*menu)),
    "pyomo LP": lambda *menu: in_pyomo(Menu(*menu), relax=True),
}
LISTED = {
    "sweep": lambda *menu: SweepOracle(Menu(*menu)),
    "listed": lambda *menu: FlowOracle(Menu(*menu)),
    "listed whole": lambda *menu: FlowOracle(Menu(*menu), reduce=False),
}
ORACLES = EXACT | LINEAR | LISTED


@pytest.mark.parametrize("name", ORACLES)
def test_any_mix_of_costs_gives_the_optimum(name):
    for seed in SEEDS:
        oracle = ORACLES[name](seed, 0, [None, None, 1e9][seed % 3])
        best, near = oracle.problem.best()
        assert oracle.solve(0, 0, FUTURE).value == pytest.approx(best, abs=near, rel=0), seed


@pytest.mark.parametrize("name", EXACT | LINEAR)
def test_any_mix_of_rows_and_costs_gives_a_valid_bound(name):
    for seed in SEEDS:
        oracle = ORACLES[name](seed, 2, [None, None, 1e9][seed % 3])
        (best, near), solution = oracle.problem.best(), oracle.solve(0, 0, FUTURE)
        excess = oracle.problem.way * (solution.value - best)
        assert excess >= -near, seed
        assert excess <= near or name in LINEAR or solution.status != "optimal", seed


class Kiln(Problem):
    """Firing costs 5 whatever the batch. Stock costs 1 a period, and a lost sale `short`."""

    horizon, sense = 4, "min"

    def __init__(self, big_m=3, unit=1, short=9):
        self.big_m, self.unit, self.short = big_m, unit, short

    def initial_state(self, rng):
        return 0

    def actions(self, t, stock):
        return range(9)

    def sample(self, t, rng):
        return int(rng.integers(3))

    def step(self, t, stock, batch, demand):
        left = stock + batch - demand
        return max(left, 0), 5 * (batch > 0) + max(left, -self.short * left)

    def build(self, t, stock, scenario):
        periods, model = range(t, self.horizon), pyo.ConcreteModel()
        model.fire, model.rows = pyo.Var(periods, domain=pyo.Binary), pyo.ConstraintList()
        model.batch, model.left, model.lost = (pyo.Var(periods, bounds=(0, None)) for _ in "abc")
        for u in periods:
            model.rows.add(model.batch[u] <= self.big_m * model.fire[u])
            made = model.batch[u] + model.lost[u] - scenario.outcomes[u]
            model.rows.add(self.unit * model.left[u] == stock + made)
            stock = self.unit * model.left[u]
        held, lost = self.unit * sum(model.left.values()), sum(model.lost.values())
        model.total = pyo.Objective(expr=5 * sum(model.fire.values()) + held + self.short * lost)
        return model

    def oracle(self):
        return PyomoOracle(self, self.build, lambda model, t: model.batch[t])


@pytest.mark.parametrize("big_m", [8, 1e5, 1e9, 1e16])
@pytest.mark.parametrize(("unit", "short"), [(1, 9), (1e-10, 9), (1e9, 1e9), (1, 1e12)])
def test_a_big_m_an_odd_unit_and_a_large_cost_change_nothing(big_m, unit, short):
    kiln = Kiln(big_m, unit, short)
    oracle, sweep = kiln.oracle(), SweepOracle(kiln)
    for scenario in (Scenario.draw(kiln, 0, index) for index in range(4)):
        solution = oracle.solve(0, 0, scenario)
        assert solution.value == pytest.approx(sweep.solve(0, 0, scenario).value, abs=1e-5)
        assert solution.status == "optimal"


def test_a_long_horizon_with_a_big_m_and_a_large_cost_is_solved_to_the_end():
    kiln = type("Long", (Kiln,), {"horizon": 20})(1e9, short=1e9)
    scenario = Scenario.draw(kiln, 0, 0)
    best = type(kiln)(40, short=50).oracle().solve(0, 0, scenario).value
    solution = kiln.oracle().solve(0, 0, scenario)
    assert (solution.value, solution.status) == (pytest.approx(best), "optimal")


def test_a_search_that_is_cut_short_warns_and_stays_valid(monkeypatch):
    monkeypatch.setattr(branching, "MAX_NODES", 0)
    kiln, scenario = Kiln(1e9, short=1e9), Scenario((2, 1, 2, 2), 0)
    with pytest.warns(UserWarning, match=r"coefficient -1e\+09.*big-M"):
        solution = kiln.oracle().solve(0, 0, scenario)
    assert solution.status == "limit"
    assert solution.value <= brute_hindsight(kiln, 0, 0, scenario)


def test_the_check_sees_a_small_fault_beside_a_large_cost():
    class Dearer(Kiln):
        def step(self, t, stock, batch, demand):
            left, cost = super().step(t, stock, batch, demand)
            return left, cost - (batch > 0)

    assert Kiln(8, short=1e9).oracle().check(4, seed=0) == []
    assert [f.kind for f in Dearer(8, short=1e9).oracle().check(4, seed=0)] == ["model too tight"]


def test_what_cannot_be_proved_is_refused_by_name(monkeypatch, tmp_path):
    def build(t, state, scenario):
        model = pyo.ConcreteModel()
        model.x, model.y, model.z = (pyo.Var() for _ in "xyz")
        model.rows = pyo.ConstraintList()
        for row in (model.x + 1e-30 * model.y <= 1, model.y - model.z == 1, model.x + model.z >= 1):
            model.rows.add(row)
        model.rows.add(model.x - model.z <= 1)
        model.total = pyo.Objective(expr=-model.y)
        return model

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    oracle = PyomoOracle(Kiln(), build, lambda model, t: model.x)
    with pytest.raises(SolverError, match=r"coefficient 1e-30 of y in the row rows\[1\].*units"):
        oracle.solve(0, 0, FUTURE)


def test_the_inventory_with_a_prohibitive_shortage_is_certified_at_its_optimum():
    problem = Inventory(
        [Item(demand=1.5, setup=4, holding=0.25, shortage=1e9, most=3, shelf=5)], 4, 4
    )
    bound = fit(problem, 3).certify(10).bound
    assert bound.mean == pytest.approx(solve_exact(problem).value, abs=1e-4)


def test_no_duals_prove_more_than_the_optimum():
    rng = np.random.default_rng(0)
    limits = np.array([-1.0, -np.inf, 0.5]), np.array([1.0, 2.0, 0.5]), np.zeros(5), np.ones(5)
    matrix = csc_array(rng.uniform(0, 1, (3, 5)))
    program = Program("min", rng.normal(size=5), 3.0, matrix, *limits, np.zeros(5, bool))
    _, best, x, duals = Solver(SolverOptions()).solve(program)
    assert dual_bound(program, duals, x) == pytest.approx(best)
    assert all(dual_bound(program, duals + rng.normal(size=3), x) < best for _ in range(50))
    assert dual_bound(replace(program, upper=np.full(5, np.inf)), duals + 9, x) == -np.inf
