"""A certificate checks what must hold of it, and says no more than its paths show."""

import numpy as np
import pytest

from relaxations import (
    Estimate,
    GreedyPolicy,
    ModelError,
    Penalty,
    Solution,
    SweepOracle,
    ValuePenalty,
    certify,
    estimate_bound,
    evaluate_policy,
    solve_exact,
)
from tests.problems import AirConditioners, Coin, Stock, Unlisted


def fill_up(t, stock, rng):
    return 3 - stock


class Wager(Unlisted):
    """Stake nothing or one on a draw whose mean is 1."""

    def __init__(self, draw):
        self.inner, self.horizon, self.draw = Coin(2), 2, draw

    def sample(self, t, rng):
        return self.draw(rng)

    def step(self, t, state, stake, draw):
        return 0, stake * draw


@pytest.mark.parametrize(("make", "policy"), [(Stock, fill_up), (AirConditioners, None)])
def test_a_bound_that_the_policy_beats_names_its_scenario(make, policy):
    class Tight(SweepOracle):
        def solve(self, t, state, scenario):
            if scenario.index != 11:
                return super().solve(t, state, scenario)
            return Solution(-1e6 if self.problem.sense == "max" else 1e6)

    problem = make()
    policy = policy or (lambda t, state, rng: problem.actions(t, state)[0])
    with pytest.raises(ModelError, match=r"scenario 11 of seed 3 .* Likely causes"):
        certify(Tight(problem), policy, 20, 3)
    assert "within -" not in str(certify(Tight(problem), policy, 20, 3, guard=False))


class LateFee(Penalty):
    def at_start(self, scenario):
        return 1.0


@pytest.mark.parametrize("problem", [Stock(), Unlisted(Stock())], ids=["listed", "drawn"])
@pytest.mark.parametrize(
    "make",
    [
        lambda problem: lambda t, stock, order, demand: order * (demand - 0.6),
        lambda problem: ValuePenalty(problem, lambda t, s: 0.0, expectation=lambda *_: 9.0),
        lambda problem: LateFee(),
    ],
    ids=["function", "closed form", "start"],
)
def test_a_penalty_whose_mean_is_not_zero_is_refused(problem, make, monkeypatch):
    monkeypatch.setattr("relaxations.penalties.centring._LONG_LOOK", 20_000)
    with pytest.raises(ModelError, match=r"scenario.*mean is not zero"):
        certify(SweepOracle(problem, make(problem)), fill_up, 200, 0)


def test_a_bound_alone_warns_of_such_a_penalty():
    with pytest.warns(UserWarning, match="mean is not zero"):
        estimate_bound(SweepOracle(Stock(), lambda *_: 0.5), 5, 0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: 2000.0 * (rng.random() < 1 / 2000),
        lambda rng: 0.2 * rng.pareto(1.2),
        lambda rng: rng.lognormal(-4.5, 3),
    ],
    ids=["rare", "pareto", "lognormal"],
)
def test_a_centred_penalty_is_never_refused_for_its_tail(draw):
    oracle = SweepOracle(Wager(draw), lambda t, state, stake, draw: stake * (draw - 1))
    for seed in range(8):
        assert certify(oracle, lambda *_: 1, 30, seed).bound.mean == pytest.approx(2)


def test_equal_paths_are_no_proof_and_the_interval_leaves_room():
    class Snag(Coin):
        def outcomes(self, t):
            return [(0, 0.99), (1, 0.01)]

    oracle = SweepOracle(Unlisted(Snag()))
    proofs = [certify(oracle, lambda *_: 0, 30, seed) for seed in range(60)]
    assert all(proof.gap.low <= 0.01 <= proof.gap.high for proof in proofs)
    quiet = next(str(proof) for proof in proofs if not proof.gap.mean)
    assert "No gap was seen on 30 paths" in quiet
    assert "up to 9.5% of scenarios" in quiet  # 0.905 ** 30 is 0.05.


def test_exactness_is_claimed_only_where_it_is_known():
    problem = Stock()
    optimal = solve_exact(problem).state_value

    def proof(values, policy=None):
        oracle = SweepOracle(problem, ValuePenalty(problem, values))
        return certify(oracle, policy or GreedyPolicy(problem, values), 20, 0)

    known = proof(optimal)
    assert (known.bound.exact, known.gap.high) == (True, 0)
    assert "The policy is optimal" in str(known)
    assert not proof(lambda t, state: optimal(t, state)).bound.exact
    imitated = proof(optimal, lambda t, state, rng: GreedyPolicy(problem, optimal)(t, state))
    assert (imitated.bound.exact, imitated.gap.exact) == (True, False)


def test_too_few_paths_are_said_to_be():
    assert "too few" in str(certify(SweepOracle(Stock()), fill_up, 10, 0))
    assert "too few" not in str(evaluate_policy(Stock(), fill_up, 20, 0))


@pytest.mark.parametrize("paths", [20, 50, 200])
@pytest.mark.parametrize("share", [0.15, 0.35, 1.0])
def test_a_skewed_gap_is_covered_93_times_in_100(paths, share):
    rng = np.random.default_rng(paths)
    gaps = rng.exponential(size=(2000, paths)) * (rng.random((2000, paths)) < share)
    estimates = [Estimate.of(row).allowing_for_rare_paths(3.0, is_gap=True) for row in gaps]
    assert np.mean([one.low <= share <= one.high for one in estimates]) >= 0.93
