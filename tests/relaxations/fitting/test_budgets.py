"""A fit that is stopped, by its budget or by Ctrl-C, leaves something usable or says why not."""

import itertools
import re
from types import SimpleNamespace

import pytest

from relaxations import Interrupted, TooLargeError, fit
from relaxations.runtime import budget
from tests.relaxations.shops import FORMS


def encloses(fitted, optimum):
    proof = fitted.certify(20, confidence=0.999)
    return proof.bound.low - 1e-6 <= optimum <= proof.policy.high + 1e-6


def fit_or_none(problem, seconds):
    """None for a refusal that names the cure."""
    try:
        return fit(problem, 1, seconds=seconds)
    except TooLargeError as refusal:
        if "seconds=" not in str(refusal):
            raise
    return None


@pytest.fixture
def clock(monkeypatch):
    """The budgets' clock, which only a test moves."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seconds", [0.01, 0.5])
def test_a_slow_model_is_asked_no_more_than_its_seconds_allow(form, seconds, clock):
    def price(t):
        clock.now += 0.002
        return 2.0 + t % 3

    shop = form(price)
    shop.horizon = 10
    fitted = fit_or_none(shop, seconds)
    assert clock.now <= 1.2 * seconds + 1
    assert fitted is None or encloses(fitted, shop.optimum())


@pytest.mark.parametrize("form", FORMS)
def test_a_fit_with_no_time_says_so_and_still_certifies(form):
    if fitted := fit_or_none(form(), 1e-9):
        assert re.search("Time ran out|no time|values are exact", str(fitted))
        assert encloses(fitted, form().optimum())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("share", [0, 0.9])
def test_ctrl_c_in_a_fit_leaves_a_usable_one_or_none_and_spoils_no_later_fit(form, share):
    def price(t):
        if next(calls) == stop:
            raise KeyboardInterrupt
        return 2.0 + t % 3

    calls, stop = itertools.count(), None
    fit(form(price), 1, guard=False)
    stop, calls = int(share * next(calls)), itertools.count()
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(shop := form(price), 1, guard=False)
    if isinstance(caught.value, Interrupted):
        assert "PARTIAL" in str(caught.value.partial)
        assert encloses(caught.value.partial, shop.optimum())
    assert fit(shop, 1, guard=False).certify(2).bound.mean == pytest.approx(shop.optimum())
