"""Values that are learned, for states of any shape and in the time that there is."""

import enum
import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.neighbors import KNeighborsRegressor

from relaxations import (
    FlowOracle,
    InputError,
    Interrupted,
    Problem,
    TooLargeError,
    ValuePenalty,
    certify,
    check_problem,
    estimate_bound,
    fit,
    fit_values,
    load_values,
)
from relaxations.fitting.learning import rounds
from relaxations.fitting.regression.perceptron import Perceptron
from relaxations.penalties import expectation
from relaxations.runtime import budget


class Offers(Problem):
    """Accept one of four standard normal offers. The optimum follows from one formula."""

    horizon = 4

    def initial_state(self, rng):
        return self.state(0.0)

    def state(self, offer):
        return offer

    def offer(self, state):
        return state

    def actions(self, t, state):
        return () if state is None else ("wait", "accept")

    def sample(self, t, rng):
        return rng.normal()

    def step(self, t, state, action, offer):
        return (None, self.offer(state)) if action == "accept" else (self.state(offer), 0.0)

    def optimum(self):
        value = 0.0
        for _ in range(self.horizon - 1):
            value = value * norm.cdf(value) + norm.pdf(value)
        return value


class Sign(enum.Enum):
    UP, DOWN = 1, -1


@dataclass(frozen=True)
class Quote:
    sign: Sign
    size: tuple


class Wrapped(Offers):
    """The offer can be told only from an enum, a text and a nested number together."""

    def state(self, offer):
        size = (abs(offer) - 1, "large") if abs(offer) > 1 else (abs(offer), "small")
        return "quote", Quote(Sign.UP if offer > 0 else Sign.DOWN, size)

    def offer(self, state):
        _, quote = state
        return quote.sign.value * (quote.size[0] + (quote.size[1] == "large"))


class InBatches(Offers):
    def sample_batch(self, t, rng, size):
        return rng.normal(size=size)

    def step_batch(self, t, state, action, offer):
        return (None, state) if action == "accept" else (offer, 0.0)


class Store(Problem):
    """Filling to one level from below or above leads to the same successors."""

    horizon = 4

    def initial_state(self, rng):
        return 0, 0.0

    def actions(self, t, state):
        return range(4)

    def sample(self, t, rng):
        return rng.normal()

    def step(self, t, state, level, shock):
        return (level, shock), (state[0] - level) * state[1]


def encloses(proof, optimum):
    return proof.policy.low <= optimum <= proof.bound.high


@pytest.mark.parametrize(
    "problem", [Offers(), Wrapped(), InBatches()], ids=lambda p: type(p).__name__
)
@pytest.mark.filterwarnings("ignore:.*far from those that the fit met")
def test_learned_values_prove_the_optimum_closely_and_come_back_from_a_file(problem, tmp_path):
    fitted = fit(problem, 1)
    proof = fitted.certify(100, confidence=0.999)
    assert encloses(proof, problem.optimum())
    assert proof.gap.mean < 0.01 * problem.optimum()
    fitted.values.save(tmp_path / "values.json")
    states = [problem.state(offer) for offer in np.linspace(-9, 9, 19).tolist()]
    loaded = load_values(problem, tmp_path / "values.json")
    assert [loaded(2, state) for state in states] == [fitted.values(2, state) for state in states]


def test_steps_that_share_their_successors_keep_the_bound_valid():
    fitted = fit(Store(), 1)
    proof = fitted.certify(100, confidence=0.999)
    assert fitted.values.shares
    # Prices have mean 0, so each later period gains three times the mean of a negative part.
    assert encloses(proof, 3 * 3 / math.sqrt(2 * math.pi))
    assert proof.gap.mean < 0.01 * proof.bound.mean


def test_steps_that_are_wrongly_taken_to_be_alike_still_have_charges_of_mean_zero(monkeypatch):
    problem = Store()
    values = fit_values(problem, seed=1, rounds=1)
    monkeypatch.setattr(
        expectation, "leaders", lambda _, t, states, *rest: np.zeros(len(states), int)
    )
    one_step, rng = ValuePenalty(problem, values).one_step, np.random.default_rng(0)
    pairs = [(0, 0.5)] * 4, range(4)
    means = np.array([one_step.means(1, *pairs, one_step.draw(1, 8, rng)) for _ in range(1500)])
    fine = one_step.draw(1, 4000, rng)
    truth = one_step.lookahead(1, *pairs, fine) @ fine.chances
    assert (np.abs(means.mean(axis=0) - truth) < 4 * means.std(axis=0) / 1500**0.5 + 1e-3).all()


def test_one_seed_gives_one_fit():
    first, second = (fit_values(Offers(), seed=5, rounds=1) for _ in range(2))
    assert first.content() == second.content()


def test_a_users_regressor_is_used_and_can_be_pickled_but_not_saved(tmp_path):
    fitted = fit(Offers(), 1, regressor=KNeighborsRegressor(3))
    assert isinstance(fitted.values.periods[2].regressor.model.model, KNeighborsRegressor)
    assert encloses(fitted.certify(30, confidence=0.999), Offers().optimum())
    assert pickle.loads(pickle.dumps(fitted.values.periods[2].regressor)).low < 1
    with pytest.raises(InputError, match="your own regressor"):
        fitted.values.save(tmp_path / "values.json")
    with pytest.raises(InputError, match="scikit-learn regressor"):
        fit(Offers(), regressor=KNeighborsRegressor)


