import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.rideshare import City, RideShare
from relaxations import (
    GreedyPolicy,
    InputError,
    PdmctsError,
    Penalty,
    Problem,
    Scenario,
    SweepOracle,
    ValuePenalty,
    estimate_bound,
    fit,
    fit_values,
    load_values,
    solve_exact,
    tune_penalty,
)
from tests.problems import AirConditioners, Coin, Random, Stock, Unlisted, brute_value, exact_bound


class Growth(Problem):
    """A level that never repeats. It is paid each period, and "grow" adds 1 for a cost of 1.5."""

    horizon = 4

    def initial_state(self, rng):
        return rng.normal()

    def actions(self, t, level):
        return [0, 1]

    def sample(self, t, rng):
        return rng.normal()

    def step(self, t, level, grow, noise):
        return level + grow + noise, level - 1.5 * grow

    def features(self, t, level):
        return [1.0, level]


def test_with_no_rounds_a_policy_gets_its_own_values():
    def top_up(t, stock, rng):
        return max(0, 2 - stock)

    values = fit_values(Stock(), top_up, seed=0, rounds=0)
    for t, stock in [(0, 0), (1, 0), (1, 3), (2, 1)]:
        assert values(t, stock) == pytest.approx(brute_value(Stock(), t, stock, top_up))


def test_with_no_rounds_and_no_policy_the_values_are_mean_hindsight():
    values = fit_values(Stock(), seed=0, rounds=0, paths=2000)
    spread = estimate_bound(SweepOracle(Stock()), 2000, 1).stderr
    assert values(0, 0) == pytest.approx(exact_bound(SweepOracle(Stock())), abs=4 * spread)


@pytest.mark.parametrize("problem", [Stock(), AirConditioners(), Random(1), Random(2, "min", 5)])
def test_rounds_reach_the_optimum_where_states_repeat(problem):
    proof, optimum = fit(problem, 0).certify(30), solve_exact(problem).value
    assert (proof.bound.mean, proof.policy.mean) == pytest.approx((optimum, optimum))


def test_sampling_alone_finds_putermans_policy():
    hidden = Unlisted(Stock())
    policy = GreedyPolicy(hidden, fit_values(hidden, seed=0))
    assert brute_value(Stock(), 0, 0, policy) == pytest.approx(67 / 16)


def test_least_squares_recover_linear_values():
    values = fit_values(Growth(), seed=0)
    for level in (-1.0, 0.3):  # Growing pays in the first two periods, by 1.5 and 0.5.
        assert values(0, level) == pytest.approx(4 * level + 2, abs=0.3)
    policy = GreedyPolicy(Growth(), values)
    assert [policy(t, 0.5) for t in range(4)] == [1, 1, 0, 0]


def test_a_state_never_seen_is_solved_on_demand():
    values = fit_values(Stock(), seed=0)
    assert values(1, -50) == pytest.approx(brute_value(Stock(), 1, -50))


def test_fitting_and_tuning_see_none_of_the_reported_scenarios():
    class Watched(Growth):
        def step(self, t, level, grow, noise):
            seen.add(noise)
            return super().step(t, level, grow, noise)

    seen = set()
    tune_penalty(
        Watched(), ValuePenalty(Watched(), fit_values(Watched(), seed=3, paths=20), 4), 5, 3
    )
    reported = {noise for n in range(50) for noise in Scenario.draw(Watched(), 3, n).outcomes}
    assert seen
    assert not seen & reported


@pytest.mark.parametrize("sense", ["max", "min"])
def test_tuning_undoes_a_scale_that_made_the_bound_looser_than_none(sense):
    problem = Random(8, sense)
    exact = solve_exact(problem)
    overblown = 10 * ValuePenalty(problem, exact.state_value)

    def excess(penalty):
        return abs(exact_bound(SweepOracle(problem, penalty)) - exact.value)

    assert excess(overblown) > excess(None) > 0
    tuned = tune_penalty(problem, overblown, seed=0, oracle=SweepOracle)
    assert excess(tuned.penalty) < 0.02 * excess(None)


def test_tuning_finds_the_weights_of_several_penalties():
    def for_call(call, unit):
        return Penalty(lambda t, s, action, coin: unit * (coin - 0.5) * (action == call))

    tuned = tune_penalty(Coin(), [for_call(0, 1.0), for_call(1, 100.0)], 400, 0, oracle=SweepOracle)
    assert exact_bound(SweepOracle(Coin(), tuned.penalty)) == pytest.approx(0.5, abs=0.01)


def test_fit_scales_down_values_that_would_loosen_the_bound():
    fitted = fit(Stock(), 0, values=lambda t, stock: -40.0 * stock)
    assert exact_bound(fitted.oracle) <= exact_bound(SweepOracle(Stock())) + 0.05


SMALL_CITY = City.made_up(0, 20, 40)


@pytest.mark.parametrize(
    ("make", "other"),
    [
        (AirConditioners, Stock()),
        (lambda: Random(1), Random(2)),
        (Growth, Random(1, horizon=4)),
        (lambda: RideShare(SMALL_CITY, "D5", 6), RideShare(SMALL_CITY, "D10", 6)),
    ],
)
def test_saved_values_come_back_whole_and_only_for_their_problem(tmp_path, make, other):
    problem, path = make(), tmp_path / "values.json"
    values = fit_values(problem, seed=0, paths=30)
    values.save(path)
    text = path.read_text()
    path.write_text("\n  " + text.replace(",", " ,\r\n", 3), encoding="utf-16")
    loaded = load_values(make(), path)
    states = [Scenario.draw(problem, 0, n).start for n in range(5)]
    assert [loaded(t, s) for s in states for t in range(3)] == [
        values(t, s) for s in states for t in range(3)
    ]
    loaded.save(path)
    assert json.loads(path.read_text()) == json.loads(text)
    with pytest.raises(InputError, match="another problem"):
        load_values(other, path)
    path.write_text(json.dumps(json.loads(text) | {"format": 3}))
    with pytest.raises(InputError, match="format 3"):
        load_values(problem, path)


junk = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("values") / "values.json"
    fit_values(Stock(), seed=0, paths=10).save(path)
    return path, path.read_bytes()


@given(spot=st.floats(0, 1), noise=st.binary(max_size=4), part=junk, where=st.integers(0, 9))
@pytest.mark.filterwarnings("ignore:.*far from those that the fit met")
def test_any_damage_gives_working_values_or_our_own_error(saved, spot, noise, part, where):
    path, good = saved
    document, cut = json.loads(good), int(spot * len(good))
    period = document["content"]["periods"][1]
    holder, key = [*((document, k) for k in document), *((period, k) for k in period)][where]
    holder[key] = part
    for data in (good[:cut] + noise + good[cut + 1 :], json.dumps(document).encode()):
        path.write_bytes(data)
        try:
            values = load_values(Stock(), path)
        except PdmctsError:
            continue
        assert np.isfinite([values(1, 0), values(1, -1)]).all()
