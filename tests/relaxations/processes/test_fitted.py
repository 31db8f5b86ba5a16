"""What `fit_process` finds in histories whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import skew

from relaxations import InputError, fit_process
from relaxations.processes.soundness import path_of


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def autoregressive(shocks, *coefficients):
    return lfilter([1], [1, *-np.array(coefficients)], shocks, axis=0)


def wave(rows, cycle):
    return np.sin(2 * np.pi * np.arange(rows) / cycle)


def future(process, periods):
    return np.array([seen for seen, _ in path_of(process, periods, 0)])


def listed(process, memory=None):
    return np.array([seen for seen, _ in process.outcomes(0, memory or process.start())])


def slopes(process, clock=0):
    """Of the next mean in each number of the memory."""
    size = len(process.start()[1])
    memories = [(clock, tuple(row)) for row in np.eye(size + 1, size).tolist()]
    means = process.forecasts(0, memories, 1)[:, 0]
    return np.squeeze(means[:-1] - means[-1])


@pytest.mark.parametrize("cycle", [None, 24])
def test_independent_noise_has_no_lags_and_no_season(cycle):
    process = fit_process(noise(600), cycle)
    assert process.start() == process.update(0, process.start(), 1.5) == (0, ())


@pytest.mark.parametrize("level", [0, 100])
@pytest.mark.parametrize("truth", [(0.8,), (1.1, -0.4)])
def test_an_autoregression_is_recovered_also_far_above_zero(truth, level):
    process = fit_process(level + autoregressive(noise(1500), *truth))
    assert np.atleast_1d(slopes(process))[::-1] == pytest.approx(truth, abs=0.07)
    assert listed(process).std() == pytest.approx(1, abs=0.06)


def test_a_season_is_found_and_goes_on_after_the_last_row():
    truth = 3 * wave(523, 10)
    process = fit_process(truth[:503] + noise(503))
    assert (process.season, process.depth) == (10, 0)
    assert process.forecasts(0, [process.start()], 20).ravel() == pytest.approx(
        truth[503:], abs=0.4
    )


def test_a_week_is_found_beside_the_cycle():
    weekend = 3.0 * (np.arange(840) // 4 % 7 > 4)
    assert fit_process(wave(840, 4) + weekend + noise(840), 4).season == 28


def test_a_long_season_seen_three_times_is_smoothed():
    process = fit_process(3 * wave(600, 200) + noise(600), 200)
    errors = process.forecasts(0, [process.start()], 200).ravel() - 3 * wave(200, 200)
    assert errors.std() < 0.5 / np.sqrt(3)  # Half the error of each phase's own mean.


def test_a_season_of_the_spread_alone_is_kept():
    process = fit_process(noise(800) * np.tile([1, 3], 400), 2)
    assert [listed(process, (clock, ())).std() for clock in (0, 1)] == pytest.approx([1, 3], 0.1)


def test_coefficients_that_differ_by_phase_are_recovered():
    values = noise(1200)
    values[1::2] += 0.9 * values[::2]
    process = fit_process(values + np.tile([0, 2], 600), 2)
    assert [slopes(process, clock) for clock in (0, 1)] == pytest.approx([0, 0.9], abs=0.12)


def test_a_leading_series_and_shared_shocks_are_found():
    leader, own = noise(1001, 2).T
    process = fit_process(np.column_stack([leader[1:], 0.8 * leader[:-1] + leader[1:] + own[1:]]))
    assert slopes(process) == pytest.approx(np.array([[0, 0.8], [0, 0]]), abs=0.15)
    assert np.corrcoef(listed(process).T)[0, 1] == pytest.approx(0.5**0.5, abs=0.07)


def test_thinned_residuals_keep_their_skew_and_tail():
    shocks = np.random.default_rng(0).exponential(size=4000) - 1
    outcomes = listed(fit_process(autoregressive(shocks, 0.5)))
    assert len(outcomes) == 400
    assert skew(outcomes) == pytest.approx(skew(shocks), rel=0.1)
    assert outcomes[-1] - outcomes.mean() == pytest.approx(np.sort(shocks)[-10:].mean(), rel=0.05)


def test_counts_that_are_mostly_zero_are_drawn_so():
    counts = np.random.default_rng(0).poisson(0.2, 300)
    assert listed(fit_process(counts)) == pytest.approx(np.sort(counts), rel=1e-9, abs=0)


def test_a_phase_that_is_always_zero_stays_zero():
    sun = np.tile([0, 1, 2, 0], 100) * np.exp(0.2 * autoregressive(noise(400), 0.8))
    days = future(fit_process(sun, 4), 400).reshape(-1, 4)
    assert not days[:, [0, 3]].any()
    assert days[:, 1:3].all()


@pytest.mark.parametrize(
    "history",
    [
        noise(400).cumsum(),
        noise(400) + np.arange(400) / 10 - 5,
        -(1.03 ** np.arange(150)),
        np.exp(0.05 * noise(400).cumsum()),
    ],
    ids=["random walk", "trend", "explosion", "geometric walk"],
)
def test_long_futures_stay_near_a_history_that_never_settles(history):
    process = fit_process(history)
    assert abs(process.forecasts(0, [process.start()], 1)[0, 0, 0] - history[-1]) < history.std()
    assert np.sqrt(np.square(future(process, 8000) - history.mean()).mean()) < 2 * history.std()


def test_constant_series_stay_constant():
    assert fit_process([0.1] * 30).outcomes(0, (0, ())) == [(0.1, 1.0)]
    both = np.column_stack([autoregressive(noise(200), 0.8), np.full(200, 0.1)])
    assert set(future(fit_process(both), 50)[:, 1]) == {0.1}


def test_the_report_has_the_repairs_and_the_errors_that_theory_gives():
    values = autoregressive(noise(1500), 0.5)
    values[700] = np.nan
    process = fit_process(values)
    assert all(part in str(process) for part in ("1,500 rows", "1 missing value", "Lags: 1."))
    assert "Lags: 1." in process._repr_html_()
    first = process.findings.to_rows()[0]
    assert (first["fitted"], first["naive"]) == pytest.approx((1, (2 / 1.5) ** 0.5), rel=0.05)


def test_the_report_says_when_the_naive_forecast_wins():
    step = np.repeat([-1.0, 1.0], 50)
    assert fit_process(step).findings.to_rows()[0]["better"] == "naive"


def test_times_give_the_cycle_and_the_periods():
    months = pd.date_range("2001-01-01", periods=60, freq="MS")
    process = fit_process(pd.Series(5 * wave(60, 12) + noise(60), months))
    assert process.season == 12
    times = np.array(["2005-12-01", "2006-01-01", "2007-03-20"], "M8[s]")
    assert [*map(process.period_at, times)] == [-1, 0, 14]
    assert fit_process(noise(30)).period_at(times[0]) is None


@pytest.mark.parametrize(
    ("rows", "cycle", "message"),
    [(19, None, "at least 20"), (47, 24, "at least 48"), (50, 0, "cycle"), (50, "24", "cycle")],
)
def test_a_short_history_or_a_bad_cycle_is_refused(rows, cycle, message):
    with pytest.raises(InputError, match=message):
        fit_process(noise(rows), cycle)
