"""An answer at a state that the start does not lead to is right, or says that it may not be."""

import warnings

import numpy as np
import pytest

from pdmcts import Planner
from relaxations import bound_actions, fit, fit_values, load_values
from tests.relaxations.shops import FORMS, CoupledShop, MarkovShop, PlainShop, StageShop

T, STOCK = 1, 7


def far(form):
    """A shop that is best left empty, a state with much stock, and the optimum from there."""
    shop = form(price=lambda t: 8.0 - t)
    if form is StageShop:
        return shop, shop.state({"stock": STOCK}, seen=1), shop.optimum(T, STOCK, seen=1)
    state = STOCK
    if form is CoupledShop:
        state = shop.initial_state(np.random.default_rng(0))._replace(parts=(STOCK, STOCK))
    return shop, state, shop.optimum(T, STOCK)


@pytest.mark.parametrize("form", [PlainShop, MarkovShop])
@pytest.mark.filterwarnings("error")
def test_covered_values_are_exact_in_every_state_also_from_a_file(form, tmp_path):
    fitted = fit(shop := form(), 1).values
    fitted.save(tmp_path / "values.json")
    for values in (fitted, load_values(shop, tmp_path / "values.json")):
        for t, stock in [(3, 12), (0, 5), (1, 11), (0, 12), (2, 0), (0, 0)]:
            assert values(t, stock) == pytest.approx(shop.optimum(t, stock))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error")
def test_a_certificate_from_a_far_state_closes_on_its_optimum_and_spoils_no_other(form):
    shop, state, optimum = far(form)
    proof = (fitted := fit(shop, 1, guard=False)).certify(10, t=T, state=state)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum] * 2)
    assert fitted.certify(4).bound.mean == pytest.approx(shop.optimum())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error")
def test_a_plan_at_a_far_state_has_its_optimal_value(form):
    shop, state, optimum = far(form)
    assert Planner.fit(shop, 1, guard=False).plan(T, state, 20).value == pytest.approx(optimum)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error")
def test_the_best_bound_of_a_far_states_actions_is_its_optimum(form):
    shop, state, optimum = far(form)
    fitted = fit(shop, 1, guard=False)
    found = bound_actions(fitted.oracle, fitted.policy, 10, 1, t=T, state=state)
    best = min(found.actions, key=lambda one: one.bound.mean)
    assert [best.bound.mean, found.policy.mean] == pytest.approx([optimum] * 2)
    assert not best.ruled_out


class Bulk(PlainShop):
    """Its stock is any number, so its values are learned."""

    room = 500

    def outcomes(self, t):
        return None

    def actions(self, t, stock):
        return range(3)

    def sample(self, t, rng):
        return 3 * rng.random()


@pytest.mark.parametrize("asked", ["values", "policy"])
@pytest.mark.parametrize("form", [StageShop, Bulk])
def test_cuts_and_learned_values_warn_once_far_from_their_data_and_name_the_cure(form, asked):
    shop, rng = form(), np.random.default_rng(0)
    fitted = fit(shop, 1, values=fit_values(shop, seed=1, rounds=2, paths=20))
    ask = fitted.values if asked == "values" else lambda t, state: fitted.policy(t, state, rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ask(0, shop.initial_state(rng))
        assert not caught
        for stock in (shop.room, shop.room - 1):
            ask(1, shop.state({"stock": stock}, seen=0) if form is StageShop else float(stock))
    (warning,) = caught
    assert "far from" in str(warning.message)
    assert "certify(state=)" in str(warning.message)
    assert warning.filename == __file__
