"""Penalties: what a step is charged for its knowledge of the future."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from relaxations.penalties.expectation import Expectation, OneStep
from relaxations.penalties.lookahead import Batch
from relaxations.penalties.scenario_means import NestedMeans
from relaxations.penalties.values import ModelValues, closed_form
from relaxations.problems.guards.probe import DRAWS, START, require_fit
from relaxations.problems.horizon import is_endless
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import (
    Action,
    Outcome,
    Problem,
    State,
    Values,
    as_number,
    listed_starts,
    take_step,
)
from relaxations.problems.scenario import Scenario, factors_of
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Flags, Floats
from relaxations.runtime.errors import InputError, ModelError, finite_number, whole_number
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.snapshots import running

V = TypeVar("V", bound=ModelValues)
Charge: TypeAlias = Callable[[int, State, Action, Outcome], float]

_RARE = 0.05  # Beside the likeliest outcome. A few dozen paths may well miss one.
_FAR_BEYOND = 20  # The tails of Poisson and binomial listings stay within this.


class Arcs(NamedTuple):
    """Steps of one period on one outcome, with where each led and what it earned."""

    t: int
    states: Sequence[State]
    actions: Sequence[Action]
    outcome: Outcome
    successors: Sequence[State]
    rewards: Floats


def _no_charge(t: int, state: State, action: Action, outcome: Outcome) -> float:
    return 0.0


class Penalty:
    """A function `(t, state, action, outcome)` with mean zero over the outcome.

    It is subtracted from each step's reward, in that period's money and in either sense.
    Penalties add and scale: `a + b`, `0.5 * a`. `Penalty()` is none at all.
    """

    __array_ufunc__ = None  # Makes a NumPy number leave `number * penalty` to this class.
    _step: Charge | None = None
    #: Whether its mean is zero by construction, so that nobody need test that.
    is_centred = False

    def __init__(self, step: Charge | None = None) -> None:
        if step is not None and not callable(step):
            raise InputError(
                f"A penalty is a Penalty or a callable (t, state, action, outcome), not {step!r}."
            )
        self._step = step

    def on(self, scenario: Scenario) -> Charge:
        """The step function for one scenario."""
        return self._step or _no_charge

    def on_arcs(self, scenario: Scenario) -> Callable[[Arcs], Floats]:
        """The same charges, for many steps at once."""
        charge = self.on(scenario)

        def charges(arcs: Arcs) -> Floats:
            pairs = zip(arcs.states, arcs.actions, strict=True)
            return np.array([charged(charge, arcs.t, *pair, arcs.outcome) for pair in pairs])

        return charges

    def at_start(self, scenario: Scenario) -> float:
        """The charge for the scenario's draw of the initial state, with mean zero too."""
        return 0.0

    def refresh(self) -> None:
        """Follow a problem that has changed, or refuse to. Each run begins with this."""

    @property
    def control(self) -> "Penalty":
        """The charge of mean zero that steadies a policy's rewards best. By default this one."""
        return self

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

    @property
    def control(self) -> Penalty:
        controls = [(weight, part.control) for weight, part in self._terms]
        if all(one is other for (_, one), (_, other) in zip(controls, self._terms, strict=True)):
            return self
        return sum((weight * control for weight, control in controls), Penalty())

    def refresh(self) -> None:
        for _, part in self._terms:
            part.refresh()

    def on(self, scenario: Scenario) -> Charge:
        charges = [(weight, part.on(scenario)) for weight, part in self._terms]

        def charge(t: int, state: State, action: Action, outcome: Outcome) -> float:
            return sum([weight * part(t, state, action, outcome) for weight, part in charges], 0.0)

        return charge

    def on_arcs(self, scenario: Scenario) -> Callable[[Arcs], Floats]:
        parts = [(weight, part.on_arcs(scenario)) for weight, part in self._terms]
        return lambda arcs: sum((w * part(arcs) for w, part in parts), np.zeros(len(arcs.states)))

    def at_start(self, scenario: Scenario) -> float:
        return sum([weight * part.at_start(scenario) for weight, part in self._terms], 0.0)


