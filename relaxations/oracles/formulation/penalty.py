"""Penalties that are linear in a model's variables, so that a MILP stays a MILP."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relaxations.penalties.penalty import Charge, Penalty
from relaxations.problems.guards.probe import require_fit
from relaxations.problems.horizon import discount_of, is_endless, period_count, phase
from relaxations.problems.problem import Action, Outcome, Problem, State, listed_outcomes, validate
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, ModelError, whole_number


class LinearPenalty(Penalty):
    """In each period `t`: a variable that decision `t` settles, times a centred later outcome.

    - `variable(model, t)` is a linear expression in the Pyomo model.
    - `quantity(t, state, action)` is the same thing, as the simulator knows it.
    - `signal(u, outcome)` is any number made from the outcome of period `u = t + lag`, which is
      seen after decision `u`. `mean(u)` is its mean, and may be left out if `outcomes` are listed.

    All four may give lists of one length, whose products are added up. Scale the penalty to give
    it a coefficient, and let `tune_penalty` choose that.

    The whole product is charged to step `t`, the only one that knows the quantity. So with a lag,
    the step function reads the scenario, and its mean is zero over the outcomes from `t` on.
    """

    def __init__(
        self,
        problem: Problem,
        variable: Callable[[Any, int], Any],
        quantity: Callable[[int, State, Action], ArrayLike],
        signal: Callable[[int, Outcome], ArrayLike],
        *,
        mean: Callable[[int], ArrayLike] | None = None,
        lag: int = 0,
    ) -> None:
        validate(problem)
        given = {"variable": variable, "quantity": quantity, "signal": signal}
        for name, function in (given if mean is None else {**given, "mean": mean}).items():
            if not callable(function):
                raise InputError(f"A LinearPenalty's {name} is a function, not {function!r}.")
        if isinstance(lag, int | np.integer) and lag < 0:
            raise ModelError(
                f"With lag={lag} the outcome is seen before the variable is settled, so a real "
                "policy would pay the penalty and the bound would be invalid. Use a lag of 0 or "
                "more: an order may multiply the demand after it; sales and closing stock may not."
            )
        self.problem = problem
        self.variable, self.quantity, self.signal = variable, quantity, signal
        self.lag = whole_number(
            "lag", lag, 0, None if is_endless(problem) else period_count(problem) - 1
        )
        self._mean = mean
        self.is_centred = mean is None and type(self) is LinearPenalty
        self.refresh()

    def refresh(self) -> None:
        """Find the signal's means again, in case the problem has changed."""
        mean, problem = self._mean, self.problem
        self._means = {
            u: _vector(mean(u), "mean", u) if mean else self._listed_mean(u)
            for u in range(0 if is_endless(problem) else self.lag, period_count(problem))
        }

    def _listed_mean(self, u: int) -> Floats:
        pairs = listed_outcomes(self.problem, u)
        if pairs is None:
            raise ModelError(
                f"A LinearPenalty centres its signal, and the problem lists no outcomes at t={u}. "
                "Give the exact mean: mean=lambda u: ..."
            )
        signals = [_vector(self.signal(u, outcome), "signal", u) for outcome, _ in pairs]
        mean: Floats = np.array([chance for _, chance in pairs]) @ np.array(signals)
        return mean

    def _periods(self, t: int) -> range:
        """The periods from `t` on that have a term."""
        return range(t, period_count(self.problem) - self.lag)

    def surprise(self, u: int, outcome: Outcome) -> Floats:
        """The centred signal."""
        u = phase(self.problem, u)
        signal, mean = _vector(self.signal(u, outcome), "signal", u), self._means[u]
        if len(mean) not in (1, len(signal)):
            raise _mismatch("mean", u, len(mean), len(signal))
        return signal - mean

    def _quantities(self, t: int, state: State, action: Action) -> Floats:
        return _vector(self.quantity(t, state, action), "quantity", t)

    def on(self, scenario: Scenario) -> Charge:
        def charge(t: int, state: State, action: Action, outcome: Outcome) -> float:
            if (u := t + self.lag) >= self.problem.horizon:
                return 0.0
            surprise = self.surprise(u, scenario.outcomes[u] if self.lag else outcome)
            quantities = self._quantities(t, state, action)
            if len(quantities) != len(surprise):
                raise _mismatch("quantity", t, len(quantities), len(surprise))
            return float(quantities @ surprise)

        return charge


