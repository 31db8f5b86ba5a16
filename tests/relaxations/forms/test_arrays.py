"""Problems from the arrays of other packages."""

import numpy as np
import pytest
from scipy import sparse

from relaxations import Endless, InputError, Periods, TransitionProblem, fit, solve_exact

from_arrays = TransitionProblem.from_arrays
RNG = np.random.default_rng(0)
P = RNG.dirichlet(np.ones(4), (3, 4)) * (RNG.random((3, 4, 4)) < 0.7) + 0.1 * np.eye(4)
P /= P.sum(axis=2, keepdims=True)
R, BY_STEP = RNG.normal(size=(4, 3)), RNG.normal(size=(3, 4, 4))
Q = P.transpose(1, 0, 2)


def iterated(chances, rewards, periods=400, best=np.max):
    values = np.zeros(len(rewards))
    for _ in range(periods):
        values = best(rewards + 0.9 * (chances @ values).T, axis=1)
    return values


def solved(*arrays, horizon=None, **options):
    solution = solve_exact(from_arrays(*arrays, horizon or Endless(0.9), **options))
    return [solution.state_value(0, state) for state in range(4)]


def as_objects(matrices):
    held = np.empty(len(matrices), object)
    held[:] = list(matrices)
    return held


@pytest.mark.parametrize(
    "chances",
    [
        P,
        P.tolist(),
        tuple(P),
        [sparse.csr_matrix(one) for one in P],
        [sparse.coo_array(P[0]), P[1], sparse.lil_array(P[2])],
        as_objects([sparse.csc_matrix(one) for one in P]),
        sparse.coo_array(P),
        Q,
        Q.tolist(),
        sparse.csr_array(Q.reshape(12, 4)),
    ],
)
def test_every_layout_of_the_chances_gives_value_iterations_values(chances):
    assert solved(chances, R) == pytest.approx(iterated(P, R))


@pytest.mark.parametrize(
    ("chances", "given", "means"),
    [
        (P, R[:, 0], R[:, [0, 0, 0]]),
        (P, sparse.csr_array(R), R),
        (P, BY_STEP, (P * BY_STEP).sum(axis=2).T),
        (P, [sparse.csr_array(one) for one in BY_STEP], (P * BY_STEP).sum(axis=2).T),
        (Q, BY_STEP.transpose(1, 0, 2), (P * BY_STEP).sum(axis=2).T),
    ],
)
def test_rewards_may_be_by_state_by_pair_or_by_step(chances, given, means):
    assert solved(chances, given) == pytest.approx(iterated(P, means))


@pytest.mark.parametrize(("sense", "best"), [("max", np.max), ("min", np.min)])
def test_an_action_is_forbidden_by_an_infinite_loss_or_by_leaving_out_its_pair(sense, best):
    rewards, chances = R.copy(), Q.copy()
    rewards[[0, 2, 2], [1, 0, 2]], chances[0, 1] = -np.inf if sense == "max" else np.inf, 0
    truth, (states, actions) = iterated(P, rewards, best=best), np.nonzero(np.isfinite(rewards))
    assert solved(chances, rewards, sense=sense) == pytest.approx(truth)
    pairs = {"s_indices": states[::-1].tolist(), "a_indices": actions[::-1], "sense": sense}
    for kind in (np.array, sparse.csr_matrix):
        arrays = kind(Q[states, actions][::-1]), rewards[states, actions][::-1]
        assert solved(*arrays, **pairs) == pytest.approx(truth)


def test_a_random_start_and_a_finite_horizon_are_certified():
    start = np.array([0.5, 0, 0.2, 0.3])
    proof = fit(from_arrays(P, R, Periods(5, 0.9), start), 0).certify(4)
    assert proof.bound.samples == pytest.approx(start @ iterated(P, R, 5))


def test_as_many_actions_as_states_need_the_order_of_the_axes():
    chances, rewards = np.concatenate([P, P[:1]]), np.c_[R, R[:, 1]]
    truth, by_state = iterated(chances, rewards), chances.transpose(1, 0, 2)
    for given in (chances, by_state, by_state.tolist()):
        with pytest.raises(InputError, match="two ways"):
            solved(given, rewards)
    assert solved(chances, rewards, axes="action, state, next") == pytest.approx(truth)
    assert solved(by_state, rewards, axes="state,action,next") == pytest.approx(truth)
    assert solved(list(chances), rewards) == pytest.approx(truth)


def test_the_arrays_are_copied():
    chances, rewards = [sparse.csr_array(one) for one in P], R.copy()
    problem = from_arrays(chances, rewards, Endless(0.9))
    chances[0].data[:], rewards[:] = 0, 0
    assert solve_exact(problem).value == pytest.approx(iterated(P, R)[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"R": R.T}, "Transpose it"),
        ({"R": R[:3]}, r"needs the shape \(4, 3\)"),
        ({"R": R * np.nan}, "not a finite number"),
        ({"R": np.abs(R) * np.inf}, "not a finite number"),
        ({"R": None}, "R must hold numbers"),
        ({"R": 1.0}, "R must hold numbers"),
        ({"P": 0.5 * P}, "State 0 with action 0 has probabilities that add up to 0.5,"),
        ({"P": 2 * P - np.eye(4)}, "below 0"),
        ({"P": P[0]}, "P has the shape"),
        ({"P": P[:, :, :3]}, "shape"),
        ({"P": [P[0], P[1][:2]]}, "one shape"),
        ({"P": []}, "P "),
        ({"P": "P"}, "P must hold numbers"),
        ({"start": 4}, "start"),
        ({"start": [0.5, 0.5]}, "4 probabilities"),
        ({"axes": "sas"}, "axes must be"),
        ({"horizon": 0.9}, "Endless"),
        ({"s_indices": [0, 1]}, "Name each pair once"),
        ({"P": P[0], "R": R[:, 0], "s_indices": [0] * 4, "a_indices": [0] * 4}, "each pair once"),
        ({"P": P[0], "R": list("abcd"), "s_indices": range(4), "a_indices": [0] * 4}, "number"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        from_arrays(**{"P": P, "R": R, "horizon": Endless(0.9), **changes})
