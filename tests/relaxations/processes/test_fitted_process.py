"""A fitted process keeps the promises that the library's methods rest on."""

import json
import pickle
from functools import cache

import numpy as np
import pytest

from relaxations import InputError, fit_process, load_process
from relaxations.processes.soundness import path_of
from relaxations.runtime.numbers import numbers_in
from tests.data import ROOT
from tests.relaxations.processes.test_fitted import autoregressive, future, listed, noise, wave

STORED = ROOT / "tests" / "stored" / "process-1.json"


@cache
def prices():
    return fit_process(3 * wave(400, 4) + autoregressive(noise(400), 0.5, 0.3), 4)


@cache
def inflows():
    logs = 0.4 * autoregressive(noise(360, 2) @ [[1, 0.6], [0, 0.8]], 0.7) + wave(360, 12)[:, None]
    return fit_process({"north $": np.exp(logs[:, 0]), "$outh": 50 * np.exp(logs[:, 1])}, 12)


@cache
def rentals():
    """Each of 50 phases has a slow level of its own, which takes a long memory."""
    levels = autoregressive(noise(16, 50), 0.8).ravel()
    rates = 3 * np.exp(0.4 * levels + wave(800, 50))
    return fit_process(np.random.default_rng(1).poisson(rates), 50)


@pytest.fixture(params=[prices, inflows, rentals])
def process(request):
    return request.param()


def table(process, memory):
    return np.array([numbers_in(seen) for seen, _ in process.outcomes(0, memory)])


def test_luck_picks_the_listed_outcome_whatever_t_is(process):
    for _, memory in path_of(process, 20, 0):
        outcomes = process.outcomes(0, memory)
        assert sum(chance for _, chance in outcomes) == pytest.approx(1)
        for luck in (0, 0.37, 1 - 2**-53):
            seen = outcomes[int(luck * len(outcomes))][0]
            assert process.advance(5, memory, luck) == (seen, process.update(9, memory, seen))


def test_a_draw_takes_one_random_number(process):
    rng, lucks = np.random.default_rng(1), np.random.default_rng(1).random(2)
    assert process.draw(0, process.start(), rng) == process.advance(0, process.start(), lucks[0])[0]
    assert rng.random() == lucks[1]


def test_outcomes_rise(process):
    rows = table(process, process.start())
    if rows.shape[1] == 1:
        assert (np.diff(rows[:, 0]) >= 0).all()
    else:
        assert (np.diff((rows / rows.std(axis=0)).sum(axis=1)) >= -1e-9).all()


@pytest.mark.parametrize("make", [prices, inflows])
def test_forecasts_are_the_means_of_all_outcomes(make):
    process = make()
    memory = path_of(process, 3, 0)[-1][1]
    later = [table(process, one.memory).mean(axis=0) for one in process.transitions(0, memory)]
    means = np.array([table(process, memory).mean(axis=0), np.mean(later, axis=0)])
    assert process.forecasts(0, [memory], 2)[0] == pytest.approx(means)


def test_forecasts_too_long_to_cache_begin_as_short_ones_do():
    memories = [rentals().advance(0, rentals().start(), luck)[1] for luck in (0.1, 0.9)]
    short, long = (rentals().forecasts(0, memories, steps) for steps in (50, 4200))
    assert long[:, :50] == pytest.approx(short)


def test_forecasts_that_are_cut_at_zero_are_near_the_simulated_mean():
    process = rentals()
    assert process.residuals.cut == (True,)
    paths = np.array([[seen for seen, _ in path_of(process, 20, seed)] for seed in range(400)])
    errors = paths.mean(axis=0) - process.forecasts(0, [process.start()], 20).ravel()
    assert (np.abs(errors) < 4 * paths.std(axis=0) / np.sqrt(400)).all()
    assert listed(process).mean() == pytest.approx(
        process.forecasts(0, [process.start()], 1).item()
    )


