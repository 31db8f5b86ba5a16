import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import chisquare

from relaxations import SolverError, StageProblem, estimate_bound, fit, fit_values, load_values
from relaxations.forms.stages.periods.noise import Arrival, Sample

DRAWS = {
    "heavy tail": lambda rng: rng.pareto(1.1),
    "ties": lambda rng: int(rng.poisson(0.7)),
    "vector": lambda rng: {"wind": rng.exponential(), "prices": rng.normal(size=2)},
    "texts and lengths": lambda rng: ("wet", rng.random()) if rng.random() < 0.3 else "dry",
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_true_noise_goes_to_each_member_with_exactly_its_chance(draw):
    rng = np.random.default_rng(0)
    sample, trials = Sample(draw, 6, rng, id), 1500
    matches = [sample.match(Arrival("", draw(rng)), lambda: rng) for _ in range(trials)]
    met = np.bincount([match.branch for match in matches], minlength=len(sample))
    assert chisquare(met, trials * sample.chances).pvalue > 1e-3


def test_a_members_value_with_its_shift_is_near_the_true_one_and_the_shift_has_mean_zero():
    def draw(rng):
        return rng.exponential(size=5)

    rng = np.random.default_rng(0)
    sample, truths = Sample(draw, 50, rng, id), [draw(rng) for _ in range(600)]
    values = np.array([seen.sum() for _, seen in sample.arrivals])
    matches = [sample.match(Arrival("", seen), lambda: rng) for seen in truths]
    members, shifts = np.array([[values[branch], shift @ values] for branch, shift in matches]).T
    assert np.corrcoef(np.sum(truths, axis=1), members + shifts)[0, 1] > 0.98
    assert abs(shifts.mean()) < 3 * shifts.std() / np.sqrt(len(shifts))


class Vendor(StageProblem):
    """Buy at 1 and sell at 4 to an exponential demand with mean 10. The stock has no bound."""

    horizon, sense = 2, "max"
    carried = {"stock": 0}
    optimum = 30 - 10 * np.log(4)

    def draw(self, t, rng):
        return rng.exponential(10) if t else None

    def stage(self, model, t, before, seen):
        model.stock = pyo.Var(bounds=(0, None))
        gain = -model.stock
        if t:
            model.sold = pyo.Var(bounds=(0, seen))
            model.flow = pyo.Constraint(expr=model.sold + model.stock == before["stock"])
            gain = 4 * model.sold
        model.gain = pyo.Objective(expr=gain, sense=pyo.maximize)


def test_the_bound_holds_for_the_true_noise_however_poor_the_sample():
    problem = Vendor()
    result = fit(problem, 1, values=fit_values(problem, seed=1, paths=2))
    assert abs(result.values.bound - problem.optimum) > 0.5
    assert "their sample of the noise" in str(result.values.notes())
    assert estimate_bound(result.oracle, 300, seed=1).high > problem.optimum


def test_policy_and_bound_enclose_the_true_optimum_closely():
    proof = fit(Vendor(), seed=1).certify(paths=200, confidence=0.999)
    assert proof.policy.low < Vendor.optimum < proof.bound.high
    assert proof.gap.mean < 0.08 * Vendor.optimum


def test_saved_values_find_their_sample_again(tmp_path):
    values = fit_values(Vendor(), seed=2, rounds=5)
    values.save(tmp_path / "values.json")
    both = values, load_values(Vendor(), tmp_path / "values.json")
    first, second = (fit(Vendor(), 1, values=one).certify(paths=5) for one in both)
    assert first == second


def test_hindsight_that_can_gain_without_limit_says_to_bound_what_is_carried():
    class Speculator(Vendor):
        def stage(self, model, t, before, seen):
            model.stock = pyo.Var(bounds=(0, None))
            gain = seen * before["stock"] if t else -20 * model.stock
            model.gain = pyo.Objective(expr=gain, sense=pyo.maximize)

    with pytest.raises(SolverError, match="Give the carried variables bounds"):
        estimate_bound(Speculator().oracle(), 50, seed=1)
