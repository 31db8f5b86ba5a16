"""NumPy's distributions as functions of a uniform number, with the arguments of its methods."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from relaxations.runtime.compiled import Floats

_MOST_COMPARISONS = 4_000_000
_MOST_INTEGERS = 2**24  # A uniform float has too few bits to be fair to many more.


class NoQuantileError(Exception):
    """These arguments are better left to NumPy's own method."""


@cache
def _special() -> Any:
    from scipy import special

    return special


def stressed(u: Floats, factor: float) -> Floats:
    """Uniform numbers pushed toward 0 and 1, short of a heavy tail's absurd draws."""
    far: Floats = _special().ndtr(np.clip(factor * _special().ndtri(u), -3.5, 3.5))
    return far


def _integers(
    u: Floats,
    low: Any,
    high: Any = None,
    size: Any = None,
    dtype: Any = None,
    endpoint: bool = False,
) -> Any:
    low, high = (0, low) if high is None else (low, high)
    if max(np.max(np.abs(np.asarray(end, float))) for end in (low, high)) > _MOST_INTEGERS:
        raise NoQuantileError
    return np.floor(u * (np.asarray(high, float) + endpoint - low)) + low


def _count(u: Floats, cumulative: Callable[..., Floats], *parameters: Any) -> Any:
    """The least count whose cumulative probability reaches `u`."""
    single = not any(map(np.ndim, parameters))
    for length in (64, 512, 4096):
        if not single and length * u.size > _MOST_COMPARISONS:
            break
        counts = np.arange(length) if single else np.arange(length).reshape(-1, *[1] * u.ndim)
        table = cumulative(counts, *parameters)
        if (table[-1] >= 1 - 1e-15).all():
            return np.searchsorted(table, u) if single else (table < u).sum(axis=0)
    raise NoQuantileError


def _binomial(count: Any, n: Any, p: Any) -> Any:
    return _special().bdtr(np.minimum(count, n), np.asarray(n, int), p)


def _negative_binomial(count: Any, n: Any, p: Any) -> Any:
    return _special().betainc(n, count + 1, p)


def _triangular(u: Floats, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
    width, rise, fall = np.subtract(right, left), np.subtract(mode, left), np.subtract(right, mode)
    below, above = np.sqrt(u * width * rise) + left, -np.sqrt((1 - u) * width * fall) + right
    return np.where(u * width <= rise, below, above)


def _normal(u: Floats, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return _special().ndtri(u) * scale + loc


def _exponential(u: Floats, scale: Any = 1.0, size: Any = None) -> Any:
    return -np.log1p(-u) * scale


def _gamma(u: Floats, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
    return np.where(np.equal(shape, 0), 0.0, _special().gammaincinv(shape, u)) * scale


#: By the name of the generator's method. `choice` and `multivariate_normal` call some of these.
QUANTILES: dict[str, Callable[..., Any]] = {
    "random": lambda u, size=None: u,
    "uniform": lambda u, low=0.0, high=1.0, size=None: u * np.subtract(high, low) + low,
    "integers": _integers,
    "normal": _normal,
    "standard_normal": lambda u, size=None: _normal(u),
    "lognormal": lambda u, mean=0.0, sigma=1.0, size=None: np.exp(_normal(u, mean, sigma)),
    "standard_t": lambda u, df, size=None: _special().stdtrit(df, u),
    "exponential": _exponential,
    "standard_exponential": lambda u, size=None: _exponential(u),
    "weibull": lambda u, a, size=None: _exponential(u) ** np.divide(1.0, a),
    "pareto": lambda u, a, size=None: np.expm1(_exponential(u) / a),
    "gamma": _gamma,
    "standard_gamma": lambda u, shape, size=None: _gamma(u, shape),
    "beta": lambda u, a, b, size=None: _special().betaincinv(a, b, u),
    "triangular": _triangular,
    "poisson": lambda u, lam=1.0, size=None: _count(u, _special().pdtr, lam),
    "binomial": lambda u, n, p, size=None: _count(u, _binomial, n, p),
    "negative_binomial": lambda u, n, p, size=None: _count(u, _negative_binomial, n, p),
    "geometric": lambda u, p, size=None: _count(u, _negative_binomial, 1, p) + 1,
}
