"""Fits that stop at a gap, go on from older values, and survive a stop."""

import json
import logging
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from relaxations import (
    InputError,
    Interrupted,
    Scenario,
    StageProblem,
    fit,
    fit_values,
    load_values,
)
from relaxations.fitting.steering import steering
from relaxations.forms.stages.cutting import training
from relaxations.forms.stages.cutting.passes import Passes
from relaxations.problems.method import Request
from relaxations.runtime import progress
from tests.data import ROOT
from tests.problems import Stock
from tests.relaxations.forms.coupled.parts import Machines
from tests.relaxations.forms.stages.problems import Lots, Reservoir, extensive_optimum
from tests.stored_problems import Offers

OPTIMUM = 25_000 / 3  # Of the reservoir.


class Lakes(StageProblem):
    """Its cuts take some dozens of passes to close."""

    horizon, sense = 4, "min"
    carried = {"volume": [60, 40]}

    def noise(self, t):
        return [((5, 31), 0.3), ((22, 3), 0.4), ((47, 36), 0.3)]

    def stage(self, model, t, before, seen):
        model.volume = pyo.Var([0, 1], bounds=(0, 100))
        model.hydro = pyo.Var([0, 1], bounds=(0, 45))
        model.fuel = pyo.Var(range(6), bounds=lambda _, k: (0, 6 if k < 5 else None))
        model.water = pyo.Constraint(
            [0, 1], rule=lambda m, i: m.volume[i] <= before["volume"][i] + seen[i] - m.hydro[i]
        )
        made = sum(model.hydro.values()) + sum(model.fuel.values())
        model.demand = pyo.Constraint(expr=made == 80)
        model.cost = pyo.Objective(expr=sum((1 + k * k + t / 3) * model.fuel[k] for k in range(6)))


@pytest.fixture(scope="module")
def whole():
    return fit(Lakes(), 1)


@pytest.fixture
def no_passes(monkeypatch):
    return lambda: monkeypatch.setattr(Passes, "run", lambda *_, **__: pytest.fail("It fitted."))


def test_a_fit_stops_at_its_gap_and_the_policy_is_that_good(whole):
    fitted = fit(Lakes(), 1, gap=0.02)
    assert (fitted.reached, whole.reached) == (True, None)
    assert "The gap of 2% was reached" in str(fitted)
    assert fitted.values.passes < whole.values.passes
    assert fitted.certify(40).gap.low <= 0.02 * whole.values.bound
    assert fit(Lakes(), 1, gap=0.02).values.content() == fitted.values.content()


def test_pilots_meet_no_scenario_of_the_certificate(monkeypatch):
    seeds, draw = set(), Scenario.draw
    monkeypatch.setattr(Scenario, "draw", lambda p, s, n: seeds.add(s) or draw(p, s, n))
    assert fit(Reservoir(), 1, gap=0.01).reached
    assert seeds
    assert 1 not in seeds


def test_a_gap_takes_a_fit_past_its_default_effort(monkeypatch, whole):
    monkeypatch.setattr(training, "_WORK", 1)
    short, long = fit(Lakes(), 1), fit(Lakes(), 1, gap=1e-4)
    assert short.values.bound < 0.99 * whole.values.bound
    assert long.values.bound == pytest.approx(whole.values.bound, rel=1e-3)


@pytest.mark.usefixtures("cuts_alone")
def test_a_gap_that_cuts_cannot_close_is_said_to_be_missed():
    fitted = fit(Lots(), 1, gap=0.001)
    assert fitted.reached is False
    assert "NOT reached" in str(fitted)


@pytest.mark.parametrize("gap", [0, -0.1, 1, 5, float("nan"), "1%", True])
def test_a_gap_must_be_a_share(gap):
    with pytest.raises(InputError, match="gap"):
        fit(Reservoir(), 1, gap=gap)


@pytest.mark.parametrize("goal", [{"seconds": 60}, {"gap": 1e-6}])
def test_cuts_go_on_and_the_old_ones_stay(goal):
    old = fit_values(problem := Reservoir(), seed=1, rounds=1)
    before = old.content()
    assert fit(problem, 1, values=old).values is old
    fitted = fit(Reservoir(), 1, values=old, **goal)
    assert old.bound < OPTIMUM - 1
    assert fitted.values.bound == pytest.approx(OPTIMUM)
    assert fitted.history[0].bound >= old.bound
    assert old.content() == before