def test_the_compiled_network_equals_its_formula():
    rng = np.random.default_rng(0)
    first, second = (rng.normal(size=shape).astype(np.float32) for shape in [(7, 6), (3, 8)])
    centre, scale, linear = rng.normal(size=(3, 5))
    model = Perceptron(centre, scale, 0.5, linear, first, second, last := rng.normal(size=3))
    inputs = rng.normal(size=(5, 300))
    x = units = (inputs.T - centre) * scale
    for layer in (first, second):
        units = np.maximum(units @ layer[:, :-1].T + layer[:, -1], 0)
    assert model(inputs) == pytest.approx(0.5 + x @ linear + units @ last, abs=1e-4)


def test_with_no_time_left_a_fit_hurries_and_its_bound_stays_valid():
    fitted = fit(Offers(), 1, seconds=1e-6)
    assert "Time ran out" in str(fitted)
    assert encloses(fitted.certify(100, confidence=0.999), Offers().optimum())
    with pytest.raises(InputError, match="seconds"):
        fit(Offers(), seconds=0)


def test_a_budget_is_shared_out():
    assert 50 < budget.Budget.of(1000).share(0.1).left <= 100
    assert budget.UNLIMITED.share(0.1).left == math.inf


def test_ctrl_c_leaves_a_fit_that_certifies(monkeypatch):
    def interrupted_at_1(self, t, is_first):
        if t == 1:
            raise KeyboardInterrupt
        return period(self, t, is_first)

    period = rounds.Round._period
    monkeypatch.setattr(rounds.Round, "_period", interrupted_at_1)
    with pytest.raises(Interrupted) as caught:
        fit(Offers(), 1)
    assert "PARTIAL" in str(caught.value.partial)
    assert encloses(caught.value.partial.certify(100, confidence=0.999), Offers().optimum())


def test_a_network_that_never_joins_is_refused_a_certificate_early_with_the_other_forms():
    class Tree(Offers):
        horizon = 30

        def actions(self, t, state):
            return range(20)

        def step(self, t, state, action, noise):
            steps.append(t)
            return state * 21.0 + action + noise, 0.0

    steps = []
    with pytest.raises(TooLargeError, match=r"CoupledProblem.*StageProblem"):
        fit(Tree(), 1, values=lambda t, state: 0.0).certify()
    assert len(steps) < 100_000


@pytest.mark.parametrize(
    ("name", "wrong", "words"),
    [
        (
            "step_batch",
            lambda _, t, s, a, o: (None, 1.01 * s) if a == "accept" else (o, 0),
            "gives",
        ),
        ("sample_batch", lambda _, t, rng, size: rng.normal(0, 1.2, size), "spread"),
        ("sample_batch", lambda _, t, rng, size: rng.normal(size=size + 1), "last axis"),
    ],
)
def test_a_batch_form_that_differs_from_the_plain_one_is_found(name, wrong, words):
    (finding,) = check_problem(type("Faulty", (InBatches,), {name: wrong})(), seed=0, steps=300)
    assert finding.kind == "batch form disagrees"
    assert words in finding.problem
    assert check_problem(InBatches(), seed=0, steps=300).ok


def test_a_wide_certificate_names_what_was_measured_to_help():
    problem = Offers()
    fitted = fit(problem, 1, values=fit_values(problem, seed=1, rounds=2))

    def first_advice(values, samples, policy):
        oracle = FlowOracle(problem, ValuePenalty(problem, values, samples))
        return certify(oracle, policy, 300, 1).advice[0]

    def flat(t, state):
        return 0.0

    assert not fitted.certify(50).advice
    assert "better policy" in first_advice(fitted.values, 64, lambda t, state, rng: "accept")
    assert "More nested samples" in first_advice(fitted.values, 1, fitted.policy)
    assert "More fitting" in first_advice(flat, 64, fit(problem, 1, values=flat).policy)
    assert "plain hindsight" in str(certify(FlowOracle(problem), fitted.policy, 50, 1))
    assert (
        estimate_bound(fitted.oracle, 50, 1).mean < estimate_bound(FlowOracle(problem), 50, 1).mean
    )


def test_a_worth_that_is_jagged_in_a_level_is_learned():
    class Crates(Offers):
        """Of forty sizes, only multiples of three can be sold."""

        horizon = 3

        def initial_state(self, rng):
            return 0, 0.0

        def sample(self, t, rng):
            return int(rng.integers(40)), rng.normal()

        def step(self, t, state, action, drawn):
            return (None, (state[0] % 3 == 0) * state[1]) if action == "accept" else (drawn, 0.0)

    values = fit_values(Crates(), seed=1, rounds=3)
    found = [values(2, (size, 1.0)) for size in range(40)]
    assert found == pytest.approx([float(size % 3 == 0) for size in range(40)], abs=0.2)


def test_a_fit_has_the_same_numbers_on_workers():
    alone = fit_values(Offers(), seed=1, rounds=2)
    assert fit_values(Offers(), seed=1, rounds=2, workers=2).content() == alone.content()
