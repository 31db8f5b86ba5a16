"""Problems that are listed once, and then looked up."""

from collections import Counter

import pytest

from relaxations import (
    FlowOracle,
    Problem,
    Scenario,
    ValuePenalty,
    estimate_bound,
    fit,
    solve_exact,
)
from tests.problems import Random, Stock, Unlisted, brute_hindsight, brute_value

FEE = 0.0


class Shop(Problem):
    """Its demand has no upper end, so a table lacks the rarest."""

    horizon = 3

    def initial_state(self, rng):
        return 0

    def actions(self, t, stock):
        return range(4 - stock)

    def sample(self, t, rng):
        return int(rng.poisson(1.5))

    def step(self, t, stock, order, demand):
        return max(stock + order - demand, 0), 5 * min(stock + order, demand) - 2 * order - demand


def test_a_listed_fit_takes_each_step_once_and_says_that_it_is_exact():
    class Counted(Stock):
        def step(self, *arguments):
            calls[arguments] += 1
            return super().step(*arguments)

    calls = Counter()
    fitted = fit(Counted(), 0, guard=False)
    assert set(calls.values()) == {1}
    assert "The values are exact" in str(fitted)
    assert fitted.values(0, 0) == pytest.approx(67 / 16)


def test_an_exact_tables_bound_is_what_a_sweep_of_each_scenario_finds():
    problem = Random(3, "min", horizon=4)
    oracle, scenarios = fit(problem, 0).oracle, [Scenario.draw(problem, 5, n) for n in range(8)]
    swept = [oracle.solve(0, s.start, s).value - oracle.penalty.at_start(s) for s in scenarios]
    assert estimate_bound(oracle, 8, 5).samples == pytest.approx(swept)


def test_a_table_of_draws_claims_no_exactness_and_asks_a_sampler_little():
    class Counted(Shop):
        def sample(self, t, rng):
            calls.append(t)
            return super().sample(t, rng)

    calls = []
    fitted = fit(Counted(), 0, guard=False)
    proof = fitted.certify(100)
    assert not proof.bound.exact
    assert "are exact" not in str(fitted)
    assert len(calls) < 100 * 3 * fitted.values.samples / 3


@pytest.mark.parametrize("samples", [1, 2000])
def test_a_looked_up_network_equals_enumeration_also_on_outcomes_that_it_lacks(samples):
    problem = Shop()
    penalty = ValuePenalty(problem, fit(problem, 0).values, samples)
    oracle, drawn = FlowOracle(problem, penalty), [Scenario.draw(problem, 0, n) for n in range(8)]
    for scenario in [*drawn, Scenario((1, 40, 0), 0)]:
        charge = penalty.on(scenario)
        each = [brute_hindsight(problem, 0, 0, scenario, charge, first) for first in range(4)]
        assert oracle.bounds(0, 0, range(4), scenario) == pytest.approx(each)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_from_drawn_tables_enclose_the_optimum(seed):
    listed = Random(seed, "min", horizon=4)
    proof = fit(Unlisted(listed), seed).certify(100)
    assert proof.bound.mean - 4 * proof.bound.stderr <= solve_exact(listed).value
    assert proof.gap.mean < 0.05


def test_a_table_is_dropped_when_a_global_that_one_rare_step_reads_changes(monkeypatch):
    class Taxed(Stock):
        def step(self, t, stock, order, demand):
            left, reward = super().step(t, stock, order, demand)
            return left, reward + FEE * ((t, stock, order, demand) == (2, 3, 0, 0))

    fitted = fit(problem := Taxed(), 0)
    monkeypatch.setitem(globals(), "FEE", 1000.0)
    proof = fitted.certify(200, confidence=0.999)
    assert not proof.bound.exact
    assert proof.bound.high >= brute_value(problem, 0, 0) > 67 / 16
