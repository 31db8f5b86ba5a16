import runpy

import pyomo.environ as pyo
import pytest

from relaxations import FlowOracle, StageProblem, TooLargeError, fit, fit_values
from tests.data import ROOT, public
from tests.relaxations.forms.stages.problems import (
    exact_bound,
    exact_value,
)


def example(file, name):
    return lambda: runpy.run_path(str(ROOT / "examples" / file))[name]()


def file(name):
    return lambda: StageProblem.load(public(f"sof/{name}"))


@pytest.mark.parametrize(
    ("make", "optimum"),
    [
        (example("reservoir.py", "Reservoir"), 8333.33),
        (example("financial_planning.py", "FinancialPlanning"), 1.514),
        (example("air_conditioners.py", "AirConditioners"), 62_500),
        (file("news_vendor.sof.json"), 5),
        (file("electric.sof.json"), 381.8533),
    ],
)
def test_small_problems_close_on_their_published_optimum(make, optimum):
    proof = fit(make(), seed=3).certify(paths=20)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum] * 2, rel=1e-4)
    assert proof.gap.exact
    assert proof.gap.high == 0


def test_equal_paths_are_not_exact_where_one_rare_scenario_differs():
    class Rare(StageProblem):
        """The LP hides a whole lorry, which one day in a million needs."""

        horizon, sense = 2, "min"
        carried = {"ready": 0}

        def noise(self, t):
            return {0: 1 - 1e-6, 1: 1e-6} if t else {0: 1}

        def stage(self, model, t, before, seen):
            model.ready, model.lorries = pyo.Var(bounds=(0, 0)), pyo.Var(domain=pyo.Binary)
            model.carry = pyo.Constraint(expr=10 * model.lorries >= seen)
            model.cost = pyo.Objective(expr=1 + 100 * model.lorries)

    proof = fit(Rare(), seed=1).certify(paths=20)
    assert not proof.gap.samples.any()
    assert not proof.policy.exact
    assert proof.policy.low < 2 + 1e-4 < proof.policy.high


def test_plain_hindsight_on_the_air_conditioners_is_the_published_value():
    assert exact_bound(
        example("air_conditioners.py", "AirConditioners")().oracle()
    ) == pytest.approx(58_750)


@pytest.mark.parametrize(("size", "optimum"), [(2, -57), (6, -61.2222)])
def test_knots_close_on_an_integer_optimum_that_the_cuts_miss(size, optimum):
    problem = file(f"sldp_example_two_{size}.sof.json.gz")()
    result = fit(problem, seed=1)
    found = [exact_bound(result.oracle), exact_value(problem, result.policy)]
    assert found == pytest.approx([optimum] * 2, abs=1e-4)
    assert result.values.bound < optimum - 1


def test_three_months_of_brazil_cost_what_their_extensive_form_does():
    brazil = runpy.run_path(str(ROOT / "benchmarks" / "brazil.py"))["Brazil"]
    problem = brazil(public("hydro"), 3, (39717.5640, 6632.5141, 15897.1830, 2525.2938))
    result = fit(problem, seed=1)
    assert len(problem.noise(1)) == 82
    assert 782_309 * (1 - 1e-4) <= result.values.bound <= 782_310
    assert result.certify(paths=30).policy.mean == pytest.approx(782_309, rel=1e-4)


def test_a_fit_has_the_same_numbers_on_workers():
    make = example("lot_sizing.py", "LotSizing")
    alone = fit_values(make(), seed=1, rounds=6)
    assert fit_values(make(), seed=1, rounds=6, workers=2).content() == alone.content()


def test_a_flow_oracle_names_the_right_one():
    with pytest.raises(TooLargeError, match=r"problem\.oracle\(penalty\)"):
        FlowOracle(example("reservoir.py", "Reservoir")())
