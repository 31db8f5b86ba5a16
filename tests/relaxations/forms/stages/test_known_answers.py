import runpy

import pytest

from relaxations import StageProblem, fit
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


def test_plain_hindsight_on_the_air_conditioners_is_the_published_value():
    assert exact_bound(
        example("air_conditioners.py", "AirConditioners")().oracle()
    ) == pytest.approx(58_750)


@pytest.mark.parametrize(("size", "optimum"), [(2, -57), (6, -61.2222)])
def test_an_integer_optimum_lies_between_the_policy_and_a_bound_above_the_cuts(size, optimum):
    problem = file(f"sldp_example_two_{size}.sof.json.gz")()
    result = fit(problem, seed=1)
    assert result.values.bound + 0.1 < exact_bound(result.oracle) <= optimum + 1e-4
    assert optimum - 1e-4 <= exact_value(problem, result.policy) < optimum + 2


def test_three_months_of_brazil_cost_what_their_extensive_form_does():
    brazil = runpy.run_path(str(ROOT / "benchmarks" / "brazil.py"))["Brazil"]
    problem = brazil(public("hydro"), 3, (39717.5640, 6632.5141, 15897.1830, 2525.2938))
    result = fit(problem, seed=1)
    assert len(problem.noise(1)) == 82
    assert 782_309 * (1 - 1e-4) <= result.values.bound <= 782_310
    assert result.certify(paths=30).policy.mean == pytest.approx(782_309, rel=1e-4)
