"""The flags that steer a fit."""

import json
import sys

import pytest

from pdmcts.cli.main import main
from tests.data import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(flags):
        model = f"{ROOT / 'examples' / 'reservoir.py'}:Reservoir"
        code = main(["bound", model, "--paths", "4", "--json", *flags.split()])
        out, err = capsys.readouterr()
        return code, json.loads(out or "null"), err

    return run


def test_a_gap_is_reached_kept_and_drawn(run, tmp_path):
    code, first, notes = run("--fit-gap 0.01 --fit-checkpoint fit.json")
    assert (code, first["fit_gap_reached"]) == (0, True)
    assert "The gap of 1% was reached" in notes
    assert run("--fit-gap 0.01 --fit-checkpoint fit.json --fit-plot fit.svg")[:2] == (0, first)
    assert "seconds of fitting" in (tmp_path / "fit.svg").read_text()


def test_values_go_on_only_when_asked_and_older_checkpoints_resume(run):
    rough = run("--seed 1 --rounds 1 --save-values old.json")[1]["gap"]
    assert rough["mean"] > 1
    assert run("--values old.json --seed 1 --checkpoint run.json")[1]["gap"] == rough
    assert run("--values old.json --fit-seconds 60 --checkpoint run.json")[1]["gap"] == rough
    for _ in range(2):
        better = run("--values old.json --fit-seconds 60 --checkpoint new.json")[1]
        assert better["gap"]["mean"] == pytest.approx(0, abs=1e-6)


def test_a_foreign_file_is_no_checkpoint(run, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert run("--fit-checkpoint notes.txt")[0] == 2
    assert (tmp_path / "notes.txt").read_text() == "mine"
