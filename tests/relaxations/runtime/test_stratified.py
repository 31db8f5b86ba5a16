"""Draws that cover their distribution evenly must still be draws of that distribution."""

import numpy as np
import pytest
from scipy import stats

from relaxations.runtime.quantiles import QUANTILES
from relaxations.runtime.stratified import Stratified

ARGUMENTS = {
    "uniform": (2, 5),
    "integers": (-2, 7),
    "normal": (3, 2),
    "lognormal": (1, 0.5),
    "standard_t": (4,),
    "exponential": (3,),
    "weibull": (1.7,),
    "pareto": (3,),
    "gamma": (2.5, 3),
    "standard_gamma": (0.6,),
    "beta": (2, 5),
    "triangular": (1, 2, 6),
    "poisson": (70.0,),
    "binomial": (12, 0.3),
    "negative_binomial": (2.5, 0.4),
    "geometric": (0.2,),
}


@pytest.mark.parametrize("name", QUANTILES)
def test_each_method_draws_as_numpys_own_does(name):
    rng, arguments = np.random.default_rng(0), ARGUMENTS.get(name, ())
    spread = Stratified(rng, 4000)
    ours = spread.one_by_one(lambda rng: getattr(rng, name)(*arguments))
    assert spread.dimensions == 1
    assert type(ours[0]) is type(getattr(rng, name)(*arguments))
    assert stats.ks_2samp(ours, getattr(rng, name)(*arguments, size=100_000)).statistic < 0.01


def mixed(rng):
    """Later calls depend on earlier results, and one has no quantile."""
    count = rng.poisson(1.0)
    return sum(rng.exponential(1 + count) for _ in range(count)) + rng.laplace() ** 2


def product(rng):
    first, second = rng.normal(size=2)
    return (first * second + rng.random()) ** 2


def repeated(rng):
    return rng.integers(2) * rng.binomial(3, 0.5) + rng.choice(3, p=[0.5, 0.25, 0.25])


@pytest.mark.parametrize("size", [1, 3, 16])
@pytest.mark.parametrize(("sample", "mean"), [(mixed, 5.0), (product, 4 / 3), (repeated, 1.5)])
def test_the_first_draw_and_the_mean_of_all_are_unbiased(sample, mean, size):
    rng = np.random.default_rng(1)
    drawn = np.array([Stratified(rng, size).one_by_one(sample) for _ in range(600)])
    for estimates in (drawn[:, 0], drawn.mean(axis=1)):
        assert abs(estimates.mean() - mean) <= 4 * stats.sem(estimates)
