import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from distributed import Client

from relaxations import Endless, Scenario, StageProblem, fit, fit_values, load_values
from relaxations.forms.stages.cutting import relaxed, team
from relaxations.forms.stages.periods.model import compiled
from tests.relaxations.forms.stages.problems import (
    Reservoir,
    Scrambled,
    every_scenario,
    exact_bound,
    extensive_optimum,
    path_bound,
)
from tests.relaxations.forms.stages.remembering import Store, store_step


@pytest.fixture
def rounds(monkeypatch):
    """Workers take over after two passes. This lists the rounds that they make."""
    made, one = [], team.Team._round
    monkeypatch.setattr(team, "_PASSES_ALONE", 2)
    monkeypatch.setattr(team, "_WORK_ALONE", 0)
    monkeypatch.setattr(team.Team, "_round", lambda *given: made.append(one(*given)))
    return made


@pytest.mark.parametrize(("seed", "sense"), [(1, "min"), (2, "max"), (7, "min")])
def test_merged_cuts_close_on_the_optimum_and_their_duals_lead_on(seed, sense, rounds, tmp_path):
    problem, way = Scrambled(seed, sense, whole=False), 1 if sense == "min" else -1
    with ThreadPoolExecutor(3) as pool:
        values = fit_values(problem, seed=1, rounds=62, executor=pool)
    values.save(tmp_path / "cuts.json")
    oracle = fit(problem, 1, values=load_values(problem, tmp_path / "cuts.json")).oracle
    assert (len(rounds), values.passes) == (4, 62)
    assert values.bound == pytest.approx(extensive_optimum(problem))
    paths = [way * path_bound(oracle, one) for one, _ in every_scenario(problem)]
    assert min(paths) >= way * values.bound - 1e-5


class Lake(Reservoir):
    horizon, prices = Endless(0.7), (50,)

    def noise(self, t):
        return [(inflow, 1 / 20) for inflow in np.linspace(0, 290, 20).tolist()]

    def stage(self, model, t, before, seen):
        super().stage(model, 0, before, seen)


def test_processes_threads_and_dask_make_the_same_cuts_round_a_cycle(rounds):
    def cuts(**where):
        return fit_values(Lake(), seed=1, rounds=10, **where)

    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with (
        ThreadPoolExecutor(2) as pool,
        Client(n_workers=2, threads_per_worker=1, processes=False, **local) as dask,
    ):
        found = [cuts(workers=2), cuts(executor=pool), cuts(executor=dask)]
    assert len(rounds) == 3
    assert found[0].content() == found[1].content() == found[2].content()
    assert found[0].bound == pytest.approx(cuts().bound, rel=0.02)


def test_a_problem_that_cannot_be_sent_is_fitted_here(rounds):
    problem = Reservoir()
    problem.lock = threading.Lock()
    with ThreadPoolExecutor(2) as pool:
        assert fit_values(problem, seed=1, executor=pool).bound == pytest.approx(25_000 / 3)


def test_shared_duals_close_on_a_finite_problem_with_many_outcomes(monkeypatch):
    monkeypatch.setattr(relaxed, "_SHORT", 0)
    problem = Lake()
    problem.horizon = 2
    assert exact_bound(fit(problem, 1).oracle) == pytest.approx(extensive_optimum(problem))


def test_shared_duals_still_lead_to_their_cuts_after_pruning_and_merging(rounds, monkeypatch):
    monkeypatch.setattr("relaxations.forms.stages.cutting.passes._SPARED", 0)
    problem = Lake()
    problem.horizon = 7
    with ThreadPoolExecutor(2) as pool:
        values = fit_values(problem, seed=1, rounds=34, executor=pool)
    oracle = fit(problem, 1, values=values).oracle
    bounds = [path_bound(oracle, Scenario.draw(problem, 1, index)) for index in range(40)]
    assert len(rounds) == 3
    assert min(bounds) >= values.bound - 1e-6


class Hours(Store):
    def __init__(self, horizon):
        self.horizon, self.builds = horizon, []

    def noise(self, t):
        return [(40 + 15 * math.sin(t / 4) + shock, 1 / 2) for shock in (-7, 7)]

    def stage(self, model, t, before, seen):
        self.builds.append(None)
        super().stage(model, t, before, seen)


def test_a_long_horizon_takes_a_few_builds_a_few_passes_and_one_highs(monkeypatch):
    monkeypatch.setattr(relaxed, "_MOST_ALONE", 0)
    problem, later = Hours(150), np.zeros(3)
    for t in reversed(range(150)):
        prices = np.array([price for price, _ in problem.noise(t)])
        later = store_step(prices, later).mean(axis=1)
    assert fit_values(problem, seed=1, rounds=4).bound == pytest.approx(later[0])
    assert len(problem.builds) < 20


class Timed(StageProblem):
    horizon, sense, carried = 60, "min", {"x": 1}

    def __init__(self, number):
        self.number = number

    def noise(self, t):
        return [(1.5 + t, 1.0)]

    def stage(self, model, t, before, seen):
        model.x = pyo.Var(bounds=(0, 100 - t))
        model.need = pyo.Constraint(expr=seen / 2 <= model.x)
        model.cost = pyo.Objective(expr=self.number(t, before) * model.x)


def caught(t, before):
    try:
        return {41: 7}[t]
    except Exception:
        return 1


@pytest.mark.parametrize(
    ("number", "at_41"),
    [
        (lambda t, _: 0.9**t + t, 0.9**41 + 41),
        (lambda t, _: 7 if t == 41 else 1, 7),
        (lambda t, _: 1 + t % 24, 18),
        (lambda t, _: np.arange(60.0)[t], 41),
        (lambda t, before: before["x"].ub, 60),
        (caught, 7),
    ],
)
def test_periods_share_a_template_only_if_it_is_right_for_each(number, at_41):
    problem = Timed(number)
    periods = [compiled(problem).period(t, compiled(problem).into(t)[0]) for t in range(60)]
    assert periods[41].program.cost[1] == pytest.approx(at_41)
    start = Scenario.draw(problem, 1, 0).start
    action = problem.decision(41, problem.state(start.before, 42.5), {})
    assert action["x"] == pytest.approx(21.25)
