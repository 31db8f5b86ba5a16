"""An estimate counts what is listed, and its interval keeps to what is proved."""

import re

import numpy as np
import pytest

from relaxations import estimate_bound, evaluate_policy, fit, fit_values
from tests.relaxations.forms.coupled.parts import RandomParts, at_start, true_values
from tests.relaxations.forms.stages.problems import Scrambled, exact_value, extensive_optimum
from tests.relaxations.shops import FORMS, CoupledShop, MarkovShop, PlainShop, StageShop


def with_a_rush(form, t, chance, cost):
    """In one period a rush that no stock can meet adds about `cost` to the mean."""
    usual = [(0, 0.25), (1, 0.25), (2, 0.5)]
    rush = [
        *((demand, p * (1 - chance)) for demand, p in usual),
        (round(cost / 9 / chance), chance),
    ]
    shop = form(demands=lambda u: rush if u == t else usual)
    shop.room = 3
    return shop


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("seed", "chance"), list(enumerate([1e-4, 1e-8])))
def test_a_listed_loss_that_no_path_draws_counts_in_the_policys_value(form, seed, chance):
    t, cost = np.random.default_rng(seed).integers([0, 20], [4, 500]).tolist()
    fitted = fit(shop := with_a_rush(form, t, chance, cost), 1)
    optimum, proof = shop.optimum(), fitted.certify(20, confidence=0.999)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum] * 2, rel=1e-4)
    alone = evaluate_policy(shop, fitted.policy, 20, 1, confidence=0.999)
    assert alone.low - 1e-4 * optimum <= optimum <= alone.high + 1e-4 * optimum


@pytest.mark.parametrize(
    ("form", "nothing"),
    [
        (PlainShop, 0),
        (MarkovShop, 0),
        (CoupledShop, (0, 0)),
        (StageShop, {"bought": 0, "stock": 0}),
    ],
)
def test_a_listed_loss_counts_for_a_users_own_policy(form, nothing):
    shop, idle = with_a_rush(form, 2, 1e-6, 900), lambda t, state, rng: nothing
    truth = (2 if form is CoupledShop else 1) * (4 * 9 * 1.25 + 900)
    alone = evaluate_policy(shop, idle, 40, 1, confidence=0.999)
    assert alone.low - 1e-3 <= truth <= alone.high + 1e-3


def keeps_to(proved, fitted, paths):
    way, proof = (1 if fitted.oracle.problem.sense == "max" else -1), fitted.certify(paths)
    estimates = [proof.bound, proof.policy, estimate_bound(fitted.oracle, paths, 2)]
    ends = [end for one in estimates for end in (one.low, one.mean, one.high)]
    assert max(way * end for end in ends) <= way * proved + 1e-9 * abs(proved)
    assert 0 <= proof.gap.low <= proof.gap.mean <= proof.gap.high


@pytest.mark.parametrize(("seed", "sense", "passes"), [(0, "min", 1), (1, "max", 2), (2, "min", 8)])
def test_no_interval_passes_the_bound_of_the_cuts_and_no_gap_is_negative(seed, sense, passes):
    problem = Scrambled(seed, sense, False)
    values = fit_values(problem, seed=seed, rounds=passes)
    assert (1 if sense == "max" else -1) * (values.bound - extensive_optimum(problem)) > -1e-6
    keeps_to(values.bound, fit(problem, seed, values=values), 5)


@pytest.mark.parametrize(("seed", "paths"), list(enumerate([2, 12, 12, 5])))
def test_no_interval_passes_the_lagrangian_bound_and_no_gap_is_negative(seed, paths):
    fitted = fit(problem := RandomParts(seed), 1)
    proved, optimum = fitted.values.lagrangian_bound, at_start(problem, true_values(problem))
    assert (1 if problem.sense == "max" else -1) * (proved - optimum) > -1e-9
    keeps_to(proved, fitted, paths)


@pytest.mark.filterwarnings("ignore:.*far from those that the fit met")
def test_the_room_that_a_gap_leaves_for_unseen_paths_is_in_the_policys_interval_too():
    # These cuts are right but for a few scenarios, so the paths' values all but agree.
    fitted = fit(shop := StageShop(), 1, values=fit_values(shop, seed=1, rounds=11))
    proof = fitted.certify(10, confidence=0.999)
    assert proof.policy.low <= exact_value(shop, fitted.policy) <= proof.policy.high


def test_a_narrow_gap_above_a_wide_bound_is_explained():
    class Swamped(StageShop):
        """Demand always passes what can be bought, so there is nothing to get wrong."""

        horizon = 2

        def noise(self, t):
            return None

        def draw(self, t, rng):
            return 3 + rng.normal() ** 2 + 9 * rng.random() ** 4

    proof = fit(shop := Swamped(), 1, values=fit_values(shop, seed=1, rounds=3)).certify(25)
    assert proof.bound.high - proof.bound.low > 100 * proof.gap.mean
    assert re.search("rise and fall together|No gap", str(proof))