class Terms:
    """The products of a sum of linear penalties, from some period on, in one fixed order."""

    def __init__(self, problem: Problem, penalty: Penalty) -> None:
        self.parts: list[tuple[float, LinearPenalty]] = []
        for weight, part in penalty.terms:
            # A subclass with a step function of its own would differ from what the model charges.
            if not isinstance(part, LinearPenalty) or not _charges_linearly(type(part)):
                raise ModelError(
                    f"PyomoOracle cannot take this {type(part).__name__}: it is a function of "
                    "states, and says nothing of the model's variables. Write it as a "
                    "LinearPenalty, or use a FlowOracle, which takes any penalty."
                )
            require_fit(problem, part.problem, "penalty")
            self.parts.append((weight, part))

    def refresh(self) -> None:
        """Find the signals' means again."""
        for _, part in self.parts:
            part.refresh()

    def each(self, t: int) -> list[tuple[LinearPenalty, int]]:
        """Every part, with every period in which it has a term."""
        return [(part, period) for _, part in self.parts for period in part._periods(t)]

    def variables(self, model: Any, t: int) -> list[list[Any]]:
        return [_listed(part.variable(model, period)) for part, period in self.each(t)]

    def coefficients(self, t: int, scenario: Scenario, sizes: Iterable[int]) -> Floats:
        """What multiplies each of `variables`, which came in lists of these sizes."""
        rows = [
            weight
            * discount_of(part.problem) ** (period - t)
            * part.surprise(period + part.lag, scenario.outcomes[period + part.lag])
            for weight, part in self.parts
            for period in part._periods(t)
        ]
        for (_, period), row, size in zip(self.each(t), rows, sizes, strict=True):
            if size != len(row):
                raise _mismatch("variable", period, size, len(row))
        return np.concatenate([np.zeros(0), *rows])

    def quantities(self, t: int, path: list[tuple[State, Action]], sizes: Iterable[int]) -> Floats:
        """What each of `variables` is along a real path. After an early end it is zero."""
        rows = [np.zeros(0)]
        for (part, period), size in zip(self.each(t), sizes, strict=True):
            live = period - t < len(path)
            rows.append(part._quantities(period, *path[period - t]) if live else np.zeros(size))
            if len(rows[-1]) != size:
                raise _mismatch("quantity", period, len(rows[-1]), size)
        return np.concatenate(rows)


def _charges_linearly(kind: type[LinearPenalty]) -> bool:
    return kind.on is LinearPenalty.on and kind.at_start is LinearPenalty.at_start


def _listed(variables: Any) -> list[Any]:
    kind = type(variables)  # A Pyomo slice answers to any attribute, so its type is asked.
    is_scalar = hasattr(kind, "is_indexed") and not variables.is_indexed()
    if is_scalar or not isinstance(variables, Iterable):
        return [variables]
    items = kind.values(variables) if hasattr(kind, "values") else variables
    return [variable for item in items for variable in _listed(item)]


def _vector(numbers: ArrayLike, name: str, t: int) -> Floats:
    try:
        return np.asarray(numbers, dtype=float).ravel()
    except (TypeError, ValueError):
        raise ModelError(
            f"A LinearPenalty's {name} at t={t} is {numbers!r}. Return a number or a list of them."
        ) from None


def _mismatch(name: str, t: int, size: int, wanted: int) -> ModelError:
    return ModelError(
        f"A LinearPenalty's {name} at t={t} has {size} entries, and its signal has {wanted}. "
        "Give variable, quantity, signal and mean the same length."
    )
