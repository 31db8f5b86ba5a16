"""Penalties: what a step is charged for its knowledge of the future."""

from collections import Counter
from collections.abc import Callable
from numbers import Real
from typing import TypeAlias, TypeVar

from relaxations.errors import InputError, ModelError, finite_number, whole_number
from relaxations.expectation import Batch, Expectation, OneStep
from relaxations.nested import Weighted, draw_nested
from relaxations.problem import (
    Action,
    Outcome,
    Problem,
    State,
    Values,
    is_finite,
    listed_starts,
)
from relaxations.protocols import ModelValues, closed_form, require_fit
from relaxations.randomness import Stream, generator
from relaxations.scenario import Scenario, ScenarioCache

V = TypeVar("V", bound=ModelValues)
Charge: TypeAlias = Callable[[int, State, Action, Outcome], float]


def _no_charge(t: int, state: State, action: Action, outcome: Outcome) -> float:
    return 0.0


class Penalty:
    """A function `(t, state, action, outcome)` with mean zero over the outcome.

    It is subtracted from each step's reward, in the problem's own units and in either sense.
    Penalties add and scale: `a + b`, `0.5 * a`. `Penalty()` is none at all.
    """

    __array_ufunc__ = None  # Makes a NumPy number leave `number * penalty` to this class.
    _step: Charge | None = None

    def __init__(self, step: Charge | None = None) -> None:
        if step is not None and not callable(step):
            raise InputError(
                f"A penalty is a Penalty or a callable (t, state, action, outcome), not {step!r}."
            )
        self._step = step

    def on(self, scenario: Scenario) -> Charge:
        """The step function for one scenario."""
        return self._step or _no_charge

    def at_start(self, scenario: Scenario) -> float:
        """The charge for the scenario's draw of the initial state, with mean zero too."""
        return 0.0

    @property
    def terms(self) -> tuple[tuple[float, "Penalty"], ...]:
        """This penalty as a sum of `weight * part`. No penalty has no terms."""
        return () if type(self) is Penalty and self._step is None else ((1.0, self),)

    def __add__(self, other: "Penalty | Charge") -> "Penalty":
        if isinstance(other, int) and other == 0:  # The start of sum().
            return self
        return _Sum(self.terms + as_penalty(other).terms)

    __radd__ = __add__

    def __sub__(self, other: "Penalty | Charge") -> "Penalty":
        return self + -as_penalty(other)

    def __mul__(self, factor: float) -> "Penalty":
        if not isinstance(factor, Real):
            return NotImplemented
        scale = finite_number("A penalty's scale", factor)
        return _Sum(tuple((scale * weight, part) for weight, part in self.terms))

    __rmul__ = __mul__

    def __neg__(self) -> "Penalty":
        return -1.0 * self


class _Sum(Penalty):
    def __init__(self, terms: tuple[tuple[float, Penalty], ...]) -> None:
        self._terms = tuple((weight, part) for weight, part in terms if weight)

    @property
    def terms(self) -> tuple[tuple[float, Penalty], ...]:
        return self._terms

    def on(self, scenario: Scenario) -> Charge:
        charges = [(weight, part.on(scenario)) for weight, part in self._terms]

        def charge(t: int, state: State, action: Action, outcome: Outcome) -> float:
            return sum([weight * part(t, state, action, outcome) for weight, part in charges], 0.0)

        return charge

    def at_start(self, scenario: Scenario) -> float:
        return sum([weight * part.at_start(scenario) for weight, part in self._terms], 0.0)


