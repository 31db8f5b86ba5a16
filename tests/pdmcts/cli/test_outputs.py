"""No result is lost to a file that cannot be written."""

import errno
import json
import os
import re
import sys
from html import unescape
from types import SimpleNamespace

import pytest

from pdmcts import figures
from pdmcts.cli.main import main
from relaxations import Estimate
from tests.data import ROOT

STOCK = f"{ROOT / 'tests' / 'problems.py'}:Stock"
QUICK = ["--penalty", "zero", "--policy", "random", "--seed", "1"]
MODELS = """
import os
from dataclasses import dataclass
from relaxations import ModelCommand
from tests.problems import Stock

def never():
    raise SystemExit("the work was started")

@dataclass(frozen=True)
class Offers(ModelCommand):
    def build(self):
        return Stock()
    def advise(self, problem, state, action):
        return os.environ.get("ADVICE", "Order.")

class Annotated(Offers):
    def plot(self, axes, problem, state, action):
        axes.text(0, 0, self.advise(problem, state, action), wrap=True)
        return True

class Clumsy(Offers):
    def plot(self, axes, problem, state, action):
        return 1 / 0

class Stopped(Offers):
    def plot(self, axes, problem, state, action):
        raise KeyboardInterrupt
"""


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(MODELS)
    (tmp_path / "t.csv").write_text("lat,lon,end_lat,end_lon\n50.1,8.1,50.11,8.12\n")


@pytest.mark.parametrize(
    ("command", "suffix"),
    [
        *((f"plan mine.py:never --{flag}", "svg") for flag in ("html", "tree", "plot")),
        *(
            (f"{verb} mine.py:never --save-values", "json")
            for verb in ("plan", "bound", "simulate")
        ),
        *((f"{verb} mine.py:never --checkpoint", "json") for verb in ("bound", "simulate")),
        *((f"{verb} mine.py:never --plot", "png") for verb in ("bound", "compare")),
        ("bound mine.py:never --write-model", "lp"),
        ("city absent.csv --output", "json"),
    ],
)
def test_an_unwritable_output_is_refused_before_any_work(capsys, tmp_path, command, suffix):
    (tmp_path / f"link.{suffix}").symlink_to("nowhere/a")
    for name in ("link", "a" * 300):
        assert main([*command.split(), f"{name}.{suffix}"]) == 2
        assert capsys.readouterr().err.startswith(f"pdmcts: Cannot write {name}.{suffix}: ")


def test_two_outputs_may_not_share_a_file(capsys):
    assert main(["plan", "mine.py:never", "--html", "a", "--tree", "./a"]) == 2
    assert "--html and --tree both name a" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "key"),
    [
        (
            [
                "plan",
                STOCK,
                "--iterations",
                "5",
                "--save-values",
                "f.json",
                "--html",
                "f.html",
                "--tree",
                "f.txt",
                "--plot",
                "f.svg",
            ],
            "action",
        ),
        (
            ["bound", STOCK, *QUICK, "--paths", "3", "--write-model", "f.lp", "--plot", "f.svg"],
            "gap",
        ),
        (
            ["simulate", STOCK, "--episodes", "2", "--iterations", "2", "--save-values", "f.json"],
            "gap",
        ),
        (["compare", STOCK, "--runs", "2", "--iterations", "3", "--plot", "f.svg"], "scores"),
        (["city", "t.csv", "--output", "f.json"], "kept"),
    ],
)
def test_a_disk_that_fills_up_leaves_the_result(capsys, monkeypatch, tmp_path, command, key):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert main([*command, "--json"]) == 2
    out, err = capsys.readouterr()
    names = [name for name in command if name.startswith("f.")]
    assert key in json.loads(out)
    assert json.loads(out)["unwritten"] == names
    assert all(f"Cannot write {name}: No space left" in err for name in names)
    assert not [*tmp_path.glob("f.*"), *tmp_path.glob(".*")]


