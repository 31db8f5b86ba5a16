"""A fit sees its problem as it is now, and takes no harmless side effect for a change."""

import logging
import threading
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pdmcts import Planner
from relaxations import InputError, ModelError, fit, load_values, solve_exact
from tests.relaxations.shops import DEMANDS, FORMS, CoupledShop, StageShop


def closes_on(proof, optimum):
    return [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum] * 2, rel=1e-6)


def follows_or_refuses(old, optimum):
    """Whether an older fit certifies the new optimum, or says that its problem has changed."""
    try:
        proof = old.certify(20, confidence=0.999)
    except ModelError as refusal:
        return "changed" in str(refusal)
    return proof.bound.low - 1e-6 <= optimum <= proof.policy.high + 1e-6


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("seed", "what"), list(enumerate(["price", "demand", "chance"])))
@pytest.mark.filterwarnings("ignore:.*has changed since")
def test_one_number_changed_in_one_period_is_followed_or_refused(form, seed, what):
    t = int(np.random.default_rng(seed).integers(10))
    prices, demands = [4.0] * 10, [[(1, 1.0)] for _ in range(10)]
    demands[t] = [list(pair) for pair in DEMANDS]
    shop = form(prices.__getitem__, demands.__getitem__)
    shop.horizon, shop.room = 10, 3
    old, was = fit(shop, 1), shop.optimum()
    if what == "price":
        prices[t] -= 0.125
    elif what == "demand":
        demands[t][2][0] += 1
    else:
        demands[t][0][1], demands[t][2][1] = 0.125, 0.625
    now = shop.optimum()
    assert abs(now - was) > 1e-4 * was
    checks = [
        lambda: follows_or_refuses(old, now),
        lambda: closes_on(fit(shop, 1).certify(2), now),
        lambda: form is StageShop or solve_exact(shop).value == pytest.approx(now),
    ]
    for check in checks[seed:] + checks[:seed]:  # Each in its turn is the first to meet it.
        assert check()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:.*has changed since")
def test_a_longer_horizon_is_followed_or_refused(form):
    old = fit(shop := form(), 1)
    shop.horizon = 6
    assert follows_or_refuses(old, shop.optimum())


@pytest.mark.parametrize("form", FORMS)
def test_saved_values_are_refused_once_a_file_of_prices_has_changed(form, tmp_path):
    (prices := tmp_path / "prices").write_text("2343")
    shop = form(lambda t: float(prices.read_text()[t]))
    shop.room = 3
    fit(shop, 1).values.save(path := tmp_path / "values.json")
    load_values(shop, path)
    prices.write_text("2353")
    with pytest.raises(InputError, match="another problem"):
        load_values(shop, path)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:.*has changed since")
def test_an_old_planner_never_gives_the_value_of_the_old_prices(form):
    prices = [2.0, 3.0, 4.0, 2.0]
    planner = Planner.fit(shop := form(prices.__getitem__), 1)
    state = shop.initial_state(np.random.default_rng(0))
    old = planner.plan(0, state, 10).value
    prices[3] = 8.0
    with suppress(InputError, ModelError):
        assert planner.plan(0, state, 10).value > old + 1


def test_a_coupled_problem_that_overrides_a_method_in_vain_keeps_its_method():
    class Chain(CoupledShop):
        parts, van, room = range(12), 24, 3

        def step(self, t, state, action, outcome):
            return super().step(t, state, action, outcome)

    assert closes_on(fit(Chain(), 1).certify(4), Chain().optimum())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error")
def test_counters_caches_loggers_frames_locks_and_files_raise_no_alarm(form, tmp_path):
    class Busy(form):
        room = 3

        def __init__(self, diary):
            self.calls, self.known, self.diary, self.lock = 0, {}, diary, threading.Lock()
            self.log, self.frame = logging.getLogger("shop"), pd.DataFrame({"price": [2, 5, 3, 4]})

        @cache  # noqa: B019
        def demands(self, t):
            return DEMANDS

        def price(self, t):
            with self.lock:
                self.calls += 1
                self.last = [t, self.calls]
                self.log.debug("call %d", self.calls)
                self.diary.write(f"{t}\n")
                if t not in self.known:
                    self.known[t] = self.frame.loc[t, "price"]
                return self.known[t]

    with (tmp_path / "diary").open("w") as diary:
        fitted = fit(shop := Busy(diary), 1)
        fitted.values.save(path := tmp_path / "values.json")
        assert closes_on(fitted.certify(4), shop.optimum())
        assert closes_on(fit(shop, 2, values=load_values(shop, path)).certify(4), shop.optimum())
        assert closes_on(fitted.certify(4), shop.optimum())