class ValuePenalty(Penalty):
    """The penalty `[r + nu(t+1, s')] - E[r + nu(t+1, s')]` of any value estimates `nu`.

    It is that of Brown, Smith and Sun (2010). With `nu = V*` every path's bound is `V*`. Under a
    discount `nu` is multiplied by it, also in `expectation` and `batch`. The end of an endless
    scenario is noise like any other, and is charged for too.
    The expectation comes from the first of these that there is:

    - `expectation(t, state, action)`, in closed form. `values` is then used as it is, and so
      must also answer at the horizon. Otherwise an ended state counts as its terminal value.
    - the model's own closed form, `problem.outcomes`, or its transitions.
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
        self.one_step = OneStep(problem, values, expectation, batch)
        self.nested = NestedMeans(self.one_step, self.samples)
        closed = self.one_step.model_values or expectation
        self.is_centred = type(self) is ValuePenalty and not closed
        self._is_warned = False
        self._require_usable()

    def refresh(self) -> None:
        with running(self.problem):
            self.one_step.refresh()
        self.nested = NestedMeans(self.one_step, self.samples)
        self._require_usable()

    def _require_usable(self) -> None:
        if not self.one_step.is_outdated:
            return
        changed = f"{type(self.problem).__name__} has changed since these values were fitted"
        if self.one_step.model_values:
            raise ModelError(f"{changed}, so their expectations no longer hold. Fit again.")
        if not self._is_warned:
            self._is_warned = True
            warnings.warn(
                f"{changed}. Their penalty follows the change, so the bound is valid, but it may "
                "be loose. Fit again.",
                stacklevel=1,
            )

    def on(self, scenario: Scenario) -> Charge:
        for_outcome, lookahead = self._for_outcome(scenario), self.one_step.lookahead
        if not is_endless(self.problem):
            return for_outcome
        factor = factors_of(self.problem, scenario)

        def charge(t: int, state: State, action: Action, outcome: Outcome) -> float:
            amount = for_outcome(t, state, action, outcome)
            if luck := factor(t) - lookahead.discount:
                successor, _ = take_step(self.problem, t, state, action, outcome)
                amount += luck * lookahead.value(t + 1, successor)
            return amount

        return charge

    def _for_outcome(self, scenario: Scenario) -> Charge:
        one_step = self.one_step
        if one_step.needs_a_look():
            self.refresh()
        self._require_usable()
        if one_step.shortcut:
            return one_step.shortcut.charge
        means, lookahead = self.nested.means, one_step.lookahead

        def charge(t: int, state: State, action: Action, outcome: Outcome) -> float:
            if (mean := one_step.known_mean(t, state, action)) is None:
                (mean,) = means(scenario, t, [state], [action])
            return lookahead.one(t, state, action, outcome) - mean

        return charge

    def on_arcs(self, scenario: Scenario) -> Callable[[Arcs], Floats]:
        one_by_one, lookahead = super().on_arcs(scenario), self.one_step.lookahead
        if self.one_step.shortcut or type(self).on is not ValuePenalty.on:
            return one_by_one
        factor = factors_of(self.problem, scenario)

        def charges(arcs: Arcs) -> Floats:
            t, states, actions, outcome, successors, rewards = arcs
            means = self.nested.means(scenario, t, states, actions)
            if lookahead.is_plain:
                return rewards + factor(t) * lookahead.values(t + 1, successors) - means
            amounts: Floats = lookahead(t, states, actions, Weighted([outcome]))[:, 0] - means
            if luck := factor(t) - lookahead.discount:
                amounts += luck * lookahead.values(t + 1, successors)
            return amounts

        return charges

    def at_start(self, scenario: Scenario) -> float:
        value = self.one_step.lookahead.value
        if model_values := self.one_step.model_values:
            return value(0, scenario.start) - model_values.expected_start()
        starts = listed_starts(self.problem)
        if starts is None:
            rng = generator(scenario.seed, Stream.NESTED, scenario.index, 0)
            size = 1 if self.nested.has_fixed_start else self.samples
            drawn = Counter(self.problem.initial_state(rng) for _ in range(size))
            starts = [(state, times / size) for state, times in drawn.items()]
        return value(0, scenario.start) - sum(chance * value(0, state) for state, chance in starts)


def as_penalty(penalty: Penalty | Charge | None, problem: Problem | None = None) -> Penalty:
    """What `penalty=` was given, as a Penalty. One made for another problem is refused."""
    wrapped = penalty if isinstance(penalty, Penalty) else Penalty(penalty)
    if problem is None:
        return wrapped
    terms = tuple((weight, _suited(part, problem)) for weight, part in wrapped.terms)
    is_same = all(one is other for (_, one), (_, other) in zip(terms, wrapped.terms, strict=True))
    return wrapped if is_same else _Sum(terms)


def _suited(part: Penalty, problem: Problem) -> Penalty:
    """A penalty keeps its mean of zero in any problem that draws as its own does."""
    other = getattr(part, "problem", None)
    if not isinstance(other, Problem) or other is problem:
        return part
    differences = require_fit(problem, other, "penalty", {DRAWS})
    if not isinstance(part, ValuePenalty):
        return part
    if part.is_centred and not part.one_step.has_users_forms:
        # Its means are taken anew, since a difference may have been missed.
        return ValuePenalty(problem, part.values, part.samples)
    if START in differences:
        require_fit(problem, other, "penalty", {START})
    return part


def budget_of(penalty: Penalty) -> Budget:
    """The deadline of a penalty that a fit has made for its own use."""
    parts = [part for _, part in penalty.terms if isinstance(part, ValuePenalty)]
    return parts[0].one_step.lookahead.budget if parts else UNLIMITED


def closes_the_gap(penalty: Penalty) -> bool:
    """Whether every path's bound is known to be the optimum."""
    (weight, part), *others = penalty.terms or [(0.0, penalty)]
    return weight == 1 and not others and type(part) is ValuePenalty and part.one_step.is_optimal()


def charged(charge: Charge, t: int, state: State, action: Action, outcome: Outcome) -> float:
    """The charge for one step, refusing what is not finite."""
    amount = charge(t, state, action, outcome)
    if not math.isfinite(number := as_number(amount)):
        raise ModelError(
            f"The penalty at t={t}, state={state!r}, action={action!r} is {amount!r}. "
            "It must be a finite number."
        )
    return number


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
        values = model_values(problem, part.one_step, kind) if type(part) is ValuePenalty else None
        if values is None:
            return None
        terms.append((weight, values))
    return terms


def are_rare(chances: Floats) -> Flags:
    rare: Flags = chances < _RARE * chances.max()
    return rare


def dwarfs_the_usual(spreads: Iterable[tuple[Floats, Floats]]) -> bool:
    """Given some steps' chances and lookaheads, whether a rare one lies far beyond all others."""
    rare = usual = 0.0
    for chances, lookaheads in spreads:
        away = np.abs(lookaheads - lookaheads[chances.argmax()])
        is_rare = are_rare(chances)
        rare = max(rare, away[is_rare & (chances > 0)].max(initial=0.0))
        usual = max(usual, away[~is_rare].max())
    return rare > _FAR_BEYOND * usual
