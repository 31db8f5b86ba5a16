"""Files of every released format still open. Add to `stored/`, and never rewrite what is there."""

import json
import shutil
from pathlib import Path

import pytest

from models.airline import Airline, Market
from models.fleet import Fleet
from models.inventory import Inventory
from models.rideshare import City, RideShare
from relaxations import GreedyPolicy, SweepOracle, certify, load_values
from tests.problems import Stock

STORED = Path(__file__).parent / "stored"


def village():
    return City.load(STORED / "city-1.json")


PROBLEMS = {
    "generic": Stock,
    "rideshare": lambda: RideShare(village(), "D5", 3),
    "fleet": lambda: Fleet(village(), 2, "D5", 2),
    "airline": lambda: Airline(
        Market({(1, 0): 1, (0, 2): 1}, {(1, 2, 0): 100, (1, 0, 0): 80}, [[0.6, 0.3], [0.2, 0.7]])
    ),
    "inventory": lambda: Inventory(2, 2),
}


def test_a_stored_city_opens():
    assert (len(village().locations), village().trips.tolist()[0], village().start) == (
        7,
        [0, 6],
        1,
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_stored_values_open_whole(name):
    path = STORED / f"values-1-{name}.json"
    assert load_values(PROBLEMS[name](), path).content() == json.loads(path.read_text())["content"]


def test_a_stored_checkpoint_carries_on(tmp_path):
    values = load_values(Stock(), STORED / "values-1-generic.json")
    assert values(0, 0) == pytest.approx(67 / 16)
    run = (SweepOracle(Stock()), GreedyPolicy(Stock(), values), 8, 1)
    path = shutil.copy(STORED / "checkpoint-1.json", tmp_path)
    assert certify(*run, checkpoint=path) == certify(*run)