@pytest.mark.parametrize(("model", "status"), [("Clumsy", 2), ("Stopped", 130)])
def test_a_failed_drawing_leaves_the_result_and_the_other_files(capsys, tmp_path, model, status):
    files = ["--plot", "a.png", "--tree", "a.json"]
    assert main(["plan", f"mine.py:{model}", *QUICK, "--iterations", "5", *files]) == status
    out, err = capsys.readouterr()
    assert "Order." in out
    assert status == 130 or "Cannot write a.png: ZeroDivisionError" in err
    assert [path.name for path in tmp_path.glob("a.*")] == ["a.json"]


def test_an_analysis_that_is_too_large_leaves_the_certificate(capsys, monkeypatch):
    monkeypatch.setattr("relaxations.estimators.analysis.MAX_ACTIONS", 1)
    assert main(["bound", STOCK, *QUICK, "--paths", "3", "--actions", "--json"]) == 2
    out, err = capsys.readouterr()
    assert len(json.loads(out)["gap"]["samples"]) == 3
    assert "4 actions" in err


def test_a_result_that_stdout_will_not_take_goes_to_stderr(capsys, monkeypatch, tmp_path):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with (tmp_path / "out").open("w") as stdout, monkeypatch.context() as patch:
        stdout.write = full
        patch.setattr(sys, "stdout", stdout)
        assert main(["exact", STOCK]) == 2
    assert "4.1875" in capsys.readouterr().err


@pytest.mark.parametrize("model", ["Offers", "Annotated"])
@pytest.mark.parametrize("advice", ["$5 off or 10% over $50", r"Pay $\frac{ <b> & ^_ $ or \$2"])
def test_advice_is_drawn_as_it_is_written(monkeypatch, tmp_path, model, advice):
    monkeypatch.setenv("ADVICE", advice)
    files = ["--plot", "a.svg", "--html", "a.html"]
    assert main(["plan", f"mine.py:{model}", *QUICK, "--iterations", "5", *files]) == 0
    for name in ("a.svg", "a.html"):
        assert advice in map(unescape, re.findall(">([^<]*)<", (tmp_path / name).read_text()))


def test_a_simulation_by_the_clock_carries_on_with_the_same_search_only(capsys, tmp_path):
    command = ["simulate", STOCK, *QUICK, "--episodes", "4", "--seconds", "0.001"]
    command += ["--checkpoint", "c.json", "--json"]
    assert main(command) == 0
    first = json.loads(capsys.readouterr().out)
    stored = json.loads((tmp_path / "c.json").read_text())
    rows = [[row[0], -99.0, *row[2:]] for row in stored["rows"][:2]]  # As a slower day may give.
    (tmp_path / "c.json").write_text(json.dumps(stored | {"rows": rows, "finished": False}))
    for change in (["--vanilla"], ["--preset", "paper"]):
        assert main([*command, *change]) == 2
        assert "other settings" in capsys.readouterr().err
    assert main(command) == 0
    again = json.loads(capsys.readouterr().out)
    assert again["policy"]["samples"][:2] == [-99, -99]
    assert again["bound"] == first["bound"]


def test_an_uneven_interval_is_drawn_from_end_to_end(monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "save_figure", lambda figure, _: drawn.append(figure))
    uneven = Estimate.of([0] * 29 + [6]).allowing_for_rare_paths(6)
    assert uneven.high - uneven.mean > 2 * (uneven.mean - uneven.low)
    figures.plot_certificate(SimpleNamespace(bound=uneven, policy=uneven, gap=uneven), [], "a.png")
    summary, running = drawn[0].axes
    assert summary.collections[0].get_segments()[0][:, 0] == pytest.approx(
        [uneven.low, uneven.high]
    )
    band = running.collections[0].get_paths()[0].vertices
    assert band[band[:, 0] == 10, 1].max() > 0  # Ten equal paths prove nothing.
