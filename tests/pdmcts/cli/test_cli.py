"""The verbs, called in this process."""

import json
import re
import sys

import highspy
import pytest

from pdmcts import __version__
from pdmcts.cli.main import main
from tests.data import ROOT, public

STOCK = f"{ROOT / 'tests' / 'problems.py'}:Stock"
SMALL = ["--horizon", "8", "--seed", "1"]


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def run(capsys):
    def as_json(*arguments, status=0):
        assert main([*map(str, arguments), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return as_json


def test_plan_names_the_made_up_city_and_prints_state_advice_and_table(capsys, run):
    state = [*SMALL, "--location", "3", "--requests", "3-200,4-4"]
    best = max(run("exact", *state)["actions"], key=lambda row: row["value"])
    assert main(["plan", *state]) == 0
    out, err = capsys.readouterr()
    assert "made-up city" in err
    advice = "Accept the trip from {} to {}".format(*re.findall(r"\d+", best["action"]))
    for part in ("idle at 3", advice, "expanded", "pruned", "bound"):
        assert part in out


def test_a_fleets_advice_has_a_line_for_each_driver(run):
    advice = run("plan", "fleet", "--horizon", 4, "--iterations", 1, "--seed", 0)["advice"]
    assert [line[:8] for line in advice.splitlines()] == ["Driver 1", "Driver 2", "Driver 3"]


def test_plan_writes_its_page_tree_and_picture(run, tmp_path):
    decision = run(
        "plan",
        *SMALL,
        "--iterations",
        50,
        "--html",
        "a.html",
        "--tree",
        "a.json",
        "--plot",
        "a.png",
    )
    assert (
        decision["iterations"]
        == json.loads((tmp_path / "a.json").read_text())["nodes"][0]["visits"]
        == 50
    )
    assert decision["advice"] in (tmp_path / "a.html").read_text()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("flags", [[], ["--preset", "paper"], ["--vanilla"], ["--oracle", "sweep"]])
def test_plan_finds_the_shortest_path(run, flags):
    assert run("plan", "shortest-path", "--seed", 0, "--iterations", 300, *flags)["action"] == [
        1,
        4,
    ]


def test_exact_gives_austins_reference_values(run):
    state = ["--time", 10, "--location", 564, "--requests", "861-613,633-564"]
    solved = run("exact", "rideshare", "--city", public("cities/austin.json"), *state)
    assert solved["value"] == pytest.approx(46.267017, abs=1e-6)
    assert solved["actions"][3]["value"] == pytest.approx(22.86)


def test_bound_encloses_the_exact_value_with_every_analysis(run, tmp_path):
    optimum = run("exact", *SMALL)["value"]
    analyses = [
        "--penalty",
        "value",
        "--penalty",
        "zero",
        "--actions",
        "--periods",
        "--plot",
        "b.svg",
    ]
    proof = run("bound", *SMALL, *analyses, "--save-values", "v.json")
    assert proof["policy"]["low"] <= optimum <= proof["bound"]["high"]
    assert proof["penalties"]["bounds"][1]["bound"]["low"] > proof["bound"]["high"]
    assert proof["periods"]["gap"]["mean"] == pytest.approx(proof["gap"]["mean"])
    assert not all(action["ruled_out"] for action in proof["actions"]["actions"])
    assert "policy" in (tmp_path / "b.svg").read_text()
    again = run("bound", *SMALL, "--values", "v.json", "--oracle", "sweep")
    assert again["gap"]["samples"] == pytest.approx(proof["gap"]["samples"])


def test_bound_writes_the_model_that_it_solved(run):
    proof = run("bound", STOCK, "--penalty", "zero", "--paths", 2, "--write-model", "m.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel("m.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(proof["bound"]["samples"][0])


def test_a_users_penalty_is_loaded_tuned_and_checked(run, tmp_path):
    (tmp_path / "mine.py").write_text(
        "print('loading')\n"
        "def fair(problem): return lambda t, s, order, demand: 50 * (s + order) * (demand - 1)\n"
        "def biased(problem): return lambda t, s, order, demand: demand\n"
    )
    raw = run("bound", STOCK, "--penalty", "mine:fair", "--seed", 0)
    tuned = run("bound", STOCK, "--penalty", "mine.py:fair", "--tune", "--seed", 0, "--width", 1)
    assert 67 / 16 <= tuned["bound"]["high"] < raw["bound"]["low"]
    assert tuned["gap"]["high"] - tuned["gap"]["low"] <= 1
    assert run("check", STOCK, "--penalty", "mine:fair", "--seed", 0)["ok"]
    (finding,) = run("check", STOCK, "--penalty", "mine:biased", "--seed", 0, status=2)["findings"]
    assert finding["kind"] == "penalty mean is not zero"


def test_simulate_plays_optimally_where_the_values_are_exact(run):
    result = run("simulate", STOCK, "--episodes", 4, "--iterations", 10)
    assert (result["policy"]["mean"], result["gap"]["mean"]) == pytest.approx((67 / 16, 0))


def test_compare_scores_five_methods_on_three_instances(run, tmp_path):
    result = run("compare", *SMALL, "--runs", 3, "--iterations", 40, "--plot", "c.png")
    scores = {(score["instance"], score["method"]): score for score in result["scores"]}
    assert len(scores) == 15
    assert scores["D15", "ours"]["expansions_per_node"]["mean"] < 2
    assert scores["D15", "ours"]["regret"]["mean"] < scores["D15", "vanilla"]["regret"]["mean"]
    assert (tmp_path / "c.png").stat().st_size > 10_000


def test_city_makes_a_file_that_gives_the_same_answer_as_the_trips(run, tmp_path):
    rows = [f"{50 + n % 5 / 100},{8 + n % 3 / 100},{50 + n % 4 / 100},8.01" for n in range(30)]
    (tmp_path / "t.csv").write_text(
        "\n".join(["start_lat,start_lon,end_lat,end_lon", *rows, "0,0,0,0"])
    )
    made = run("city", "t.csv", "--output", "c.json")
    assert (made["rows"], made["kept"], sum(made["dropped"].values())) == (31, 30, 1)
    assert run("exact", "--city", "c.json") == run("exact", "rideshare", "--trips", "t.csv")


def test_a_city_south_of_the_equator_can_be_chosen(run, tmp_path):
    rows = ["lat,lon,end_lat,end_lon", *["50.1,8.1,50.1,8.2"] * 3, *["-33.9,151.2,-33.8,151.2"] * 2]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    made = run("city", "t.csv", "--near", "-33.9,151.1", "--output", "c.json")
    assert (made["kept"], made["dropped"]) == (2, {"another city": 3})


@pytest.mark.parametrize("model", ["airline", "fleet", "inventory"])
def test_each_milp_model_plans_bounds_and_simulates_without_a_file(run, model):
    small = [] if model == "airline" else ["--horizon", 4]
    decision = run("plan", model, *small, "--iterations", 20, "--seed", 0)
    assert decision["action"] in [report["action"] for report in decision["actions"]]
    proof = run("bound", model, *small, "--paths", 4, "--seed", 0)
    played = run("simulate", model, *small, "--episodes", 4, "--iterations", 1, "--seed", 0)
    assert played["bound"] == proof["bound"]
    assert min(proof["gap"]["samples"]) >= -1e-6


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("plan --city missing.json", "missing.json"),
        ("plan --city broken.json", "not valid JSON"),
        ("plan --location 9999", "location"),
        ("plan --requests 1-2-3", "--requests"),
        ("plan --time 41", "--time"),
        ("plan --time 40", "episode is over"),
        ("plan --iterations 0", "iterations"),
        ("plan --iterations many", "many"),
        ("plan --instance D7", "D7"),
        ("plan --html nowhere/a.html", "nowhere"),
        ("plan --plot a.txt", "format"),
        ("plan --colour", "--colour"),
        ("plan nothing", "no model 'nothing'"),
        ("plan nan.py:Missing", "Missing"),
        ("plan nan.py:Broken", "reward nan"),
        ("bound --scheduler nonsense://x", "Dask scheduler"),
        ("bound --paths 0", "paths"),
        ("bound --penalty some", "--penalty"),
        ("bound --highs tiem_limit=1", "tiem_limit"),
        ("bound airline --oracle sweep", "side constraints"),
        ("exact inventory", "solve_exact"),
        ("dance", "dance"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(capsys, tmp_path, arguments, cause):
    (tmp_path / "broken.json").write_text("{")
    (tmp_path / "nan.py").write_text(
        "from tests.problems import Stock\n"
        "class Broken(Stock):\n    def step(self, *_): return 0, float('nan')\n"
    )
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert cause in err.splitlines()[-1]


def test_the_version_is_printed(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out.strip() == __version__


@pytest.mark.parametrize(
    "command",
    [
        "plan --iterations 3",
        "bound --paths 3",
        "exact",
        "simulate --episodes 2 --iterations 2",
        "compare --runs 2 --iterations 2",
    ],
)
def test_no_guard_runs_a_model_that_would_be_refused(capsys, tmp_path, command):
    (tmp_path / "loose.py").write_text(
        "import random\nfrom tests.problems import Stock\n"
        "class Loose(Stock):\n"
        "    def step(self, *given):\n"
        "        stock, reward = super().step(*given)\n"
        "        return stock, reward + random.random()\n"
    )
    verb, *flags = command.split()
    assert main([verb, "loose.py:Loose", *flags]) == 2
    assert "--no-guard" in capsys.readouterr().err
    assert main([verb, "loose.py:Loose", *flags, "--no-guard"]) == 0
