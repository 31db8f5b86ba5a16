import re

import numpy as np
import pytest

from models.rideshare.trips import TripOptions
from relaxations.runtime.errors import InputError
from tests.models.rideshare.trips.sample import csv, places, read

LYON, SYDNEY, LIMA = (45.76, 4.84), (-33.87, 151.21), (-12.05, -77.04)
WASHINGTON, BALTIMORE, TAVEUNI = (38.9, -77.04), (39.29, -76.61), (-16.8, 180)


def town(centre, count):
    trips = places(*centre, count)
    trips[:, 1::2] -= 360 * (trips[:, 1::2] > 180)
    return trips


@pytest.mark.parametrize(
    "counts",
    [
        {LYON: 5, SYDNEY: 4, LIMA: 4},
        {SYDNEY: 300, LYON: 299},
        {LIMA: 900, LYON: 20},
        {BALTIMORE: 60, WASHINGTON: 59},
        {TAVEUNI: 30, SYDNEY: 20, LYON: 20},
        {LYON: 12, **{(lat, 20.5): 11 for lat in range(-30, 50, 2)}},
    ],
)
def test_the_busiest_city_is_kept_as_if_it_were_alone(tmp_path, counts):
    busiest, *others = (town(*one) for one in counts.items())
    rows = np.random.default_rng(0).permutation(np.vstack([busiest, *others]))
    trips, alone = read(tmp_path, csv(rows)), read(tmp_path, csv(busiest))
    assert (trips.centre, trips.kept) == (alone.centre, len(busiest))
    assert trips.dropped == {"another city": len(rows) - len(busiest)}
    assert [city["trips"] for city in trips.to_dict()["cities"]] == list(counts.values())
    assert f"{len(counts)} cities, and this is the busiest" in str(trips)


def test_each_other_city_can_be_chosen_as_the_note_says(tmp_path):
    content = csv([*town(LYON, 9), *town(SYDNEY, 7), *town(LIMA, 5)])
    offered = re.findall(r"--near=(\S+)", str(read(tmp_path, content)))
    chosen = [read(tmp_path, content, near=place) for place in offered]
    assert [trips.kept for trips in chosen] == [7, 5]
    assert "busiest" not in str(chosen[0])
    with pytest.raises(InputError, match=r"No trip lies within 20 miles.*\(9 trips\)"):
        read(tmp_path, content, near="4.84,45.76")


def test_a_tie_does_not_depend_on_the_order_of_the_rows(tmp_path):
    rows = [*town(LYON, 6), *town(LIMA, 6)]
    assert read(tmp_path, csv(rows)).centre == read(tmp_path, csv(rows[::-1])).centre


def test_strays_are_no_city_unless_they_are_asked_for(tmp_path):
    rows = np.vstack([town(LYON, 400), town(LIMA, 2)])
    trips = read(tmp_path, csv(rows))
    assert (trips.dropped, trips.cities) == ({"too far": 2}, ())
    assert trips.centre == pytest.approx(np.median(rows[:, :2], axis=0))
    assert read(tmp_path, csv(rows), near="-12,-77").kept == 2


@pytest.mark.parametrize("radius", [3, 20, 5000])
def test_a_sprawling_city_is_one_city_at_any_radius(tmp_path, radius):
    pickups = np.random.default_rng(0).normal(LYON, 0.25, (3000, 2)).round(6)
    trips = read(tmp_path, csv(np.hstack([pickups, pickups + 0.01])), radius_miles=radius)
    assert trips.cities == ()
    assert trips.centre == pytest.approx(np.median(pickups, axis=0))


@pytest.mark.parametrize("place", ["Lyon", "45.76", "145,4", "45,76,4,84"])
def test_near_must_be_a_place(place):
    with pytest.raises(InputError, match="--near takes a latitude and a longitude"):
        TripOptions(near=place)
