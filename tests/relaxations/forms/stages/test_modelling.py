"""Pyomo's own devices, and any units, leave a stage model's optimum as it is."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from relaxations import InputError, ModelError, StageProblem, evaluate_policy, fit, fit_values
from tests.relaxations.forms.stages.problems import (
    Reservoir,
    exact_bound,
    exact_value,
    extensive_optimum,
)
from tests.relaxations.shops import StageShop


class Mill(StageProblem):
    """Grain is bought, stored and milled. Each variable and each row has a unit of its own."""

    horizon, sense = 3, "min"
    names = ("grain", "flour", "bought", "milled", "short")

    def __init__(self, seed, columns=(0,) * 5, rows=(0,) * 3):
        rng = np.random.default_rng(seed)
        self.prices, self.demands = rng.uniform(1, 6, 3), rng.uniform(2, 14, (3, 2))
        self.units = {name: 10.0**power for name, power in zip(self.names, columns, strict=True)}
        self.factors = [10.0**power for power in rows]
        self.carried = {"grain": 3 * self.units["grain"], "flour": 0}

    def noise(self, t):
        return list(zip(self.demands[t].tolist(), (0.4, 0.6), strict=True))

    def stage(self, model, t, before, seen):
        for name, most in zip(self.names, (12, 5, 15, None, None), strict=True):
            model.add_component(name, pyo.Var(bounds=(0, most and most * self.units[name])))
        grain, flour, bought, milled, short = (
            model.component(n) / u for n, u in self.units.items()
        )
        had = {name: before[name] / self.units[name] for name in before}
        a, b, c = self.factors
        model.silo = pyo.Constraint(expr=a * (had["grain"] + bought - milled - grain) == 0)
        model.sacks = pyo.Constraint(
            expr=b * (had["flour"] + 0.8 * milled + short - flour) == b * seen
        )
        model.stones = pyo.Constraint(expr=c * milled <= c * 11)
        model.cost = pyo.Objective(
            expr=self.prices[t] * bought + grain / 4 + flour / 2 + 20 * short
        )


@pytest.mark.parametrize("seed", range(30, 36))
def test_rows_and_columns_rescaled_by_up_to_a_billion_keep_cuts_bound_and_policy(seed):
    columns, rows = np.split(np.random.default_rng(seed).integers(-9, 10, 8), [5])
    optimum = pytest.approx(extensive_optimum(Mill(seed)), rel=1e-5)
    fitted = fit(mill := Mill(seed, columns.tolist(), rows.tolist()), 1, guard=False)
    assert fitted.values.bound == optimum
    assert exact_bound(fitted.oracle) == optimum
    assert exact_value(mill, fitted.policy) == optimum


@pytest.mark.parametrize(("column", "row"), [(0, 0), (-9, 0), (0, -9), (9, 0), (0, 9), (-9, 9)])
def test_an_action_is_held_to_a_row_relative_to_its_size(column, row):
    mill = Mill(0, (column,) * 5, (row,) * 3)
    state, unit = mill.state(seen=12.0), 10.0**column
    assert mill.decision(0, state, {"milled": 11 * unit})["short"] == pytest.approx(
        3.2 * unit, abs=0, rel=1e-6
    )
    with pytest.raises(InputError, match="stones"):
        mill.decision(0, state, {"milled": 11.01 * unit})
    with pytest.raises(ModelError, match="stones"):
        evaluate_policy(mill, lambda t, state, rng: {"milled": 11.01 * unit}, 2, 1, guard=False)


class Tank(StageProblem):
    """A tank is topped up by at most 1, or else from at most 2 to the brim for a fee."""

    horizon, sense, carried = 3, "min", {"level": 3}

    def __init__(self, transformation):
        self.transformation = transformation

    def noise(self, t):
        return [((2, 4, 3)[t], 1.0)]

    def stage(self, model, t, before, seen):
        model.level, model.short, model.fee = (pyo.Var(bounds=(0, 6)) for _ in range(3))
        start = model.level + seen - model.short
        model.either = Disjunction(
            expr=[
                [start <= before["level"] + 1, start >= before["level"], model.fee == 0],
                [before["level"] <= 2, start == 6, model.fee == 5],
            ]
        )
        model.cost = pyo.Objective(expr=model.fee + 4 * model.short)
        pyo.TransformationFactory(self.transformation).apply_to(model)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_disjunction_on_what_is_carried_in_can_be_transformed(transformation):
    def cost(starts):
        level, total = 3, 0
        for start, demand in zip(starts, (2, 4, 3), strict=True):
            if not level <= start <= level + 1 and (start < 6 or level > 2):
                return np.inf
            total += 5 * (start > level + 1) + 4 * max(demand - start, 0)
            level = max(start - demand, 0)
        return total

    optimum = min(map(cost, itertools.product(range(7), repeat=3)))
    proof = fit(Tank(transformation), 1).certify(2)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum] * 2)


def test_what_is_carried_may_be_a_reference_into_blocks():
    class Branches(StageShop):
        carried = {"stock": {"east": 0, "west": 0}}

        def stage(self, model, t, before, seen):
            model.shop = pyo.Block(["east", "west"])
            for name, shop in model.shop.items():
                super().stage(shop, t, {"stock": before["stock"][name]}, seen)
                shop.cost.deactivate()
            model.stock = pyo.Reference(model.shop[:].stock)
            model.cost = pyo.Objective(expr=sum(shop.cost.expr for shop in model.shop.values()))

    proof = fit(Branches(), 1).certify(4)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([2 * StageShop().optimum()] * 2)


class Drawn(Reservoir):
    horizon, prices, noise, rain = 6, (50, 100, 150) * 2, StageProblem.noise, 50.0


class Drifting(Drawn):
    def draw(self, t, rng):
        self.rain = (0.8 * self.rain if t else 40) + 20 * rng.random()
        return self.rain


class NeverReset(Drawn):
    def draw(self, t, rng):
        self.rain = 0.8 * self.rain + 20 * rng.random()
        return self.rain


class Echoing(Drawn):
    def draw(self, t, rng):
        self.rain = 100 * rng.random() if t == 1 else self.rain
        return self.rain if t in (1, 5) else 100 * rng.random()


@pytest.mark.parametrize("kind", [Drifting, NeverReset, Echoing])
def test_a_draw_that_remembers_is_refused(kind):
    with pytest.raises(ModelError, match="remember"):
        fit_values(kind(), seed=1, rounds=1, paths=4)


@pytest.mark.filterwarnings("error")
def test_a_draw_that_only_keeps_a_record_is_sound():
    class Recording(Drawn):
        def draw(self, t, rng):
            self.rain = 100 * rng.random()
            return self.rain

    assert fit_values(Recording(), seed=1, rounds=1, paths=4).passes == 1
