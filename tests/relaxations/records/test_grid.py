"""Steps of time, clock changes, regular absences and gaps."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from relaxations import InputError
from relaxations.inner import as_history
from tests.data import public

HOURS = pd.date_range("2023-05-01", periods=24 * 35, freq="h")


def counting(index):
    return pd.Series(np.arange(len(index), dtype=float), index)


def dates(freq, start="2001-01-01", **more):
    return pd.date_range(start, periods=40, freq=freq, **more)


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (dates("5s"), (5, "s")),
        (dates("15min"), (15, "m")),
        (dates("6h", "2023-03-22", tz="Europe/Paris"), (6, "h")),
        (dates("D", "2023-03-20", tz="Europe/Paris").tz_convert("UTC"), (1, "D")),
        (dates("W"), (7, "D")),
        (dates("28D"), (28, "D")),
        (dates("30D"), (30, "D")),
        (dates("MS"), (1, "M")),
        (dates("ME"), (1, "M")),
        (dates("BME"), (1, "M")),
        (dates("BMS"), (1, "M")),
        (dates("MS", tz="Europe/Paris").tz_convert("UTC"), (1, "M")),
        (dates("QE"), (3, "M")),
        (dates("YS", "1871-01-01"), (12, "M")),
        (dates("h").to_period(), (1, "h")),
        (dates("W").to_period(), (7, "D")),
        (dates("MS").to_period(), (1, "M")),
        (dates("QS").to_period("Q"), (3, "M")),
        (dates("YS").to_period("Y"), (12, "M")),
    ],
    ids=range(19),
)
def test_the_step_is_found_and_a_missing_row_restored(index, step):
    history = as_history(counting(index).drop(index[17]))
    assert history.values[:, 0].tolist() == list(range(40))
    assert history.step == np.timedelta64(*step)
    assert history.first + 39 * history.step == history.last


def test_a_month_is_known_by_any_of_its_days():
    for freq in ("MS", "ME"):
        assert as_history(counting(dates(freq))).last == np.datetime64("2004-04")


def test_rows_in_any_order_are_sorted():
    series = counting(HOURS[:50])
    for mixed in (series[::-1], series.sample(frac=1, random_state=0)):
        history = as_history(mixed)
        assert history.values[:, 0].tolist() == list(range(50))
        assert history.mended == ("Sorted the rows by time.",)


@pytest.mark.parametrize(("zone", "freq"), [("Europe/Brussels", "h"), ("America/Chicago", "30min")])
def test_zoned_and_naive_copies_give_the_same_rows(zone, freq):
    zoned = counting(pd.date_range("2023-03-10", "2023-11-07", freq=freq, tz=zone))
    naive = zoned.tz_localize(None)
    kept = naive[~naive.index.duplicated()].asfreq(freq).interpolate()
    times = pl.Series(zoned.index.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
    frame = pl.DataFrame({"at": times.dt.convert_time_zone(zone), "a": zoned.to_numpy()})
    for data in (zoned, naive, frame):
        history = as_history(data)
        np.testing.assert_allclose(history.values[:, 0], kept)
        assert history.first == np.datetime64("2023-03-10T00")
        assert ["clock change" in sentence for sentence in history.mended] == [True, True]
    np.testing.assert_allclose(as_history(naive[::-1]).values[:, 0], kept)


def test_the_first_of_a_repeated_time_is_kept():
    history = as_history(counting(HOURS[[0, 1, 1, 2, 3]]))
    assert history.values[:, 0].tolist() == [0, 1, 3, 4]
    assert history.mended == ("Dropped 1 row that repeated a time, and kept the first.",)


@pytest.mark.parametrize(
    "index",
    [
        dates("B"),
        dates("B")[:8],
        HOURS[(HOURS.hour >= 9) & (HOURS.hour < 18)],
        HOURS[(HOURS.hour >= 9) & (HOURS.hour < np.where(HOURS.day_of_week == 5, 13, 18))],
        pd.DatetimeIndex(
            [f"{year}-{month}" for year in range(2001, 2005) for month in (5, 6, 7, 8)]
        ),
    ],
    ids=["business days", "one weekend", "nights", "short Saturdays", "summers"],
)
def test_what_is_regularly_absent_is_no_gap(index):
    history = as_history(counting(index).drop(index[2]))
    assert history.values[:, 0].tolist() == list(range(len(index)))
    assert history.step is None


def test_weekends_that_are_empty_are_left_out_too():
    history = as_history(counting(dates("B")).asfreq("D"))
    assert history.values[:, 0].tolist() == list(range(40))


@pytest.mark.parametrize(
    ("index", "cycle", "gap"),
    [(HOURS, 168, 40), (HOURS[:240], 24, 20), (pd.date_range("2000", "2012", freq="MS"), 12, 12)],
)
def test_a_long_gap_follows_the_season(index, cycle, gap):
    true = pd.Series(
        np.random.default_rng(0).uniform(0, 9, cycle)[np.arange(len(index)) % cycle], index
    )
    history = as_history(true.drop(index[60 : 60 + gap]))
    np.testing.assert_allclose(history.values[:, 0], true)
    assert f"1 gap of up to {gap} rows" in history.mended[-1]


def test_a_filled_gap_is_not_negative_where_the_series_never_is():
    sun = pd.Series(np.maximum(0, -np.cos(HOURS.hour / 12 * np.pi)), HOURS)
    sun.iloc[[12, 36]] = 0.1
    assert as_history(sun.drop(HOURS[13:36])).values.min() == 0


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        (HOURS[:20].repeat(2), "20 rows repeat a time .* row 1 .* row 0 .* several series"),
        (HOURS[:9].insert(3, pd.Timestamp("2023-05-01 02:20")), "1 hour apart.* row 3 .* between"),
        (dates("MS").insert(1, pd.Timestamp("2001-01-15")), "1 month apart.* row 1 "),
        (HOURS[:9].insert(9, pd.Timestamp("2203-05-01")), "missing between row 8 .* row 9"),
        (HOURS.delete(slice(100, 200)), "100 values in a row are missing after row 99"),
        (HOURS[:9].insert(3, pd.NaT), "row 3 .* cannot be read as a time"),
    ],
    ids=range(6),
)
def test_times_that_are_no_series_are_refused_with_the_row(index, cause):
    with pytest.raises(InputError, match=cause):
        as_history(counting(index))


def test_the_belgian_prices_have_every_hour_up_to_their_last_price():
    history = as_history(public("series/belgium_prices.csv"))
    assert (history.first, history.last) == (np.datetime64("2022"), np.datetime64("2024-07-29T23"))
    assert len(history) == 24 * (365 + 365 + 211)
    spring, autumn = history.values[[24 * 85 + 2, 24 * 302 + 2], 0]
    assert (spring, autumn) == pytest.approx(((0.22193 + 0.21402) / 2, 0.10022))


def test_the_bike_rentals_have_every_hour_of_two_years():
    path = public("series/bike_hours.csv")
    history, given = as_history(path, "cnt"), pd.read_csv(path, parse_dates=["dteday"])
    hours = 24 * (given.dteday - given.dteday[0]).dt.days + given.hr
    assert len(history) == 24 * 731
    assert history.values[hours, 0].tolist() == given.cnt.tolist()
    assert history.values.min() >= 0
