"""Histories in files, as people save them."""

import datetime
import gzip
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from relaxations import InputError
from relaxations.inner import as_history

HOURS = pd.date_range("2023-02-01", periods=72, freq="h")
MONTHS = pd.date_range("2019-01-01", periods=30, freq="MS")
PRICES = np.random.default_rng(0).normal(800, 900, 72).round(2)
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def read(tmp_path):
    def read(content, column=None):
        path = tmp_path / "history"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return as_history(path, column)

    return read


def csv(header="time,price", row="{t},{p}", times=HOURS):
    rows = (
        row.format(t=t, p=p, n=n, end=t + HOUR, he=t.hour + 1, unix=int(t.timestamp()))
        for n, (t, p) in enumerate(zip(times, PRICES, strict=False))
    )
    return "\n".join([header, *rows]) + "\n"


def european(text):
    return text.translate(str.maketrans(".,", ",."))


def workbook(bad=None):
    written = io.BytesIO()
    with xlsxwriter.Workbook(written) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Version", 2, 2023])
        sheet = book.add_worksheet("Prices")
        day, clock = (book.add_format({"num_format": form}) for form in ("d-mmm-yy", "hh:mm"))
        sheet.write(1, 1, "Day-ahead prices")
        sheet.write_row(3, 1, ["Day", "From", "Price"])
        for row, (time, price) in enumerate(zip(HOURS, PRICES, strict=True), 4):
            sheet.write_datetime(row, 1, time.date(), day)
            sheet.write_datetime(row, 2, datetime.time(time.hour), clock)
            sheet.write(row, 3, "oops" if row + 1 == bad else price)
    return written.getvalue()


def parquet():
    written = io.BytesIO()
    pl.DataFrame({"at": HOURS.to_numpy(), "price": PRICES, "zone": "BE"}).write_parquet(written)
    return written.getvalue()


FORMS = {
    "clean": csv(),
    "gzip": gzip.compress(csv().encode("utf-16")),
    "Parquet": parquet(),
    "workbook": workbook(),
    "no header": csv(""),
    "from pandas": pd.Series(PRICES, HOURS).to_csv(),
    "from R": csv('"time","price"', '"{n}",{t},{p}'),
    "counter and parts": csv("n,time,month,hour,price", "{n},{t},{t.month},{t.hour},{p}"),
    "titles": csv("Prices, Belgium\nExported,2024-01-05\n\ntime,price"),
    "values in the title": csv("lat,lon,height\n52.5,13.4,38\n\ntime,price"),
    "units, total and note": csv("time,price\nCET,EUR/MWh") + "Total,123\nSource: made up\n",
    "two exports": csv().replace("2023-02-02 00", "time,price\n2023-02-02 00"),
    "European": european(csv("Zeit;Preis", "{t:%d,%m,%Y %H:%M};{p:,.2f} €")),
    "accounts": csv(row='{t},"{p:,.2f}"').replace('"-', '"\u2212$'),
    "a unit in each cell": csv(row="{t},{p} kWh"),
    "month first": csv(row="{t:%m/%d/%y %I:%M %p},{p}"),
    "day first": csv(row="{t:%d/%m/%Y %H:%M},{p}"),
    "Stata": csv(row="{t:%d%b%Y %H:%M:%S},{p}").lower(),
    "offsets": csv(row="{t:%Y-%m-%dT%H:%M}+01:00,{p}"),
    "Unix": csv("x,price", "{unix},{p}"),
    "digits": csv(row="{t:%Y%m%d%H},{p}"),
    "serials": pd.DataFrame({"date": 44958 + np.arange(72) / 24, "p": PRICES}).to_csv(index=False),
    "rounded serials": pd.DataFrame({"date": 44958 + np.arange(72) / 24, "p": PRICES})
    .round(4)
    .to_csv(index=False),
    "French": csv("date;prix", "{t.day} févr. {t:%Y %H:%M};{p}"),
    "a series named Total": csv("time,kind,price", "{t},Total,{p}"),
    "ENTSO-E": csv(
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|BE"',
        '"{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{p}","EUR"',
    ),
    "end and start": csv("end,start,price", "{end},{t},{p}"),
    "date and hour": csv("date,hr,price", "{t:%F},{t.hour},{p}"),
    "date and hour ending": csv("Date,Hour Ending,price", "{t:%m/%d/%Y},{he},{p}"),
    "date and hours": csv("Date,Hours,price", "{t:%F},{t:%H} - {he:02},{p}"),
    "date and clock": csv("date,from,price", "{t:%Y%m%d},{t:%H:%M}-{end:%H:%M},{p}"),
    "all in parts": csv("year,month,day,hour,price", "{t:%Y,%m,%d,%H},{p}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_history(read, form):
    history = read(FORMS[form])
    np.testing.assert_allclose(history.values[:, 0], PRICES)
    assert (history.first, history.last, history.step) == (HOURS[0], HOURS[-1], HOUR)
    assert history.names is None


@pytest.mark.parametrize(
    ("header", "row"),
    [
        *(("month", f"{{t:{form}}}") for form in ("%Y-%m", "%m/%Y", "%b-%y", "%B %Y", "%YM%m")),
        *(("date", f"{{t:{form}}}") for form in ("%Y%m", "%d/%m/%Y", "%m/%d/%Y")),
        ("Year,Month", "{t:%Y,%m}"),
        ("Year,Month", "{t:%Y,%B}"),
    ],
)
def test_months_are_read_in_any_spelling(read, header, row):
    history = read(csv(f"{header},flow", row + ",{p}", MONTHS))
    assert history.values[:, 0].tolist() == PRICES[:30].tolist()
    assert (history.last, history.step) == (np.datetime64("2021-06"), np.timedelta64(1, "M"))


@pytest.mark.parametrize(
    ("header", "row", "freq", "last"),
    [
        ("quarter", "Q{t.quarter} {t.year}", "QS", "2020-10"),
        ("year,quarter", "{t.year},Q{t.quarter}", "QS", "2020-10"),
        ("year", "{t.year}", "YS", "2026-01"),
        ("week", "{t:%G-W%V}", "W-MON", "2019-02-25"),
        ("year,week", "{t:%G,%V}", "W-MON", "2019-02-25"),
        ("date", "{t:%y-%m-%d}", "5D", "2019-02-05"),
    ],
)
def test_other_periods_are_read(read, header, row, freq, last):
    times = pd.date_range("2019", periods=8, freq=freq)
    history = read(csv(f"{header},sales", row + ",{p}", times))
    assert (len(history), history.last) == (8, np.datetime64(last))


@pytest.mark.parametrize("start", ["2023-03-25", "2023-10-28"])
@pytest.mark.parametrize(("name", "freq"), [("hour", "h"), ("Settlement Period", "30min")])
def test_periods_numbered_through_a_clock_change_keep_their_hour(read, start, name, freq):
    end = pd.Timestamp(start) + pd.Timedelta(days=3)
    times = pd.date_range(start, end, freq=freq, tz="Europe/Madrid", inclusive="left")
    frame = pd.DataFrame({"date": times.date, "clock": times.hour + times.minute / 60})
    frame[name] = frame.groupby("date").cumcount() + 1
    hours = read(frame.to_csv(index=False)).values[:, 0]
    np.testing.assert_allclose(hours, np.arange(len(hours)) * 72 / len(hours) % 24)


def test_an_hour_25_in_its_place_is_the_repeated_hour(read):
    rows = [f"2023-11-05,{hour},{10 * hour}" for hour in (1, 2, 25, *range(3, 25))]
    history = read("\n".join(["date,HE,load", *rows]))
    assert history.values[:, 0].tolist() == list(range(10, 250, 10))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("5\n7\n6\n", [5, 7, 6]),
        ("0\n5.5\n7.5\n", [5.5, 7.5]),
        ("T2M\n5\n7\n6\n", [5, 7, 6]),
        ("price\n5,5\n7,25\n6\n", [5.5, 7.25, 6]),
        ("time,price\n,5\n,7\n,6\n", [5, 7, 6]),
        ("price\n5\n\n7\n-\n9\n", [5, 6, 7, 8, 9]),
        ("price\n\n5\n\n7\n\n6\n", [5, 7, 6]),
        ("period,price\n1,5\n2,6\n3,7\n5,9\n", [5, 6, 7, 8, 9]),
        ("price\n1.234\n2.345\n", [1.234, 2.345]),
        ('price\n"1,230"\n987\n', [1230, 987]),
        ("zone;price\nBE;1.230\nBE;987\n", [1230, 987]),
        ("price\n1 234 567\n(12)\n7-\n", [1234567, -12, -7]),
    ],
)
def test_values_without_dates_are_read(read, content, expected):
    assert read(content).values[:, 0].tolist() == expected


