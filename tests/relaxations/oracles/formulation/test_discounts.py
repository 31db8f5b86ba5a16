"""A user's own model of a discounted problem."""

import pytest

from relaxations import Endless, InputError, LinearPenalty, Periods, PyomoOracle, SweepOracle
from tests.horizons import Judge
from tests.problems import Stock, all_scenarios, exact_bound
from tests.relaxations.oracles.formulation.stock import build, demand, order


class Discounted(Stock):
    horizon = Periods(3, 0.6)


def build_discounted(t, stock, scenario):
    model = build(t, stock, scenario)
    model.profit.expr = sum(
        0.6 ** (u - t) * (8 * sold - 4 * model.setup[u] - 2 * model.order[u] - model.held[u])
        for u, sold in model.sales.items()
    )
    return model


def on_held(problem, lag):
    return LinearPenalty(
        problem, lambda model, t: model.held[t], lambda t, s, a: s + a, demand, lag=lag
    )


def test_a_linear_penalty_is_discounted_in_the_model_as_it_is_along_the_steps():
    problem = Discounted()
    penalty = 2.5 * on_held(problem, 0) + on_held(problem, 1)
    oracle, swept = (
        PyomoOracle(problem, build_discounted, order, penalty),
        SweepOracle(problem, penalty),
    )
    for scenario, _ in list(all_scenarios(problem))[::4]:
        for t in (0, 1):
            truths = swept.bounds(t, 1, range(3), scenario)
            assert oracle.bounds(t, 1, range(3), scenario) == pytest.approx(truths)
    assert Judge(problem).at_start() <= exact_bound(oracle) < exact_bound(SweepOracle(problem))
    assert not oracle.check(5, 0)


def test_a_check_finds_a_model_that_forgets_the_discount():
    assert PyomoOracle(Discounted(), build, order).check(5, 0)


def test_an_endless_problem_is_sent_to_the_oracles_that_take_it():
    problem = Stock()
    problem.horizon = Endless(0.9)
    with pytest.raises(InputError, match="StageProblem"):
        PyomoOracle(problem, build, order)