class ValuePenalty(Penalty):
    """The penalty `[r + nu(t+1, s')] - E[r + nu(t+1, s')]` of any value estimates `nu`.

    It is that of Brown, Smith and Sun (2010). With `nu = V*` every path's bound is `V*`.
    The expectation comes from the first of these that there is:

    - `expectation(t, state, action)`, in closed form. `values` is then used as it is, and so
      must also answer at the horizon. Otherwise an ended state counts as its terminal value.
    - the model's own closed form, or `problem.outcomes`.
    - `samples` nested draws, fresh for each scenario.

    `batch(t, state, action, outcomes)` may give `r + nu(t+1, s')` for many outcomes at once.
    """

    def __init__(
        self,
        problem: Problem,
        values: Values,
        samples: int = 100,
        *,
        expectation: Expectation | None = None,
        batch: Batch | None = None,
    ) -> None:
        self.problem = problem
        self.values = values
        self.samples = whole_number("samples", samples, 1)
        self._one_step = OneStep(problem, values, expectation, batch)
        self._nested: ScenarioCache[dict[tuple[int, State, Action], float]] = ScenarioCache()

    def on(self, scenario: Scenario) -> Charge:
        one_step = self._one_step
        if one_step.shortcut:
            return one_step.shortcut.charge
        draws: dict[int, Weighted] = {}

        def nested_mean(t: int, state: State, action: Action) -> float:
            means = self._nested.get(scenario) or {}
            if (t, state, action) not in means:
                if t not in draws:
                    # Fresh draws for every scenario: a shared sample would bias the bound.
                    rng = generator(scenario.seed, Stream.NESTED, scenario.index, t + 1)
                    draws.clear()
                    draws[t] = draw_nested(self.problem, t, self.samples, rng)
                means[t, state, action] = one_step.mean(t, state, action, draws[t])
                self._nested.put(scenario, means, 250 * len(means))
            return means[t, state, action]

        def charge(t: int, state: State, action: Action, outcome: Outcome) -> float:
            mean = one_step.exact(t, state, action)
            if mean is None:
                mean = nested_mean(t, state, action)
            return one_step.realised(t, state, action, outcome) - mean

        return charge

    def at_start(self, scenario: Scenario) -> float:
        value = self._one_step.value
        if model_values := self._one_step.model_values:
            return value(0, scenario.start) - model_values.expected_start()
        starts = listed_starts(self.problem)
        if starts is None:
            rng = generator(scenario.seed, Stream.NESTED, scenario.index, 0)
            drawn = Counter(self.problem.initial_state(rng) for _ in range(self.samples))
            starts = [(state, times / self.samples) for state, times in drawn.items()]
        return value(0, scenario.start) - sum(chance * value(0, state) for state, chance in starts)


def as_penalty(penalty: Penalty | Charge | None, problem: Problem | None = None) -> Penalty:
    """What `penalty=` was given, as a Penalty. One made for another problem is refused."""
    wrapped = penalty if isinstance(penalty, Penalty) else Penalty(penalty)
    for _, part in wrapped.terms:
        if problem is not None and isinstance(part, ValuePenalty):
            require_fit(problem, part.problem, "penalty")
    return wrapped


def charged(charge: Charge, t: int, state: State, action: Action, outcome: Outcome) -> float:
    """The charge for one step, refusing what is not finite."""
    amount = charge(t, state, action, outcome)
    if not is_finite(amount):
        raise ModelError(
            f"The penalty at t={t}, state={state!r}, action={action!r} is {amount!r}. "
            "It must be a finite number."
        )
    return float(amount)


def model_values(problem: Problem, one_step: OneStep, kind: type[V]) -> V | None:
    """The values behind a penalty or a policy, if code compiled for `kind` may stand in for them.

    It may not for a subclass, which could have changed them.
    """
    values = one_step.shortcut
    return values if type(values) is kind and closed_form(problem, values) else None


def model_terms(problem: Problem, penalty: Penalty, kind: type[V]) -> list[tuple[float, V]] | None:
    """The weights and values of a sum of value penalties of one kind, else None."""
    terms = []
    for weight, part in penalty.terms:
        values = model_values(problem, part._one_step, kind) if type(part) is ValuePenalty else None
        if values is None:
            return None
        terms.append((weight, values))
    return terms
