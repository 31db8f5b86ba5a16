"""Ordinary ways to give actions, outcomes and rewards all give the plain model's numbers."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from pdmcts import Planner
from relaxations import (
    FlowOracle,
    ModelError,
    Scenario,
    bound_actions,
    check_problem,
    evaluate_policy,
    fit,
    solve_exact,
)
from tests.data import ROOT
from tests.problems import Stock

NAMES = ["none", "one", "two", "three"]
FORMS = {
    "set": (lambda n: set(NAMES[:n]), NAMES.index),
    "frozenset": (lambda n: frozenset(range(n)), int),
    "dict": (lambda n: dict(zip(NAMES[:n], range(n), strict=True)), NAMES.index),
    "keys": (lambda n: dict.fromkeys(range(n)).keys(), int),
    "values": (lambda n: {str(k): k for k in range(n)}.values(), int),
    "items": (lambda n: {k: [k] for k in range(n)}.items(), lambda item: item[1][0]),
    "generator": (lambda n: (k for k in range(n)), int),
    "lists": (lambda n: [[k, 0] for k in range(n)], lambda lots: (lots + [0])[0]),  # noqa: RUF005
    "dicts": (lambda n: [{"order": k} for k in range(n)], lambda lots: lots["order"]),
    "array": (np.arange, int),
    "rows": (lambda n: np.arange(n)[:, None] * [1, 1], lambda row: int((row + row).sum()) // 4),
}


class Dressed(Stock):
    def __init__(self, form):
        self.start, self.form = 0, form

    def actions(self, t, stock):
        return FORMS[self.form][0](4 - stock)

    def outcomes(self, t):
        return {0: 0.25, 1: 0.5, 2: 0.25}

    def sample(self, t, rng):
        return Stock().sample(t, rng)

    def step(self, t, stock, action, demand):
        left, reward = super().step(t, stock, FORMS[self.form][1](action), demand)
        return left, np.array([reward])

    def terminal_value(self, stock):
        return np.zeros(1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error")
def test_each_form_gives_the_known_optimum_and_the_best_order(form):
    problem, best = Dressed(form), Stock.optimal[0]
    fitted, exact = fit(problem, 1), solve_exact(problem)
    assert (exact.value, fitted.certify(20).bound.mean) == pytest.approx((best, best))
    planner = Planner(problem, fitted.oracle, fitted.policy, seed=1)
    decision = planner.plan(0, 0, 30)
    assert FORMS[form][1](pickle.loads(pickle.dumps(decision.action))) == 3
    assert exact.action_value(0, 0, decision.action) == pytest.approx(best)
    assert len(json.loads(json.dumps(decision.to_dict()))["actions"]) == 4
    ruled = bound_actions(fitted.oracle, fitted.policy, 100, 1, state=0).actions
    assert FORMS[form][1](max(ruled, key=lambda one: one.bound.mean).action) == 3
    assert check_problem(problem, seed=0, steps=100).ok


@pytest.mark.parametrize("form", ["lists", "rows"])
@pytest.mark.parametrize("nothing", [[0, 0], (0, 0), np.zeros(2, int)], ids=type)
def test_a_user_names_such_an_action_in_any_container(form, nothing):
    problem = Dressed(form)
    plain = evaluate_policy(Stock(), lambda *_: 0, 5, 0)
    assert evaluate_policy(problem, lambda *_: nothing, 5, 0).mean == plain.mean
    scenario = Scenario((2, 2, 2), 0)
    bound = FlowOracle(Stock()).bounds(0, 0, [0], scenario)
    assert FlowOracle(problem).bounds(0, 0, [nothing], scenario) == pytest.approx(bound)
    with pytest.raises(ModelError, match="not on offer"):
        evaluate_policy(problem, lambda *_: np.array([9, 9]), 5, 0)


def test_a_set_has_one_order_in_every_process():
    code = "from relaxations.problems.choices import as_choices as c; print(c({'a', 'b', ('c',)}))"
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", code], cwd=ROOT, env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "123"
    }
    assert len(printed) == 1
