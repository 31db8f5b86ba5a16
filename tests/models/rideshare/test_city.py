import json
import pickle
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.rideshare import city as city_module
from models.rideshare.city import City
from relaxations.runtime.errors import InputError, PdmctsError, TooLargeError

LINE = {
    "locations": [[0, 0], [1, 0], [2, 0]],
    "roads": [[0, 1], [1, 2]],
    "trips": [[0, 2], [1, 2], [1, 2]],
    "start": 1,
}


def test_cities_are_equal_by_content():
    city = City(**LINE)
    same = City(np.array(LINE["locations"], np.uint8), [(0, 1), (1, 2), (1, 0)], city.trips, 1, 0.5)
    assert city == same
    assert hash(city) == hash(same)
    for change in ({"start": 0}, {"trips": [[0, 2]]}, {"cell_miles": 1}, {"anchor": (1, 2)}):
        assert city != replace(city, **change)


def test_a_city_cannot_be_changed_through_any_array():
    trips = np.array(LINE["trips"])
    city = City(**LINE | {"trips": trips})
    trips[0] = 1
    assert city.trips.tolist() == LINE["trips"]
    for copy in (city, pickle.loads(pickle.dumps(city))):
        with pytest.raises(ValueError, match="read-only"):
            copy.roads[0, 0] = 2


def test_one_cell_is_a_city():
    assert City([[5, 5]], [], [[0, 0]], 0).roads.shape == (0, 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"locations": []}, "at least one cell"),
        ({"locations": [[0, 0], [1, 0], [0, 0]]}, r"locations\[0\] and locations\[2\]"),
        ({"locations": [[0, 0], [1, 0], [2.5, 0]]}, r"locations\[2\] must be two whole"),
        ({"locations": [[0, 0], [1, 0], [10**12, 0]]}, "coordinates run from"),
        ({"roads": [[0, 1]]}, "do not connect location 2"),
        ({"roads": [[0, 1], [1, 2], [2, 2]]}, "to itself"),
        ({"roads": [[0, 1], [1, 3]]}, r"roads\[1\] is \[1, 3\].* 0 to 2"),
        ({"roads": [[0, True], [1, 2]]}, r"roads\[0\] must be two whole"),
        ({"roads": [[0, 1, 2]]}, r"roads\[0\] must be two whole"),
        ({"roads": None}, "roads must be a list"),
        ({"trips": []}, "no trips"),
        ({"trips": [[-1, 0]]}, r"trips\[0\]"),
        ({"trips": np.ones((1, 2), bool)}, "whole numbers"),
        ({"trips": [[10**30, 0]]}, "too large"),
        ({"start": 3}, "start must be"),
        ({"start": True}, "start must be"),
        ({"cell_miles": 0}, "cell_miles must be"),
        ({"anchor": [91, 0]}, "anchor must be"),
    ],
)
def test_a_bad_city_is_refused_with_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        City(**LINE | change)


def test_too_many_cells_are_refused():
    with pytest.raises(TooLargeError, match="100,000"):
        City(np.arange(200_002).reshape(-1, 2), [], [[0, 0]], 0)


@pytest.mark.parametrize("anchor", [None, (30.25, -97.75)])
def test_a_saved_city_is_plain_json_and_loads_equal(tmp_path, monkeypatch, anchor):
    monkeypatch.setattr(city_module, "_PAIRS_A_WRITE", 2)
    city = City(**LINE, cell_miles=0.25, anchor=anchor)
    city.save(tmp_path / "city.json")
    written = json.loads((tmp_path / "city.json").read_text())
    assert written.items() >= {"format": 1, "cell_miles": 0.25}.items()
    assert {key: written[key] for key in LINE} == LINE
    assert City.load(tmp_path / "city.json") == city


def test_unknown_keys_are_passed_over(tmp_path):
    (tmp_path / "city.json").write_text(json.dumps({"format": 1, "name": "Line", **LINE}), "utf-16")
    assert City.load(tmp_path / "city.json") == City(**LINE)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"format": 2, **LINE}, "format 2"),
        ({"format": 1}, 'no "locations"'),
        ({"format": 1, **LINE, "start": 9}, r"city\.json: start"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, document, cause):
    (tmp_path / "city.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=cause):
        City.load(tmp_path / "city.json")


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.integers(0, 3)
    | st.floats()
    | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=1), inner),
    max_leaves=8,
)
CHANGES = st.dictionaries(
    st.sampled_from([*LINE, "format", "cell_miles", "anchor"]), VALUES, max_size=2
)


@given(st.binary() | CHANGES.map(lambda change: json.dumps({"format": 1} | LINE | change).encode()))
def test_any_bytes_give_a_city_or_our_own_error(content):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "city.json").write_bytes(content)
        try:
            city = City.load(Path(folder, "city.json"))
        except PdmctsError:
            return
    graph = city.to_networkx()
    assert nx.is_connected(graph)
    assert {city.start, *city.trips.ravel()} <= set(graph)


def test_the_graph_has_the_roads_and_the_demand():
    graph = City(**LINE).to_networkx()
    assert nx.shortest_path_length(graph, 0, 2, weight="miles") == 1.0
    assert graph.nodes[1] == {"pos": (1, 0), "pickups": 2, "dropoffs": 0}


@pytest.mark.parametrize(("cells", "trips"), [(1, 1), (2, 5), (300, 2000), (10_000, 60_000)])
def test_a_made_up_city_has_the_size_asked_for(cells, trips):
    city = City.made_up(3, cells, trips)
    assert (len(city.locations), len(city.trips)) == (cells, trips)


def test_a_made_up_city_follows_its_seed():
    assert City.made_up(1) == City.made_up(1) != City.made_up(2)


def test_a_made_up_city_has_a_busy_downtown_and_a_far_airport():
    city = City.made_up()
    pickups = np.bincount(city.trips[:, 0], minlength=300)
    distance = np.linalg.norm(city.locations - city.locations[city.start], axis=1)
    assert pickups[distance < 3].mean() > 4 * np.median(pickups)
    assert pickups[distance > 12].max() > 0.04 * len(city.trips)


def test_importing_loads_no_heavy_library():
    script = (
        "import sys, models.rideshare.city_command, models.rideshare.made_up; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"polars", "scipy", "networkx", "numba", "matplotlib"} & set(loaded)
