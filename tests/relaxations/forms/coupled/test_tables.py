import copy
import random
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest

from relaxations import ModelError, TooLargeError, evaluate_policy, fit, solve_exact
from relaxations.forms.coupled.tables import listing
from tests.relaxations.forms.coupled.parts import Machines, at_start, true_values


def variant(**members):
    return type("Variant", (Machines,), members)(3)


def optimum(problem):
    return at_start(problem, true_values(problem))


@pytest.mark.parametrize("is_stationary", [False, True])
def test_a_fit_asks_for_each_transition_once_and_a_later_run_once_more(is_stationary):
    class Counting(Machines):
        stationary, total = is_stationary, 0

        def part_transitions(self, t, *arguments):
            self.calls[0 if is_stationary else t, *arguments] += 1
            self.total += 1
            return super().part_transitions(t, *arguments)

    problem = Counting(horizon=12)
    problem.calls = Counter()
    fitted = fit(problem, 0)
    assert len(problem.calls) == 4 * 5 * 2 if is_stationary else len(problem.calls) > 400
    assert (once := problem.total) <= len(problem.calls) + 4 * 6
    fitted.certify(5)
    assert problem.total <= 2 * once


def test_signals_that_a_part_cannot_tell_apart_are_tabulated_once():
    seen = set()
    problem = variant(
        signals=lambda self, t: [(n, 0.25) for n in range(4)],
        limits=lambda self, t, signal: {"crews": signal},
        part_signal=lambda self, part, signal: signal == part,
        part_actions=lambda self, t, part, wear, mine: (
            seen.add(mine) or ["run", "repair"][: 1 + mine]
        ),
    )
    assert list(problem.actions(0, ((0, 0, 0), 2))) == [("run",) * 3, ("run", "run", "repair")]
    assert seen == {False, True}


OUTER = {"wage": 3.0}


class Waged(Machines):
    bonus = 0.0

    def part_transitions(self, t, part, wear, action, signal):
        if action == "repair":
            return [(1.0, 0, self.bonus - OUTER["wage"])]
        return super().part_transitions(t, part, wear, action, signal)


@pytest.mark.parametrize(
    "change",
    [
        lambda problem, patch: setattr(problem, "crews", 0),
        lambda problem, patch: setattr(problem, "horizon", 3),
        lambda problem, patch: problem.output.__setitem__(4, 30.0),
        lambda problem, patch: patch.setattr(Waged, "bonus", 9.0),
        lambda problem, patch: patch.setitem(OUTER, "wage", -9.0),
    ],
)
def test_a_changed_problem_is_tabulated_again_and_its_old_fit_refused(change, monkeypatch):
    problem = Waged(2)
    old, before = fit(problem, 0), solve_exact(problem).value
    change(problem, monkeypatch)
    assert solve_exact(problem).value == pytest.approx(optimum(problem))
    assert optimum(problem) != pytest.approx(before)
    assert fit(problem, 0).values.content() == fit(copy.deepcopy(problem), 0).values.content()
    with pytest.raises(ModelError, match="Fit again"):
        old.certify(3)
    with pytest.raises(ModelError, match="Fit again"):
        old.values(0, ((0, 1), None))


def test_a_second_fit_sees_a_change_that_no_attribute_shows(tmp_path):
    (path := tmp_path / "crews").write_text("1")
    problem = variant(limits=lambda self, t, signal: {"crews": int(path.read_text())})
    one = fit(problem, 0).values.lagrangian_bound
    path.write_text("0")
    assert fit(problem, 0).values.lagrangian_bound == pytest.approx(optimum(problem))
    assert optimum(problem) < one - 1


def test_a_copy_changes_alone_and_a_frozen_dataclass_works():
    @dataclass(frozen=True)
    class Frozen(Machines):
        crews: int = 1
        parts, horizon, output = range(2), 5, (10.0, 9.0, 7.0, 4.0, 0.0)

    problem = Machines(2)
    value, twin = solve_exact(problem).value, copy.copy(problem)
    twin.crews = 0
    assert solve_exact(twin).value < value == solve_exact(problem).value
    assert solve_exact(Frozen()).value == value


