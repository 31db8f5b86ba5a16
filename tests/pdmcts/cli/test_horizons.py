"""Every verb on a problem with a discount, and on a long-run average."""

import json
import sys

import highspy
import pytest

from pdmcts.cli.main import main
from relaxations import Endless
from tests.horizons import Judge, Wear
from tests.relaxations.forms.stages.files import document, node

HORIZONS = [Endless(0.8), Endless()]
MODEL = """
from relaxations import Endless
from tests.horizons import Wear

def make():
    return Wear({!r})
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def as_json(verb, model, *flags):
        if not isinstance(model, str):
            (tmp_path / "wear.py").write_text(MODEL.format(model))
            model = "wear.py:make"
        assert main([verb, model, "--seed", "0", *map(str, flags), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return as_json


def optimum(horizon):
    judge = Judge(Wear(horizon))
    return judge.at_start() if horizon.discount < 1 else judge.gain(0)


@pytest.mark.parametrize("horizon", HORIZONS, ids=repr)
def test_exact_check_and_bound_with_every_analysis(run, horizon):
    assert run("exact", horizon)["value"] == pytest.approx(optimum(horizon))
    assert run("check", horizon, "--steps", 50)["ok"]
    analyses = ["--penalty", "value,zero", "--actions", "--periods", "--save-values", "v.json"]
    proof = run("bound", horizon, "--paths", 2, *analyses, "--checkpoint", "c.json")
    assert [proof["bound"]["mean"], proof["policy"]["mean"]] == pytest.approx(
        [optimum(horizon)] * 2
    )
    assert [one["ruled_out"] for one in proof["actions"]["actions"]] == [False, True]
    again = run("bound", horizon, "--paths", 3, "--values", "v.json")
    assert again["bound"]["mean"] == pytest.approx(optimum(horizon))


def test_the_exact_average_is_the_same_from_a_later_period(run):
    assert run("exact", Endless(), "--time", 9)["value"] == pytest.approx(optimum(Endless()))


@pytest.mark.parametrize("horizon", HORIZONS, ids=repr)
def test_plan_simulate_and_compare(run, horizon):
    assert run("plan", horizon, "--iterations", 20, "--html", "a.html")["action"] == "run"
    played = run("simulate", horizon, "--episodes", 1, "--iterations", 1)
    assert played["policy"]["mean"] == pytest.approx(optimum(horizon))
    scores = run("compare", horizon, "--runs", 1, "--iterations", 3)["scores"]
    assert scores[-1]["regret"]["mean"] == pytest.approx(0)


def test_a_file_with_a_cycle_is_bounded_and_its_model_written(run, tmp_path):
    content = document(nodes={"a": node({"a": 0.75}, (1.0, 2, 3))})
    (tmp_path / "shop.sof.json").write_text(json.dumps(content))
    proof = run("bound", "shop.sof.json", "--paths", 3, "--write-model", "m.mps")
    assert proof["bound"]["mean"] == pytest.approx(6 + 8 * 0.75 / 0.25, rel=1e-3)
    highs = highspy.Highs()
    highs.silent(), highs.readModel("m.mps"), highs.run()
    assert highs.getObjectiveValue() == pytest.approx(proof["bound"]["samples"][0], rel=1e-3)