def test_a_short_memory_is_affine_and_never_gives_a_negative_value():
    process = inflows()
    dry, wet = np.zeros(len(process.start()[1])), 40 * np.array(process.start()[1])
    for clock in range(12):
        low, middle, high = (
            table(process, (clock, tuple(lags))) for lags in (dry, (dry + wet) / 2, wet)
        )
        assert middle == pytest.approx((low + high) / 2)
        assert (low >= 0).all()
        assert (high > low).all()


def test_a_long_memory_gives_negative_values_only_once_it_has_seen_one():
    process = rentals()
    assert future(process, 2000).min() == 0
    memory = process.start()
    for _ in range(process.depth):
        memory = process.update(0, memory, -20.0)
    assert listed(process, memory).mean() == pytest.approx(process.forecasts(0, [memory], 1).item())
    assert listed(process, memory).mean() < 0


def test_the_last_values_give_the_memory(process):
    path, depth = path_of(process, process.depth + 7, 0), process.depth
    memory = process.memory_before(7, depth)
    for seen, _ in path[7:]:
        memory = process.update(0, memory, seen)
    assert memory == path[-1][1] == process.resumed(memory)
    assert process.memory_before(0, 0) == process.start()
    assert process.memory_before(-1, depth)[0] == process.season - 1
    with pytest.raises(InputError, match=f"last {depth} values"):
        process.memory_before(7, depth - 1)


@pytest.mark.parametrize("seen", [np.nan, None, "3", (1, 2, 3), {"north $": 1}, [[1], [2]]])
def test_a_value_of_the_wrong_kind_is_refused(process, seen):
    with pytest.raises(InputError, match="finite number"):
        process.update(0, process.start(), seen)


def test_one_named_column_is_seen_as_a_dict_and_may_be_given_bare():
    process = fit_process({"x": autoregressive(noise(100), 0.8)})
    seen, memory = process.advance(0, process.start(), 0.5)
    assert process.update(0, process.start(), seen["x"]) == memory


def test_a_saved_or_pickled_process_is_the_same(process, tmp_path):
    process.save(tmp_path / "process.json")
    for copy in (load_process(tmp_path / "process.json"), pickle.loads(pickle.dumps(process))):
        assert (copy.identity(), str(copy)) == (process.identity(), str(process))
        assert path_of(copy, 50, 0) == path_of(process, 50, 0)
    assert process.identity() != load_process(STORED).identity()


def test_a_stored_process_opens_and_forecasts_as_its_numbers_say():
    process, stored = load_process(STORED), json.loads(STORED.read_text())
    means = np.ravel(stored["means"])
    latest_first = (np.reshape(stored["tail"], (-1, 2)) / means - 1).ravel()[::-1]
    terms = [latest_first[first - 1 :: step][:size].mean() for first, size, step in stored["terms"]]
    expected = means[0] * (1 + np.ravel(stored["coefficients"]) @ terms)
    assert process.forecasts(0, [process.start()], 1).item() == pytest.approx(expected)
    assert process.period_at(np.datetime64("2020-03-03")) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "Upgrade"),
        ({"kind": "pdmcts values"}, "not a process file"),
        ({"slopes": [0.5]}, "damaged"),
        ({"terms": [[1, 0, 0]]}, "damaged"),
        ({"tables": None}, "damaged"),
        ({"step": [1, "fortnight"]}, "damaged"),
    ],
)
def test_a_newer_foreign_or_damaged_file_is_refused(change, message, tmp_path):
    (tmp_path / "file.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_process(tmp_path / "file.json")


def test_the_picture_has_a_panel_for_each_series(tmp_path):
    picture = inflows().plot(tmp_path / "futures.svg")
    assert [axes.get_ylabel() for axes in picture.axes] == ["north $", "$outh"]
    assert picture.axes[1].lines[0].get_ydata()[-1] == inflows().start()[1][-1]
    assert "$outh" in (tmp_path / "futures.svg").read_text()