def test_times_without_dates_are_said_to_be_unused(read):
    history = read(csv(row="{t:%d/%m %H:%M},{p}"), "price")
    assert history.first is None
    assert history.mended == ("Found no dates in 'time', and took the rows as they come.",)


def test_one_column_settles_the_decimal_mark_of_another(read):
    assert read("a;b\n1.234;0,5\n2.345;0,25\n", ["a", "b"]).values[0].tolist() == [1234, 0.5]


def test_a_workbook_of_several_sheets_says_which_was_read(read):
    assert read(workbook()).mended == ("Read the sheet 'Prices', and no other.",)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (csv("time,buy,sell", "{t},{p},{p}"), "'buy', 'sell'. Name one with column= or --column"),
        ("date,min,max\n2023-01-01,3,9\n2023-01-02,1,7\n2023-01-03,6,8\n", "'min', 'max'"),
        ("Title\n\n" + csv().replace(str(PRICES[5]), "#REF!"), "'#REF!' in line 9 of 'price'"),
        (workbook(bad=20), "'oops' in row 20 of 'Price'"),
        ("price\n1\n2\noops\n", "'oops' in line 4"),
        (csv().replace("02-01 05", "02-31 05"), "line 7 of 'time' cannot be read as a time"),
        (csv(row="{t:%d/%m/%Y},{p}", times=MONTHS[:12]), "'01/02/2019' in line 3.* day first"),
        ('price\n"1,234"\n"2,345"\n', "'1,234' in line 2 .* 1.234 or 1234"),
        ("zone;price\nBE;1.234\nBE;2.345\n", "1.234 or 1234"),
        ("zone;price\nBE;1,5\nBE;2,5\nBE;3.5\n", "'3.5' in line 4"),
        (csv().replace(str(PRICES[5]), "12,5"), "line 7 has more fields"),
        (FORMS["date and hour"].replace("2023-02-01,23", ",23"), "empty cell in line 25 of 'date'"),
        ("time,price\n", "no rows"),
    ],
    ids=range(13),
)
def test_a_doubtful_file_is_refused_with_the_line(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
