"""Fits under a discount: learned, listed in batches, saved, changed and hurried."""

import math

import numpy as np
import pytest

from relaxations import (
    Endless,
    InputError,
    ModelError,
    Periods,
    fit,
    fit_values,
    load_values,
    solve_exact,
)
from tests.horizons import (
    FAR,
    FORMS,
    Cyclic,
    Judge,
    Perpetual,
    Wear,
    covers,
    first_action,
    is_valid,
)
from tests.problems import Finite, Unlisted
from tests.relaxations.forms.coupled.parts import Machines
from tests.relaxations.forms.stages.shops import Shop, ShopJudge

MAKERS = {
    **{name: lambda horizon, form=form: form(Wear(horizon)) for name, form in FORMS.items()},
    "coupled": lambda horizon: Machines(2, horizon=horizon),
    "stages": lambda horizon: Shop(0, horizon),
}
CHANGES = [
    (Periods(3, 0.7), [3, Periods(3, 0.6), Endless(0.7, cycle=3)]),
    (Endless(0.7), [Endless(0.6), Endless(0.7, cycle=2), Periods(1, 0.7)]),
]


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@pytest.mark.parametrize(("horizon", "others"), CHANGES, ids=["finite", "endless"])
def test_saved_values_come_back_for_their_own_horizon_alone(make, horizon, others, tmp_path):
    problem, t = make(horizon), FAR if horizon > FAR else 0
    values, start = (
        fit_values(problem, seed=0, rounds=1),
        problem.initial_state(np.random.default_rng(0)),
    )
    values.save(path := tmp_path / "values.json")
    assert load_values(make(horizon), path)(t, start) == pytest.approx(values(t, start))
    for other in others:
        with pytest.raises(InputError, match="another problem"):
            load_values(make(other), path)


def test_the_saved_values_of_an_average_are_still_exact(tmp_path):
    fit(Wear(Endless()), 0).values.save(path := tmp_path / "values.json")
    problem = Wear(Endless())
    proof = fit(problem, 0, values=load_values(problem, path)).certify(4)
    assert proof.gap.exact
    assert proof.bound.mean == pytest.approx(Judge(problem).gain(0))


@pytest.mark.parametrize(("horizon", "others"), CHANGES, ids=["finite", "endless"])
def test_a_penalty_follows_a_change_of_horizon(horizon, others):
    for other in others:
        fitted = fit(problem := Wear(horizon), 0)
        fitted.certify(2)
        problem.horizon = other
        with pytest.warns(UserWarning, match="has changed since"):
            proof = fitted.certify(30)
        assert is_valid(proof.bound, problem, Judge(problem).at_start())
        assert covers(proof.policy, Judge(problem, fitted.policy).at_start())


@pytest.mark.parametrize("name", ["coupled", "stages"])
def test_prices_and_cuts_are_refused_after_a_change_of_horizon(name):
    horizon, others = CHANGES[1]
    problem = MAKERS[name](horizon)
    fitted = fit(problem, 0, values=fit_values(problem, seed=0, rounds=1))
    for problem.horizon in others:
        with pytest.raises(ModelError, match="again"):
            fitted.certify(2)


@pytest.mark.parametrize("name", ["drawn", "coupled", "stages"])
def test_a_fit_with_a_deadline_is_valid(name):
    problem = MAKERS[name](Endless(0.8))
    fit_values(problem, seed=0, rounds=1)  # It loads and compiles.
    judge = {"drawn": Judge(Wear()), "stages": ShopJudge(problem)}.get(name)
    optimum = judge.at_start() if judge else solve_exact(problem).value
    assert is_valid(fit(problem, 0, seconds=1).certify(10).bound, problem, optimum)


@pytest.mark.parametrize("horizon", [Periods(4, 0.7), Endless(0.7, cycle=3)], ids=repr)
def test_learned_values_are_in_the_money_of_their_period(horizon):
    inner, t = Cyclic(2, horizon), FAR if horizon > FAR else 2
    for rule, rounds in ((None, 2), (first_action(inner), 0)):
        values, judge = (
            fit_values(Unlisted(inner), rule, 0, rounds=rounds, paths=40),
            Judge(inner, rule),
        )
        assert values(0, 0) == pytest.approx(judge(0, 0), abs=0.15)
        assert values(t - t % 3, 0) == pytest.approx(judge(t - t % 3, 0), abs=0.15)


def test_a_perpetual_option_on_an_unbounded_price_is_learned():
    # A walk gets one step lower after a time whose discount is `down` on average.
    problem, down = Perpetual(), (1 - math.sqrt(1 - 0.9**2)) / 0.9
    optimum = max(0.9 * down**k * (1 - math.exp(-0.1 * k)) for k in range(50))
    fitted = fit(problem, 0)
    proof = fitted.certify(60)
    assert is_valid(proof.bound, problem, optimum)
    assert proof.policy.mean <= optimum + 4 * proof.policy.stderr + 1e-9
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum] * 2, rel=0.05)
    assert not proof.gap.exact
    deep = fitted.certify(10, t=FAR, state=(-200, False))
    assert [deep.bound.mean, deep.policy.mean] == pytest.approx([0.9] * 2, rel=0.01)


class Shelves(Finite):
    """Two shelves, with a demand that alternates."""

    sense = "min"

    def __init__(self, horizon):
        self.horizon, self.batches = horizon, 0

    def initial_state(self, rng):
        return 0, 0

    def actions(self, t, state):
        return range(6 - state[0] // 2)

    def outcomes(self, t):
        return [(demand + t % 2, 1 / 8) for demand in range(8)]

    def step(self, t, state, order, demand):
        left = state[0] + state[1] - demand
        return (min(max(left, 0), 7), order), 2.0 * order + abs(left) * (1 + 4 * (left < 0))


BATCHES = []


class BatchedShelves(Shelves):
    def step_batch(self, t, state, order, demand):
        BATCHES.append(np.size(demand))
        left = state[0] + state[1] - demand
        return (np.clip(left, 0, 7), order), 2.0 * order + abs(left) * (1 + 4 * (left < 0))


@pytest.mark.parametrize("horizon", [Periods(5, 0.8), Endless(0.8, cycle=2)], ids=repr)
def test_the_batch_form_lists_the_same_steps(horizon):
    problem, judge = BatchedShelves(horizon), Judge(Shelves(horizon))
    BATCHES.clear()
    solution = solve_exact(problem, guard=False)
    assert max(BATCHES) >= 64
    for state in np.ndindex(8, 3):
        assert solution.state_value(3, state) == pytest.approx(judge(3, state))
    assert fit(problem, 0).certify(3).bound.samples == pytest.approx(judge.at_start())