def test_a_start_of_another_problem_is_ignored_with_a_word():
    values = training.train(Reservoir(), Request(start=fit_values(Lots(), seed=1, rounds=1)))
    assert values.bound == pytest.approx(OPTIMUM)
    assert "could not go on" in values.notes()[-1]


def test_exact_values_are_said_to_be_so():
    old = fit_values(problem := Stock(), seed=1)
    fitted = fit(problem, 1, values=old, gap=0.01)
    assert (fitted.values, fitted.reached) == (old, True)
    assert "are exact, so they are as they were" in str(fitted)


def test_a_plain_function_cannot_go_on():
    assert "cannot be fitted further" in str(fit(Stock(), 1, values=lambda t, s: 0.0, seconds=60))


def test_learned_values_go_on_from_a_file(tmp_path):
    fit_values(Offers(), seed=1, rounds=1, paths=3).save(tmp_path / "old.json")
    old = load_values(problem := Offers(), tmp_path / "old.json")
    before, fitted = old.content(), fit(problem, 1, values=old, gap=0.004)
    assert fitted.reached
    assert fitted.values.effort > old.effort
    assert old.content() == before
    fitted.values.save(tmp_path / "new.json")
    assert load_values(problem, tmp_path / "new.json").content() == fitted.values.content()


def test_coupled_parts_go_on_to_better_prices():
    old = fit_values(problem := Machines(12, 1, 6), seed=1, rounds=0)
    before, values = old.content(), fit(problem, 2, values=old, seconds=600).values
    best = fit_values(problem, seed=1).lagrangian_bound
    assert pytest.approx(best) == values.lagrangian_bound < old.lagrangian_bound
    assert (old.content(), old.seed) == (before, 1)


def test_a_checkpoint_changes_no_cut_and_a_finished_one_is_only_read(tmp_path, whole, no_passes):
    first = fit(Lakes(), 1, checkpoint=(path := tmp_path / "fit.json"))
    written = path.read_bytes()
    no_passes()
    again = fit(Lakes(), checkpoint=path)
    assert again.values.content() == first.values.content() == whole.values.content()
    assert (str(again), again.history, path.read_bytes()) == (str(first), first.history, written)


CHILD = """
import sys, time
from relaxations import fit
from relaxations.fitting.steering import steering
from relaxations.forms.stages.cutting.passes import Passes
from tests.relaxations.fitting.test_steering import Lakes

steering._LEAST_SECONDS = steering._WRITES = 0
run, done = Passes.run, []

def stalling(*given, **named):
    if len(done) == 5:
        print("stalled", flush=True)
        time.sleep(600)
    done.append(1)
    return run(*given, **named)

Passes.run = stalling
fit(Lakes(), 1, gap=1e-4, checkpoint=sys.argv[1])
"""


