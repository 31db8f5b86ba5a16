"""Saved values for another first state or another model, and going on from each method's."""

import json

import pyomo.environ as pyo
import pytest

from relaxations import Endless, InputError, StageProblem, fit, fit_values, load_values
from tests.data import ROOT
from tests.relaxations.forms.stages.problems import (
    Reservoir,
    exact_bound,
    exact_value,
    extensive_optimum,
    fitted,
)
from tests.relaxations.forms.stages.remembering import Bent, Lagged, Shop, Store, chain


def changed(problem, **attributes):
    vars(problem).update(attributes)
    return problem


@pytest.fixture
def saved(tmp_path):
    fitted(Reservoir).values.save(path := tmp_path / "values.json")
    return path


@pytest.mark.filterwarnings("ignore:.* far from")
@pytest.mark.parametrize("volume", [0, 120, 199, 260])
def test_cuts_hold_for_another_first_state(saved, volume):
    problem = changed(Reservoir(), carried={"volume": volume})
    moved, best = fit(problem, 1, values=load_values(problem, saved)), extensive_optimum(problem)
    assert moved.values.bound - 1e-6 <= exact_bound(moved.oracle) <= best + 1e-6
    assert exact_value(problem, moved.policy, moved.penalty) >= best - 1e-6
    assert fit(problem, 1, values=moved.values, seconds=60).values.bound == pytest.approx(best)


def test_a_far_first_state_warns_and_a_near_one_does_not(saved, recwarn):
    load_values(changed(Reservoir(), carried={"volume": 199}), saved)
    assert not recwarn
    with pytest.warns(UserWarning, match="first state far from this one"):
        load_values(changed(Reservoir(), carried={"volume": 120}), saved)


class Seller(StageProblem):
    """It sells all that is carried in, so its first floor rests on the first state."""

    horizon, carried = Endless(0.5), {"stock": 1}

    def stage(self, model, t, before, seen):
        model.stock = pyo.Var(bounds=(0, 1))
        model.sales = pyo.Objective(expr=before["stock"], sense=pyo.maximize)


def test_a_floor_that_rests_on_the_old_first_state_is_dropped(tmp_path):
    fit_values(Seller(), seed=1).save(path := tmp_path / "values.json")
    values = load_values(changed(Seller(), carried={"stock": 50}), path)
    assert values.bound == pytest.approx(50 + 0.5 / (1 - 0.5))


class Wetter(Reservoir):
    def noise(self, t):
        return [(inflow + (t == 2), chance) for inflow, chance in super().noise(t)]


class Capped(Reservoir):
    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen)
        model.hydro.setub(140 if t == 1 else None)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (Wetter(), "Period 2 is the first that differs, in its noise\\."),
        (changed(Reservoir(), prices=(50, 101, 151)), "Period 1 .* in its costs\\."),
        (Capped(), "Period 1 .* in its rows\\."),
        (changed(Capped(), carried={"volume": 9}), "Period 1 .* in its rows\\."),
        (changed(Reservoir(), horizon=2), "its horizon"),
    ],
)
def test_a_refusal_says_what_differs(saved, problem, words):
    with pytest.raises(InputError, match=words):
        load_values(problem, saved)


@pytest.mark.parametrize("outline", [None, 3, {"periods": 3}])
def test_a_file_without_a_sound_outline_serves_only_its_own_first_state(tmp_path, outline):
    stored = json.loads((ROOT / "tests" / "stored" / "values-1-cuts.json").read_text())
    (path := tmp_path / "values.json").write_text(json.dumps(stored | {"outline": outline}))
    assert load_values(Reservoir(), path).bound == pytest.approx(25_000 / 3)
    with pytest.raises(InputError, match="another problem"):
        load_values(changed(Reservoir(), carried={"volume": 199}), path)


@pytest.mark.filterwarnings("ignore:These cuts were made")
@pytest.mark.parametrize(
    ("make", "first"),
    [
        (lambda: Store(4, chain(4)), {"level": 1}),
        (lambda: Shop(7, Lagged()), {"stock": 9}),
        (lambda: Shop(7, Bent()), {"stock": 9}),
    ],
    ids=["chain", "carried", "lookaheads"],
)
def test_each_method_goes_on_from_another_first_state(make, first, monkeypatch):
    monkeypatch.setattr("relaxations.forms.stages.forecasting.choosing._PILOT_STEPS", 14)
    old = fit_values(make(), seed=1, rounds=1)
    before, new = old.content(), fit(changed(make(), carried=first), 1, values=old, seconds=600)
    assert type(new.values) is type(old)
    assert getattr(new.values, "cuts", new.values).passes > 1
    assert "anew" not in str(new)
    assert old.content() == before
