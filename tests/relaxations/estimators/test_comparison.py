"""Policies side by side on common scenarios."""

import json

import pytest

from relaxations import Endless, InputError, Periods, Until, compare_policies, evaluate_policy
from tests.horizons import Judge, Wear
from tests.problems import AirConditioners, Stock, within

RULES = {
    "early": lambda t, wear, rng: "renew" if wear > 1 else "run",
    "late": lambda t, wear, rng: "renew" if wear > 3 else "run",
}


@pytest.mark.parametrize("horizon", [Periods(8, 0.9), Endless(0.8)], ids=repr)
def test_values_are_those_of_evaluations_and_pairing_narrows_their_difference(horizon):
    problem = Wear(horizon)
    result = compare_policies(problem, RULES, 200, 1)
    assert result.values == {n: evaluate_policy(problem, rule, 200, 1) for n, rule in RULES.items()}
    early, late = (Judge(problem, rule).at_start() for rule in RULES.values())
    difference = result.difference("early", "late")
    assert within(difference, early - late)
    assert difference.stderr**2 < sum(one.stderr**2 for one in result.values.values())
    assert result.difference("late", "early").mean == pytest.approx(-difference.mean)
    assert (result.best, list(result.differences)) == ("early", [("early", "late")])


def test_long_run_averages_of_plain_rules_differ_exactly():
    result = compare_policies(Wear(Endless()), RULES, 3, 1)
    # A cycle spends two periods at each wear, which earn 19 - 5 * wear, and one on renewal.
    assert result.difference("early", "late").mean == pytest.approx(31 / 5 - 44 / 9)
    assert result.difference("early", "late").exact


def test_the_best_of_costs_is_the_least_and_a_tie_is_not_called_a_win():
    problem = AirConditioners()
    rules = {n: lambda t, state, rng, n=n: problem.actions(t, state)[n] for n in (0, -1)}
    result = compare_policies(problem, rules, 30, 0)
    assert result.values[result.best].mean == min(one.mean for one in result.values.values())
    assert json.loads(json.dumps(result.to_dict()))["differences"][0]["less"] == -1
    tied = compare_policies(problem, {"a": rules[0], "b": rules[0]}, 30, 0)
    assert "not beyond noise" in str(tied)


def test_a_width_is_that_of_the_difference_and_a_checkpoint_gives_the_same_result(tmp_path):
    problem, run = Wear(Periods(4)), {"checkpoint": tmp_path / "run.json"}
    result = compare_policies(problem, RULES, Until(width=0.7), 1, **run)
    assert result.difference("early", "late").high - result.difference("early", "late").low <= 0.7
    assert compare_policies(problem, RULES, Until(width=0.7), **run) == result


def test_bad_input_is_named():
    for policies, cause in [({}, "at least one"), ([len], "by name"), ({"a": 3}, "callable")]:
        with pytest.raises(InputError, match=cause):
            compare_policies(Stock(), policies)
    with pytest.raises(InputError, match="Name two of"):
        compare_policies(Wear(), RULES, 2).difference("early", "never")
