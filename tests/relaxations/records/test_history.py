"""Histories from lists, arrays, dicts, series and frames, and the mending of their values."""

import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from relaxations import InputError
from relaxations.inner import as_history

HOURS = pd.date_range("2023-05-01", periods=4, freq="h")
GAPPED = [1.0, None, 3.0, 7.0]
PAIRS = [(1, 5), (2, 6), (3, 7), (7, 9)]
COLUMNS = {"a": [1, 2, 3, 7], "b": [5, 6, 7, 9]}


@pytest.mark.parametrize(
    "data",
    [
        GAPPED,
        tuple(GAPPED),
        iter(GAPPED),
        [Decimal(1), float("nan"), np.int8(3), 7],
        ["1", "n/a", " 3.0", "7"],
        [1, pd.NA, 3, 7],
        np.array(GAPPED, dtype=np.float32),
        np.ma.masked_equal([1, -9, 3, 7], -9),
        pd.Series(GAPPED, dtype="Int64", name="time"),
        pd.Series(GAPPED, index=HOURS),
        pl.Series("a", GAPPED),
        list(zip(HOURS.to_pydatetime(), GAPPED, strict=True)),
    ],
    ids=lambda data: type(data).__name__,
)
def test_one_series_has_no_names_and_its_missing_value_is_interpolated(data):
    history = as_history(data)
    assert history.values.tolist() == [[1], [2], [3], [7]]
    assert (history.names, history.mended) == (None, ("Interpolated 1 missing value.",))


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (PAIRS, None),
        (np.array(PAIRS), None),
        ([(1, 5), None, (3, 7), (7, 9)], None),
        (COLUMNS, ("a", "b")),
        ([{"a": 1, "b": 5}, {"b": 6}, {"b": 7, "a": 3}, {"a": 7, "b": 9}], ("a", "b")),
        (np.array(PAIRS, dtype=[("a", int), ("b", float)]), ("a", "b")),
        (pd.DataFrame(PAIRS), (0, 1)),
        (pd.DataFrame(COLUMNS, index=HOURS).convert_dtypes(), ("a", "b")),
        (pd.DataFrame({**COLUMNS, "when": HOURS.astype(str)}), ("a", "b")),
        (
            {name: pd.Series(COLUMNS[name], HOURS)[::way] for name, way in (("a", 1), ("b", -1))},
            ("a", "b"),
        ),
        (pl.DataFrame({"at": HOURS.to_numpy(), **COLUMNS}), ("a", "b")),
        (pl.LazyFrame({"t": [3, 2, 1, 0], "a": [7, 3, 2, 1], "b": [9, 7, 6, 5]}), ("a", "b")),
    ],
    ids=range(12),
)
def test_several_series_keep_their_names(data, names):
    history = as_history(data)
    assert (history.values.tolist(), history.names) == ([list(pair) for pair in PAIRS], names)


@pytest.mark.parametrize("data", [COLUMNS, pl.DataFrame(COLUMNS), as_history(COLUMNS)])
def test_one_name_takes_a_series_and_a_sequence_takes_a_frame(data):
    one, both = as_history(data, " B "), as_history(data, ["b", "a"])
    assert (one.values[:, 0].tolist(), one.names) == (COLUMNS["b"], None)
    assert (both.values[0].tolist(), both.names) == ([5, 1], ("b", "a"))
    assert as_history(data, ["a"]).names == ("a",)


def test_an_exact_name_wins_over_one_in_another_case():
    assert as_history({"p": [1, 2], "P": [3, 4]}, "P").values.tolist() == [[3], [4]]


def test_text_is_ignored_and_said_so():
    history = as_history({"zone": ["BE"] * 3, "price": [3, 1, 2], "lead_time": [2, 3, 1]})
    assert history.names == ("price", "lead_time")
    assert history.mended == ("Ignored 1 column without numbers: 'zone'.",)


def test_the_ends_are_dropped_and_never_extrapolated():
    history = as_history({"a": [None, 1, 2, 3, None, None], "b": [0, 1, 2, 3, None, None]})
    assert history.values[:, 0].tolist() == [1, 2, 3]
    assert history.mended == (
        "Dropped 1 incomplete row at the start.",
        "Dropped 2 empty rows at the end.",
    )


def test_the_users_data_is_neither_changed_nor_shared():
    array = np.array([1, np.nan, 3])
    frame = pd.DataFrame({"a": array.copy()}, index=HOURS[2::-1])
    before = frame.copy()
    for data in (array, frame):
        as_history(data).values[:] = 0
    np.testing.assert_array_equal(array, [1, np.nan, 3])
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("data", "column", "cause"),
    [
        ([], None, "empty"),
        ({"a": []}, None, "nothing"),
        ([None, None], None, "no values"),
        ([1, 2, np.inf], None, "row 2 .* infinite"),
        ({"a": [1, 2, "-inf"]}, None, "'a' in row 2 .* infinite"),
        ([1, 2, "oops", 4], None, "'oops' in row 2 .* not a number"),
        ([1, 2j], None, "not a number"),
        ([datetime.date(2023, 1, day) for day in (1, 2)], None, "no column holds numbers"),
        (HOURS.to_numpy(), None, "no column holds numbers"),
        ([(1, 2), (3,)], None, "row 1 .* not as long"),
        (np.zeros((2, 2, 2)), None, "shape"),
        ({"a": [1, 2], "b": [1]}, None, "differ in length"),
        ({"a": 1}, None, "not a column"),
        ({"a": [1, None], "b": [None, 1]}, None, "no row has a value in every column"),
        ({1, 2}, None, "not a set"),
        (3.5, None, "not a float"),
        ([1, 2], "a", "no names"),
        (COLUMNS, "c", "no columns are named 'c'.*'a', 'b'"),
        (COLUMNS, ["a", "A"], "repeats"),
        (COLUMNS, [], "empty sequence"),
        ([1] * 90 + [None] * 21 + [1] * 90, None, "21 values in a row .* row 89 .* at most 20"),
        ([1, 1, None] * 30 + [1], None, "30 of 91 values are missing"),
    ],
    ids=range(22),
)
def test_what_cannot_be_mended_is_refused_with_its_row(data, column, cause):
    with pytest.raises(InputError, match=cause):
        as_history(data, column)


def test_a_list_loads_no_library_of_frames():
    program = (
        "import sys; from relaxations.inner import as_history; as_history([1, None, 3]);"
        "sys.exit(' '.join({'polars', 'pandas', 'fastexcel'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
