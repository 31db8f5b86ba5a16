"""Episodes, tables and losses, written from the command line."""

import csv
import json

import pytest

from models.rideshare import City, RideShare
from models.rideshare.command import RideShareCommand
from models.rideshare.states import Accept
from pdmcts.cli.main import main
from tests.data import ROOT

MOODY = f"{ROOT / 'tests' / 'relaxations' / 'views' / 'test_views.py'}:Moody"
QUICK = ["--policy", "random", "--seed", "1", "--paths", "6", "--json"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    def command(verb, flags, status=0):
        assert main([verb, MOODY, *QUICK, *flags.split()]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    monkeypatch.chdir(tmp_path)
    return command


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_show_writes_rows_and_pictures_and_no_text_becomes_a_formula(run, tmp_path):
    files = "--write-episodes e.csv --write-table t.json --write-table t.svg --over mood"
    data = run("show", f"{files} --against rolling")
    rows = read(tmp_path / "e.csv")
    assert [float(row["reward"]) for row in rows] == [r["reward"] for r in data["episodes"]["rows"]]
    assert {row["mood"] for row in rows} == {"_$x^$", "'=calm"}
    assert json.loads((tmp_path / "t.json").read_text()) == data["table"]["rows"]
    assert "_$x^$" in (tmp_path / "t.svg").read_text()
    total = sum(float(row["reward"]) for row in rows)
    assert data["comparison"]["values"]["random"]["mean"] == pytest.approx(total / 6)


def test_bound_writes_parts_by_state_that_add_up_to_its_gap(run, tmp_path):
    data = run("bound", "--penalty zero --by mood --write-states s.csv")
    parts = [float(row["mean"]) for row in read(tmp_path / "s.csv")]
    assert (len(parts), sum(parts)) == (2, pytest.approx(data["gap"]["mean"]))


def test_simulate_needs_no_bound(run):
    data = run("simulate", "--no-bound --iterations 10")
    gain = data["policy"]["mean"] - data["default_policy"]["mean"]
    assert (data["bound"], data["improvement"]["mean"]) == (None, pytest.approx(gain))


def test_a_file_of_no_known_format_or_named_twice_is_refused(run):
    assert ".csv or .json for rows" in run("show", "--write-table t.xlsx", 2)
    assert "both name" in run("show", "--write-table t.csv --write-episodes t.csv", 2)


def test_a_pickup_is_one_mile_away_and_not_one_miles():
    problem = RideShare(City.made_up(0, 30, 100))
    advice = {
        RideShareCommand().advise(problem, problem.idle(0, [(n, 0)]), Accept(n, 0))
        for n in range(1, 30)
    }
    assert {"1 mile away.", "0.5 miles away."} <= {one.partition("pickup ")[2] for one in advice}
