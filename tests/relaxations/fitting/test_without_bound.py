"""Problems that are too large for a bound, rules of the user's own, and states that are sets."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pdmcts import Planner
from pdmcts.cli.main import main
from relaxations import InputError, Problem, TooLargeError, certify, fit, fit_values, load_values
from relaxations.fitting.learning import learner, survey
from relaxations.fitting.regression.encoding import Encoding
from relaxations.fitting.regression.leaves import leaves
from relaxations.runtime.naming import canonical
from relaxations.tables import reach
from tests.problems import Stock

pytestmark = pytest.mark.filterwarnings("ignore:.*far from those that the fit met")


class Crate(Problem):
    """Pack parcels whose sizes vary, until one does not fit."""

    horizon, sizes, gains = 4, (2, 3, 3, 4, 5, 6, 7, 8), (1, 4, 2, 3, 7, 4, 9, 5)

    def initial_state(self, rng):
        return frozenset(range(8)), 15

    def actions(self, t, state):
        return sorted(state[0]) if state else []

    def sample(self, t, rng):
        return int(rng.integers(2))

    def outcomes(self, t):
        return {0: 0.5, 1: 0.5}

    def step(self, t, state, parcel, swelling):
        room = state[1] - self.sizes[parcel] - swelling
        return ((state[0] - {parcel}, room), self.gains[parcel]) if room >= 0 else (None, 0)


def smallest(t, state, rng):
    return min(state[0])


@cache
def worth(policy, t=0, state=Crate().initial_state(None)):  # noqa: B008
    """A policy's exact value, or with none the optimal one."""
    problem = Crate()
    if t == problem.horizon or state is None:
        return 0.0
    actions = [policy(t, state, None)] if policy else problem.actions(t, state)
    return max(q_value(policy, t, state, action) for action in actions)


def q_value(policy, t, state, action):
    steps = (Crate().step(t, state, action, swelling) for swelling in (0, 1))
    return sum(reward + worth(policy, t + 1, after) for after, reward in steps) / 2


def optimal(t, state, rng):
    return max(sorted(state[0]), key=lambda action: q_value(None, t, state, action))


@pytest.fixture
def _too_large(monkeypatch):
    monkeypatch.setattr(reach, "_MOST_STATES", 20)
    monkeypatch.setattr(survey, "MOST_ARCS", 50)
    monkeypatch.setattr(learner, "_STEPS", 200_000)


@pytest.mark.usefixtures("_too_large")
def test_with_no_bound_there_is_a_good_policy_and_certify_says_why(tmp_path):
    fitted = fit(Crate(), 1)
    assert "no certificate" in str(fitted)
    assert worth(fitted.policy) > 0.97 * worth(None)
    with pytest.raises(TooLargeError, match=r"passes 50 arcs.*CoupledProblem.*StageProblem"):
        fitted.certify()
    with pytest.raises(InputError, match="no bound can be had"):
        certify(fitted.oracle, fitted.policy)
    fitted.values.save(tmp_path / "crate.json")
    again = fit(problem := Crate(), 1, values=load_values(problem, tmp_path / "crate.json"))
    assert again.oracle is None
    assert worth(again.policy) == worth(fitted.policy)


@pytest.mark.usefixtures("_too_large")
def test_a_planner_with_no_bound_warns_and_improves_on_a_poor_rule():
    with pytest.warns(UserWarning, match="no certificate"):
        planner = Planner.fit(problem := Crate(), 1, policy=smallest)
    assert planner.oracle is None
    assert worth(planner.policy) > worth(smallest) + 3
    start = problem.initial_state(None)
    assert q_value(None, 0, start, planner.plan(0, start, 100).action) > 0.9 * worth(None)


@pytest.mark.usefixtures("_too_large")
def test_a_rule_is_kept_unless_the_fitted_policy_is_shown_to_be_better():
    flat = fit(Crate(), 1, values=lambda t, state: 0.0, policy=optimal)
    assert flat.policy is optimal
    assert "Your policy is kept" in str(flat)
    assert fit(Crate(), 1, seconds=1e-9, policy=smallest).policy is smallest
    with pytest.raises(InputError, match="t, state, rng"):
        fit(Crate(), policy=lambda state: 0)


def test_an_optimal_policy_replaces_any_rule():
    assert fit(Stock(), 1, policy=lambda t, stock, rng: 0).certify(2).policy.mean == 67 / 16


def test_with_too_many_actions_to_list_a_fit_values_the_given_rule():
    class Bids(Problem):
        horizon = 2

        def initial_state(self, rng):
            return 0

        def actions(self, t, state):
            return range(10**9)

        def sample(self, t, rng):
            return 1

        def step(self, t, state, bid, outcome):
            return bid % 2, float(bid % 10)

    with pytest.raises(TooLargeError, match="With policy="):
        fit(Bids(), 1)
    fitted = fit(Bids(), 1, policy=(seven := lambda t, state, rng: 7))
    assert (fitted.policy, fitted.oracle) == (seven, None)
    assert fitted.values(0, 0) == pytest.approx(14)


@pytest.mark.usefixtures("_too_large")
def test_the_command_line_plans_with_no_bound_and_says_why_it_cannot_certify(tmp_path, capsys):
    model, saved = f"{__file__}:Crate", str(tmp_path / "crate.json")
    assert (
        main(["bound", model]) == main(["bound", model, "--rounds=1", "--save-values", saved]) != 0
    )
    assert capsys.readouterr().err.count("There is no certificate") == 2
    assert main(["plan", model, "--values", saved, "--iterations=5"]) == 0
    assert "The search has no bounds" in capsys.readouterr().err


def test_a_set_gives_a_flag_for_each_member_and_a_summary_of_their_numbers():
    states = [
        frozenset({"a", (2.0, 1), (5.0, 3)}),
        frozenset({"b"}),
        frozenset({"b"}),
        frozenset({"a", (-1.0, 7)}),
    ]
    encoding = Encoding.of(found := list(leaves(states)), 4)
    inputs = dict(zip(encoding.names, together := encoding.inputs(found, 4), strict=True))
    assert_array_equal(inputs["len()"], [3, 1, 1, 2])
    assert_array_equal(inputs[f" is {canonical('b')}"], [0, 1, 1, 0])
    assert_array_equal(inputs["sum({}[0])"], [7, np.nan, np.nan, -1])
    assert_array_equal(inputs["min({}[1])"], [1, np.nan, np.nan, 7])
    assert_array_equal(inputs["top2({}[0])"], [2, np.nan, np.nan, 0])
    # A penalty would be biased if a state's inputs depended on the states beside it.
    assert_array_equal(np.hstack([encoding.inputs(leaves([one]), 1) for one in states]), together)


def test_the_worth_of_a_set_of_numbers_that_never_recur_is_learned():
    class Harvest(Problem):
        horizon = 2

        def initial_state(self, rng):
            return frozenset()

        def actions(self, t, crops):
            return ["sell"]

        def sample(self, t, rng):
            return frozenset(rng.random(4).tolist())

        def step(self, t, crops, action, grown):
            return grown, sum(crops) + 2 * max(crops, default=0)

    values = fit_values(Harvest(), seed=1, rounds=1)
    assert values(1, frozenset({0.1, 0.2, 0.5, 0.9})) == pytest.approx(3.5, abs=1e-3)
