"""No oracle answers from work that it did before the model changed."""

import pytest

from relaxations import FlowOracle, PyomoOracle, Scenario, SweepOracle, estimate_bound
from tests.problems import brute_hindsight
from tests.relaxations.solver.test_extreme_numbers import Kiln

SCENARIO = Scenario((2, 1, 2, 2), 0)


@pytest.mark.parametrize("make_oracle", [SweepOracle, FlowOracle, Kiln.oracle])
def test_an_oracle_follows_a_changed_attribute(make_oracle):
    oracle = make_oracle(kiln := Kiln(8))
    for kiln.short in (9, 0.5, 2):
        best = brute_hindsight(kiln, 0, 0, SCENARIO)
        assert oracle.solve(0, 0, SCENARIO).value == pytest.approx(best)
        assert oracle.bounds(0, 0, range(9), SCENARIO).min() == pytest.approx(best)


@pytest.mark.parametrize("make_oracle", [SweepOracle, FlowOracle, Kiln.oracle])
def test_refresh_follows_a_change_that_cannot_be_seen(make_oracle, tmp_path):
    class FromFile(Kiln):
        short = property(lambda _: float((tmp_path / "short").read_text()), lambda *_: None)

    oracle = make_oracle(FromFile(8))
    for short, best in (("0.25", 1.75), ("0.5", 3.5)):
        (tmp_path / "short").write_text(short)
        oracle.refresh()
        assert oracle.solve(0, 0, SCENARIO).value == pytest.approx(best)


def test_a_run_compiles_a_model_once_though_it_counts_its_builds():
    kiln, builds = Kiln(8), []
    oracle = PyomoOracle(
        kiln, lambda *q: builds.append(1) or kiln.build(*q), lambda model, t: model.batch[t]
    )
    estimate_bound(oracle, 40, 0)
    assert len(builds) < 8


@pytest.mark.parametrize("make_oracle", [SweepOracle, FlowOracle, Kiln.oracle])
def test_an_oracle_follows_data_that_a_function_reads(make_oracle):
    prices = {"short": 0.25}

    class Priced(Kiln):
        short = property(lambda _: prices["short"], lambda *_: None)

    oracle = make_oracle(Priced(8))
    for prices["short"], best in ((0.25, 1.75), (0.5, 3.5)):
        assert oracle.solve(0, 0, SCENARIO).value == pytest.approx(best)
