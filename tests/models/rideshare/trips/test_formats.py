import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from models.rideshare.trips import TripOptions, read_trips
from relaxations.records import delimited, formats
from relaxations.runtime.errors import InputError, TooLargeError
from tests.models.rideshare.trips.sample import HEADER, NAMES, PLACES, TRIP, assert_whole, csv, read

CLEAN = csv()
EUROPEAN = csv(separator=";").replace(".", ",")


def noted(note):
    return csv([[note, *row] for row in PLACES], ["note", *NAMES])


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def parquet():
    written = io.BytesIO()
    pl.DataFrame(PLACES, NAMES).with_columns(stops=pl.lit([1, 2])).write_parquet(written)
    return written.getvalue()


def workbook():
    written = io.BytesIO()
    with xlsxwriter.Workbook(written) as book:
        book.add_worksheet("Empty")
        book.add_worksheet("Notes").write_row(0, 0, ["Trips", "from", "the", "city", "office"])
        sheet = book.add_worksheet("Trips")
        sheet.write(0, 0, "March")
        sheet.write_row(2, 1, NAMES)
        for row, place in enumerate(PLACES):
            sheet.write_row(4 + 2 * row, 1, place if row % 2 else map(str, place))
    return written.getvalue()


FORMS = {
    "clean": CLEAN,
    "tabs": csv(separator="\t"),
    "bars": csv(separator="|"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": noted("Café \u2013 Zürich").encode("cp1252"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "declared separator": "sep=;\n" + EUROPEAN,
    "titles": 'Trips, pickup to dropoff,,\nFrom: 1 May,To: 2 May\n"Printed\n\n' + CLEAN,
    "blank rows": "\n,,,\n" + CLEAN.replace("\n", '\n\n , ,,\n"","",""\n'),
    "spaces": CLEAN.replace(",", " ,\xa0 ").replace("\n", " \n "),
    "index": csv([[n, *row] for n, row in enumerate(PLACES)], ["", *NAMES]),
    "index without a header": csv([[f'"{n}"', *row] for n, row in enumerate(PLACES)]),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "trailing separators": csv([[*row, "", ""] for row in PLACES]),
    "short rows": csv(names=[*NAMES, "tip", "toll"]),
    "quoted separator": noted('"1 Main St, ""B"""'),
    "quoted line ends": noted('"one,\n\ntwo\n"'),
    "space before a quote": noted(' "a, b" '),
    "stray quote": noted('5" of snow'),
    "unclosed quote": noted('"Main St'),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "hemispheres": csv([[f"{a}° N", f"{-b}°W", f"N {c}", f"({-d})"] for a, b, c, d in PLACES]),
    "gzip": gzip.compress(EUROPEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"a/": "", "a/trips.csv": CLEAN, "__MACOSX/a/._trips.csv": "\0"}),
    "Parquet": parquet(),
    "Parquet in gzip": gzip.compress(parquet()),
    "workbook": workbook(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_trips(tmp_path, form):
    assert_whole(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize("form", ["clean", "quoted line ends", "unclosed quote", "UTF-16"])
@pytest.mark.parametrize("block", [120, 131, 157])
def test_no_row_is_lost_between_blocks(tmp_path, monkeypatch, form, block):
    monkeypatch.setattr(delimited, "_BLOCK", block)
    assert_whole(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame(PLACES, NAMES),
        pl.LazyFrame(PLACES, NAMES),
        pl.DataFrame(PLACES, NAMES).cast(pl.Decimal(12, 6)),
        pd.DataFrame(PLACES, columns=NAMES).assign(other=[[object()]] * len(PLACES)),
        pd.DataFrame(PLACES, columns=NAMES).astype(str).astype("category"),
        pd.DataFrame(PLACES, columns=NAMES).convert_dtypes().set_index("pickup_lat"),
    ],
)
def test_data_frames_give_the_same_trips(frame):
    assert_whole(read_trips(frame))


def test_a_file_name_is_not_a_pattern(tmp_path):
    (tmp_path / "trips[1].parquet").write_bytes(parquet())
    assert_whole(read_trips(tmp_path / "trips[1].parquet"))


def test_a_row_shifted_by_an_unquoted_separator_is_dropped(tmp_path):
    trips = read(tmp_path, f"note,{HEADER}\na,{TRIP}\nb,1,{TRIP}\nc,{TRIP}\n")
    assert (trips.kept, trips.dropped) == (2, {"too many fields": 1})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (HEADER, "no rows"),
        ('{"format": 1}', "not a CSV"),
        (FORMS["gzip"][:-20], "cut short"),
        (parquet()[:-20], "damaged"),
        (workbook()[:-200], "damaged"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "2 files.*a.csv"),
    ],
    ids=range(7),
)
def test_an_unreadable_file_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        ("a" * 6_000_000, "1,000,000 characters"),
        (csv(names=[*NAMES, *["a"] * 2_000]), "2,000 columns"),
        (gzip.compress(gzip.compress(gzip.compress(FORMS["gzip"]))), "3 times"),
    ],
    ids=range(3),
)
def test_a_file_past_a_limit_is_refused(tmp_path, content, limit):
    with pytest.raises(TooLargeError, match=limit):
        read(tmp_path, content)


def test_what_is_no_table_is_refused(tmp_path):
    for source, cause in [(tmp_path / "no.csv", "No such"), (tmp_path, "directory"), ([], "list")]:
        with pytest.raises(InputError, match=cause):
            read_trips(source)


@pytest.mark.filterwarnings("error::polars.exceptions.UnstableWarning")
def test_nothing_that_polars_marks_unstable_is_used(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "_BATCH", 5)
    frame = pl.DataFrame(PLACES, NAMES).with_columns(
        status=pl.lit("ok"), time=pl.lit("1/2/21 7:00")
    )
    with pl.Config(warn_unstable=True):
        for content in (parquet(), workbook(), EUROPEAN):
            assert_whole(read(tmp_path, content))
        assert_whole(read_trips(frame.lazy(), TripOptions(from_="06:00")))