def test_ordinary_containers_give_the_same_problem():
    def transitions(self, *arguments):
        return (
            [p, after, np.array([r])] for p, after, r in Machines.part_transitions(self, *arguments)
        )

    problem = variant(
        part_actions=lambda *_: {"run", "repair"},
        part_transitions=transitions,
        signals=lambda self, t: {None: 1},
        limits=lambda *_: {"crews": [None, np.int64(1)]},
    )
    assert solve_exact(problem).value == pytest.approx(optimum(Machines(3)))


Buy, Sell = (NamedTuple(name, [("units", int)]) for name in ("Buy", "Sell"))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        (
            {"limits": lambda *_: {"crew": 1}},
            r"t=0, part=0.*'crews', which limits\(\) never.*'crew'",
        ),
        ({"limits": lambda *_: 1}, r"limits\(t=0.*Return \{limit: at_most\}"),
        ({"limits": lambda *_: {"crews": (2, 1)}}, "empty"),
        ({"limits": lambda _, t, s: {"crews": t}, "stationary": True}, "parts_stationary = True"),
        ({"signals": lambda *_: [("rain", 0.5)]}, r"signals\(t=0\) add up to 0.5"),
        ({"part_start": lambda *_: [0]}, "cannot be hashed"),
        ({"part_actions": lambda _, t, *a: ["run"][: t < 2]}, r"t=2, part=0.*no action"),
        ({"part_actions": lambda *_: [Buy(1), Sell(1)]}, "compare equal"),
        ({"part_usage": lambda *_: None}, r"part_usage\(t=0, part=0.*\{\} for none"),
        ({"part_transitions": lambda *_: (0, 1.0)}, r"\(probability, next_state, reward\)"),
        ({"part_transitions": lambda *_: [(0.5, 0, 1.0)]}, "part=0.*add up to 0.5"),
        ({"part_transitions": lambda *_: [(1.0, 0, -np.inf)]}, "forbidden action"),
        ({"part_transitions": lambda *_: [(1.0, [0], 0.0)]}, "cannot be hashed"),
        ({"part_transitions": lambda *_: [(1.0, 0, random.random())]}, "draws random numbers"),
        ({"part_transitions": lambda _, t, *a: [(1.0, 0, t)], "stationary": True}, "reads t"),
        ({"part_terminal_value": lambda *_: None}, "part_terminal_value"),
    ],
)
def test_a_broken_contract_is_named(members, words):
    with pytest.raises(ModelError, match=words):
        fit(variant(**members), 0)


def test_parts_need_different_names():
    problem = Machines()
    problem.parts = [1, 1]
    with pytest.raises(ModelError, match="none twice"):
        fit(problem, 0)


def test_a_part_with_too_many_states_is_named(monkeypatch):
    monkeypatch.setattr(listing, "MAX_PART_STATES", 20)
    problem = variant(
        part_transitions=lambda _, t, part, x, *a: [(0.5, 2 * x + k, 0) for k in (0, part)]
    )
    with pytest.raises(
        TooLargeError, match=r"part 1 can reach over 20 states by t=5.*Round or cap"
    ):
        fit(problem, 0)


@pytest.mark.parametrize(
    "run",
    [
        solve_exact,
        lambda problem: fit(problem, 0).certify(50),
        lambda problem: evaluate_policy(problem, lambda t, s, rng: problem.actions(t, s)[0], 50, 0),
    ],
)
def test_a_state_with_no_action_names_the_period_the_limit_and_a_part(run):
    problem = variant(
        part_actions=lambda _, t, part, wear, signal: [
            "repair" if wear > 2 and part == 2 else "run"
        ],
        limits=lambda _, t, signal: {"crews": int(t < 3)},
    )
    with pytest.raises(ModelError, match=r"t=[34]\..*1 of 'crews'.*part 2 in state 3.*always fits"):
        run(problem)
