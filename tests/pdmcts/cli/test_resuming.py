"""A fit by the clock does not repeat, and a checkpoint that rests on one still carries on."""

import json
import sys

from pdmcts.cli.main import main

MODEL = """
import os
from tests.relaxations.shops import PlainShop

class Bulk(PlainShop):
    horizon = 3
    def outcomes(self, t):
        return None
    def actions(self, t, stock):
        return range(3)
    def sample(self, t, rng):
        return 3 * rng.random()

def steady(problem):
    calls = []
    def policy(t, stock, rng):
        calls.append(t)
        if len(calls) == int(os.environ["STOP_AT"]):
            raise KeyboardInterrupt
        return int(stock < 1)
    return policy
"""


def test_a_checkpoint_made_with_fit_seconds_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "bulk.py").write_text(MODEL)

    def run(stop_at):
        monkeypatch.setenv("STOP_AT", str(stop_at))
        command = "bound bulk.py:Bulk --policy bulk.py:steady --fit-seconds 0.4 --paths 30 --seed 1"
        code = main(
            [*command.split(), "--checkpoint", "run.json", "--json", "--save-values", "values.json"]
        )
        return code, json.loads(capsys.readouterr().out)["bound"]["samples"]

    code, first = run(stop_at=50)
    saved = (tmp_path / "values.json").read_bytes()
    assert code == 130
    assert 0 < len(first) < 30
    code, whole = run(stop_at=0)
    assert (code, len(whole), whole[: len(first)]) == (0, 30, first)
    assert (tmp_path / "values.json").read_bytes() == saved
    assert run(stop_at=0) == (0, whole)
