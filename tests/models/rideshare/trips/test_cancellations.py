import polars as pl
import pytest

from models.rideshare.trips import read_trips
from relaxations.runtime.errors import InputError
from tests.models.rideshare.trips.sample import NAMES, PLACES, csv, read


def marked(name, usual, odd):
    """The first two trips have the odd value."""
    return csv([[odd if n < 2 else usual, *row] for n, row in enumerate(PLACES)], [name, *NAMES])


SPELLINGS = [
    *("CANCELED", " Cancelled ", "rider_canceled", "driverCancelled", "Cancelled by Customer"),
    *("cancel", "Late cancellation", "CXL", "Canc.", "Annulée", "cancelado", "Storniert", "已取消"),
    "no-show cancelled",
]


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [
        *(("Trip or Order Status", "COMPLETED", spelling) for spelling in SPELLINGS),
        *((name, "done", "cancelled") for name in ("status", "ridestatus", "order_state", "État")),
        ("status", "not cancelled", "cancelled"),
        ("status", "", "cancelled"),
        ("is_canceled", "false", "TRUE"),
        ("Cancelled?", "No", "Yes"),
        ("Car_Cancellation", "0", "1"),
        ("Cancelled Rides by Driver", "null", "1.0"),
        ("cancelled_at", "", "2021-03-12 06:00"),
        ("cancel_time", "0000-00-00 00:00:00", "1615528800"),
    ],
)
def test_cancelled_rows_are_dropped_and_counted(tmp_path, name, usual, odd):
    trips = read(tmp_path, marked(name, usual, odd))
    assert (trips.dropped, trips.columns["status"]) == ({"cancelled": 2}, name)
    assert trips.places.tolist() == PLACES[2:].tolist()


@pytest.mark.parametrize(
    ("name", "odd"),
    [
        ("payment_status", "cancelled"),
        ("note", "nearly cancelled"),
        ("cancellation_fee", "1"),
        ("driver_cancel_rate", "1.0"),
        ("num_cancellations", "1"),
        ("status", "1"),
        ("status", "uncancelled"),
        ("status", "cancellation denied"),
        ("pickup_state", "Cancun"),
    ],
)
def test_other_talk_of_cancelling_drops_nothing(tmp_path, name, odd):
    assert read(tmp_path, marked(name, "0", odd)).dropped == {}


def test_the_column_can_be_named_and_the_rows_kept(tmp_path):
    assert read(tmp_path, marked("note", "", "cancelled"), status="note").kept == 10
    content = marked("status", "cancelled", "cancelled")
    assert read(tmp_path, content, keep_cancelled=True).kept == 12
    with pytest.raises(InputError, match=r"cancelled \(12\).*--keep-cancelled"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "column",
    [
        pl.Series("cancelled", [True, None, *[False] * 10]),
        pl.Series("status", ["Cancelled", None, *["Done"] * 10], dtype=pl.Categorical),
    ],
)
def test_a_cancelled_row_of_a_frame_counts_so_though_it_has_no_dropoff(column):
    frame = pl.DataFrame(PLACES, NAMES).with_columns(column)
    frame[0, "dropoff_lat"] = None
    assert read_trips(frame).dropped == {"cancelled": 1}