def test_a_killed_fit_carries_on(tmp_path):
    command = [sys.executable, "-c", CHILD, path := tmp_path / "fit.json"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "stalled\n"
        finally:
            child.kill()
    kept = json.loads(path.read_text())["history"]
    fitted = fit(Lakes(), 1, gap=1e-4, checkpoint=path)
    assert [list(one) for one in fitted.history[:5]] == kept
    assert fitted.values.passes == fitted.history[-1].rounds > 5
    assert np.diff([one.bound for one in fitted.history]).min() > -1e-9
    assert fitted.values.bound == pytest.approx(extensive_optimum(Lakes()), rel=1e-3)


def test_ctrl_c_leaves_a_checkpoint_of_all_its_passes(tmp_path, monkeypatch):
    def interrupt(text):
        if "8,333" in text or "8333" in text:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(steering, "set_status", interrupt)
        with pytest.raises(Interrupted):
            fit(Reservoir(), 1, checkpoint=(path := tmp_path / "fit.json"))
    stored = json.loads(path.read_text())
    assert stored["ending"] is None
    assert stored["history"][-1][2] == pytest.approx(OPTIMUM, abs=1)


def test_a_checkpoint_counts_the_seconds_already_spent(tmp_path, no_passes):
    fit(Reservoir(), 1, seconds=60, checkpoint=(path := tmp_path / "fit.json"))
    stored = json.loads(path.read_text())
    stored["history"][-1][0] = 61
    path.write_text(json.dumps(stored | {"ending": None}))
    no_passes()
    assert fit(Reservoir(), 1, seconds=60, checkpoint=path).values.bound == pytest.approx(OPTIMUM)


def test_a_finished_checkpoint_goes_on_to_a_new_goal(tmp_path):
    rough = fit(Lakes(), 1, gap=0.05, checkpoint=(path := tmp_path / "fit.json"))
    fine = fit(Lakes(), 1, gap=1e-4, checkpoint=path)
    assert fine.history[: len(rough.history)] == rough.history
    assert fine.values.bound > rough.values.bound


class Fuller(Reservoir):
    carried = {"volume": 150}


@pytest.mark.parametrize(
    ("name", "problem", "seed", "words"),
    [
        ("fit-1", Lots(), 1, "another problem"),
        ("fit-1", Fuller(), 1, "first state"),
        ("fit-1", Reservoir(), 2, "its seed"),
        ("values-1-cuts", Reservoir(), 1, "not a fit's checkpoint"),
        ("checkpoint-2-certify-stages", Reservoir(), 1, "not a fit's checkpoint"),
    ],
)
def test_another_file_is_refused_and_left(tmp_path, name, problem, seed, words):
    path = shutil.copy(stored := ROOT / "tests" / "stored" / f"{name}.json", tmp_path / "fit.json")
    with pytest.raises(InputError, match=words):
        fit(problem, seed, checkpoint=path)
    assert path.read_bytes() == stored.read_bytes()


@pytest.mark.parametrize(
    ("change", "words"),
    [({"format": 2}, "Upgrade"), ({"history": [[1]]}, "damaged"), ({"values": 3}, "damaged")],
)
def test_a_newer_or_damaged_checkpoint_is_refused(tmp_path, change, words):
    stored = json.loads((ROOT / "tests" / "stored" / "fit-1.json").read_text())
    (path := tmp_path / "fit.json").write_text(json.dumps(stored | change))
    with pytest.raises(InputError, match=words):
        fit(Reservoir(), 1, checkpoint=path)


def test_a_stored_checkpoint_gives_its_fit(tmp_path, no_passes):
    path = shutil.copy(ROOT / "tests" / "stored" / "fit-1.json", tmp_path)
    no_passes()
    fitted = fit(Reservoir(), gap=0.01, checkpoint=path)
    assert (fitted.seed, fitted.reached) == (1, True)
    assert fitted.values.bound == pytest.approx(OPTIMUM)


def test_a_checkpoint_that_could_keep_nothing_is_refused(tmp_path, whole):
    with pytest.raises(InputError, match="regressor cannot be saved"):
        fit(Offers(), 1, regressor=object(), checkpoint=tmp_path / "fit.json")
    with pytest.raises(InputError, match="seconds= or gap="):
        fit(Lakes(), 1, values=whole.values, checkpoint=tmp_path / "fit.json")


def test_the_log_has_the_bound_and_the_gap_so_far(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_UNSHOWN", 0)
    monkeypatch.setattr(progress, "_SECONDS_A_LOG_LINE", 0)
    ticks = iter(range(10**6))
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(ticks)}))
    with caplog.at_level(logging.INFO, "relaxations"):
        fit(Reservoir(), 1, gap=0.01)
    assert "bound 8333.33, gap 0%" in caplog.messages[-1]
    assert progress.status() == ""


def test_the_picture_has_the_history(tmp_path, whole):
    fitted = fit(Lakes(), 1, gap=0.01)
    above, below = fitted.plot(tmp_path / "fit.png").axes
    assert list(above.lines[0].get_ydata()) == [one.bound for one in fitted.history]
    assert below.lines[0].get_ydata()[-1] <= 1
    assert len(whole.plot().axes) == 1
    with pytest.raises(InputError, match="gap="):
        replace(whole, history=()).plot()
