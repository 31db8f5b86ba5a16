"""Tables in which the pairs of one post-decision state are merged."""

import itertools

import pytest

from relaxations import (
    Endless,
    FlowOracle,
    Periods,
    Problem,
    Scenario,
    TooLargeError,
    ValuePenalty,
    fit,
    load_values,
    solve_exact,
)
from relaxations.tables import listing, merging, reach
from tests.problems import brute_hindsight

REBATE = 0.0


@pytest.fixture(autouse=True)
def _no_whole_table_fits(monkeypatch):
    monkeypatch.setattr(reach, "whole_table", lambda *_: None)
    monkeypatch.setattr(reach, "_MANY_DRAWS", 256)
    monkeypatch.setattr(listing, "_FIRST_FORECAST", 0)
    monkeypatch.setattr(merging, "_LEAST_OUTCOMES", 8)


class Van(Problem):
    """Two products share a van. Its 225 pairs have 25 post-decision states."""

    sense, start = "min", (1, 0)

    def __init__(self, horizon=3, *, stationary=True):
        self.horizon, self.stationary = horizon, stationary

    def initial_state(self, rng):
        return self.start

    def actions(self, t, stocks):
        return list(itertools.product(*(range(5 - stock) for stock in stocks)))

    def sample(self, t, rng):
        return int(rng.integers(3)), int(rng.integers(4))

    def outcomes(self, t):
        return dict.fromkeys(itertools.product(range(3), range(4)), 1 / 12)

    def step(self, t, stocks, orders, demands):
        nets = [sum(both) - demand for *both, demand in zip(stocks, orders, demands, strict=True)]
        fee = 4.1 if self.stationary else 3.3 + t % 2
        cost = fee * any(orders) + 0.3 * sum(orders) + sum(max(net, -7 * net) for net in nets)
        return tuple(max(net, 0) for net in nets), cost

    def terminal_value(self, stocks):
        return -0.2 * sum(stocks)


class DrawnVan(Van):
    outcomes = Problem.outcomes

    def sample(self, t, rng):
        return int(rng.poisson(1)), int(rng.poisson(1.5))


class RushedVan(Van):
    """On one outcome, which is no first probe, an order earns a rebate."""

    def step(self, t, stocks, orders, demands):
        after, cost = super().step(t, stocks, orders, demands)
        return after, cost - 30 * (any(orders) and demands == (2, 1))


@pytest.mark.parametrize(
    "problem",
    [
        Van(),
        Van(Periods(3, discount=0.9), stationary=False),
        Van(Endless(0.8)),
        Van(Endless(0.8, cycle=2), stationary=False),
        RushedVan(),
    ],
)
def test_merged_pairs_give_the_optimum_and_do_not_call_it_exact(problem):
    fitted, best = fit(problem, 1), solve_exact(problem)
    assert fitted.values.tabled.table.is_merged
    for state in itertools.product(range(5), repeat=2):
        assert fitted.values(2, state) == pytest.approx(best.state_value(2, state))
    proof = fitted.certify(5)
    assert (proof.bound.mean, proof.policy.mean) == pytest.approx((best.value, best.value))
    assert not proof.bound.exact
    assert "and not on all" in str(proof)
    assert "are exact" not in str(fitted)


def test_a_long_run_average_is_never_merged():
    with pytest.raises(TooLargeError, match="needs a list of all transitions"):
        fit(Van(Endless()), 1)


@pytest.mark.parametrize("scale", [1.0, 0.5])
def test_a_merged_network_equals_enumeration_also_on_outcomes_that_the_table_lacks(scale):
    values = fit(problem := DrawnVan(2), 1).values
    assert values.tabled.table.is_merged
    penalty = scale * ValuePenalty(problem, values, 300)
    oracle, actions = FlowOracle(problem, penalty), problem.actions(0, Van.start)
    for scenario in [Scenario.draw(problem, 0, 0), Scenario(((0, 40), (30, 1)), Van.start, 3)]:
        charge = penalty.on(scenario)
        each = [brute_hindsight(problem, 0, Van.start, scenario, charge, one) for one in actions]
        assert oracle.bounds(0, Van.start, actions, scenario) == pytest.approx(each)


def test_a_change_to_one_merged_pair_is_seen_and_the_bound_follows_it(monkeypatch):
    class Rebated(Van):
        def step(self, t, stocks, orders, demands):
            after, cost = super().step(t, stocks, orders, demands)
            return after, cost - REBATE * ((stocks, orders) == ((2, 2), (1, 1)))

    fitted = fit(problem := Rebated(), 1)
    before = fitted.values(0, Van.start)
    monkeypatch.setitem(globals(), "REBATE", 100.0)
    with pytest.warns(UserWarning, match="has changed"):
        proof = fitted.certify(20, confidence=0.999)
    assert proof.bound.low <= solve_exact(problem).value < before - 5


def test_merged_values_come_back_from_a_file(tmp_path):
    fitted = fit(problem := Van(), 1)
    fitted.values.save(tmp_path / "van.json")
    loaded = load_values(problem, tmp_path / "van.json")
    assert loaded.tabled.table.is_merged
    assert loaded(1, (2, 0)) == fitted.values(1, (2, 0))
