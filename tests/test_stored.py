"""Files of every released format still open. Add to `stored/`, and never rewrite what is there."""

import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from models.airline import Airline, Market
from models.fleet import Fleet
from models.inventory import Inventory
from models.rideshare import City, RideShare
from pdmcts import Planner
from pdmcts.cli.main import main
from relaxations import (
    GreedyPolicy,
    StageProblem,
    SweepOracle,
    certify,
    fit,
    load_values,
    solve_exact,
)
from tests.problems import Stock
from tests.relaxations.forms.coupled.parts import Machines
from tests.relaxations.forms.stages.problems import Lots, Reservoir
from tests.stored_problems import DrawnWeather, ListedWeather, Offers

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


#: Files of release 0.2.0 and later. Each has the optimum that its values estimate, and how closely.
LATER_VALUES = {
    "values-2-covering": (Stock, 67 / 16, 1e-9),
    "values-2-learned": (Offers, Offers.optimum, 0.03),
    "values-1-coupled": (Machines, None, 1e-3),
    "values-1-priced-inventory": (PROBLEMS["inventory"], None, 1e-3),
    "values-1-cuts": (Reservoir, 25_000 / 3, 1e-9),
    "values-1-merged-cuts": (ListedWeather, 25_000 / 3, 1e-9),
    "values-1-drawn-cuts": (DrawnWeather, 6860.412285247186, 1e-6),  # As the release bounded it.
    "values-1-knots": (Lots, 253.75, 1e-6),
    "values-1-file-cuts": (lambda: StageProblem.load(STORED / "shop.sof.json"), 13.5, 1e-9),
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


@pytest.mark.parametrize("name", LATER_VALUES)
def test_stored_values_of_each_form_open_whole_and_still_bound_tightly(name):
    (make, optimum, tolerance), path = LATER_VALUES[name], STORED / f"{name}.json"
    values = load_values(problem := make(), path)
    assert values.content() == json.loads(path.read_text())["content"]
    bound = fit(problem, 1, values=values).certify(20).bound
    assert bound.mean == pytest.approx(optimum or solve_exact(problem).value, rel=tolerance)


@pytest.mark.parametrize(
    ("name", "make", "mean"),
    [
        ("stages", ListedWeather, 10_500),
        ("coupled", Machines, 160.47548125),
        ("learned", Offers, 0.5601919436967514),
    ],
)
def test_a_finished_certificate_of_each_form_gives_its_result(name, make, mean, tmp_path):
    path, problem = shutil.copy(STORED / f"checkpoint-2-certify-{name}.json", tmp_path), make()
    start = {}
    if name == "stages":
        start = {"t": 1, "state": problem.state({"volume": 120}, {"rain": [50]})}
    proof = fit(problem, 1).certify(12, checkpoint=path, **start)
    assert (proof.bound.mean, proof.policy.mean) == pytest.approx((mean, mean))


def test_a_stored_checkpoint_carries_on(tmp_path):
    values = load_values(Stock(), STORED / "values-1-generic.json")
    assert values(0, 0) == pytest.approx(67 / 16)
    run = (SweepOracle(Stock()), GreedyPolicy(Stock(), values), 8, 1)
    path = shutil.copy(STORED / "checkpoint-1.json", tmp_path)
    assert certify(*run, checkpoint=path) == certify(*run)


GENERIC = f"{STORED.parent / 'problems.py'}:Stock"
MODELS = {
    "generic": [GENERIC],
    "inventory": ["inventory", "--items", "2", "--horizon", "4"],
    "airline": ["airline", "--file", str(STORED / "airline.txt")],
}
BUDGETS = {"bound": ["--paths", "6"], "simulate": ["--episodes", "3", "--iterations", "5"]}


@pytest.fixture
def resume(tmp_path, capsys, monkeypatch):
    """Runs a command on a copy of a stored checkpoint, or of its first rows."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def resume(name, *command, rows=None, version=1):
        path = Path(shutil.copy(STORED / f"checkpoint-{version}-{name}.json", tmp_path))
        document = json.loads(path.read_text())
        if rows:
            path.write_text(json.dumps(document | {"rows": document["rows"][:rows]}))
        before = path.read_bytes()
        status = main([*command, "--checkpoint", str(path), "--json"])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            status=status,
            result=json.loads(out or "null"),
            notes=err,
            bounds=[row[0] for row in document["rows"]],
            untouched=path.read_bytes() == before,
        )

    return resume


# The means of bound and policy that the release printed.
@pytest.mark.parametrize(
    ("verb", "model", "bound", "policy"),
    [
        ("bound", "generic", 4.1875, 4.1875),
        ("bound", "inventory", 73.40696422659887, 75.94917807561846),
        ("bound", "airline", 119.30540707622517, 110.7910811246025),
        ("simulate", "generic", 4.1875, 4.1875),
        ("simulate", "inventory", 74.27274900783952, 78.04722608792902),
        ("simulate", "airline", 120.0350629566924, 107.8241535038663),
    ],
)
@pytest.mark.parametrize("changes", [[], ["--penalty", "zero", "--policy", "random", "--relax"]])
def test_a_finished_checkpoint_gives_its_result_whatever_the_fit_is_now(
    resume, verb, model, bound, policy, changes
):
    run = resume(f"{verb}-{model}", verb, *MODELS[model], *BUDGETS[verb], *changes)
    assert (run.status, run.untouched, run.result["partial"]) == (0, True, False)
    assert run.result["bound"]["samples"] == run.bounds
    assert (run.result["bound"]["mean"], run.result["policy"]["mean"]) == pytest.approx(
        (bound, policy)
    )
    assert not changes or "stored result is shown" in run.notes


def test_a_finished_checkpoint_of_format_2_gives_its_result(resume):
    run = resume("bound-inventory", "bound", *MODELS["inventory"], *BUDGETS["bound"], version=2)
    assert (run.status, run.untouched) == (0, True)
    assert run.result["bound"]["samples"] == run.bounds


@pytest.mark.parametrize(
    "command",
    [
        ["bound", GENERIC, "--paths", "6", "--seed", "2"],
        ["bound", GENERIC, "--paths", "7"],
        ["bound", GENERIC, "--paths", "6", "--time", "1"],
        ["bound", "shortest-path", "--paths", "6"],
        ["simulate", GENERIC, "--episodes", "6"],
    ],
)
def test_a_finished_checkpoint_does_not_answer_another_question(resume, command):
    run = resume("bound-generic", *command, "--penalty", "zero", "--policy", "random")
    assert (run.status, run.result, run.untouched) == (2, None, True)
    assert "other settings" in run.notes


def test_an_unfinished_checkpoint_that_no_longer_repeats_is_refused(resume):
    run = resume("bound-generic", "bound", GENERIC, "--paths", "6", "--penalty", "zero", rows=4)
    assert (run.status, run.result, run.untouched) == (2, None, True)
    assert "unfinished run of another release" in run.notes


def test_a_stored_simulation_by_the_clock_carries_on(resume):
    flags = ["--penalty", "zero", "--policy", "random", "--episodes", "4", "--seconds", "0.002"]
    run = resume("simulate-seconds", "simulate", GENERIC, *flags, rows=2)
    assert (run.status, run.untouched) == (0, False)
    assert run.result["bound"]["samples"] == pytest.approx(run.bounds)


def test_a_stored_tree_has_the_keys_of_todays():
    stored, planner = json.loads((STORED / "tree-1.json").read_text()), Planner(Stock(), seed=1)
    planner.plan(0, 0, 6)
    today = planner.tree.to_dict()
    assert stored["format"] == today["format"]
    assert stored.keys() <= today.keys()
    for old, new in zip(stored["nodes"][:2], today["nodes"], strict=False):
        assert (old["kind"], old.keys() <= new.keys()) == (new["kind"], True)
    assert stored["statistics"].keys() <= today["statistics"].keys()
    assert stored["history"][0].keys() <= today["history"][0].keys()


@pytest.mark.parametrize(("name", "limit"), [("width", "1.1"), ("seconds", "0.0001")])
def test_a_checkpoint_that_ended_by_width_or_seconds_gives_its_result(resume, name, limit):
    run = resume(f"bound-{name}", "bound", GENERIC, f"--{name}", limit, "--policy", "random")
    assert (run.status, run.untouched) == (0, True)
    assert run.result["bound"]["samples"] == run.bounds
    assert "stored result is shown" in run.notes


@pytest.mark.parametrize("rows", [100, 157, 196])
def test_a_checkpoint_that_was_stopped_short_of_its_width_is_unfinished(resume, rows):
    run = resume("bound-width", "bound", GENERIC, "--width", "1.1", rows=rows)
    assert (run.status, run.untouched) == (2, True)
    assert "unfinished" in run.notes
