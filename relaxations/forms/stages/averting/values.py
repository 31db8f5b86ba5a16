"""The cuts of the problem with a threshold, as values, policy and penalty of the real one."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from relaxations.estimators.risk import AtThreshold
from relaxations.forms.stages.averting.problem import Thresholded
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.decisions import as_decision, decide
from relaxations.forms.stages.periods.model import Model, compiled
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.penalty import OfValues
from relaxations.forms.stages.periods.policy import StagePolicy, StageValues
from relaxations.forms.stages.periods.prices import Sensitivity
from relaxations.forms.stages.periods.remembering import Remembering
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Charge, Penalty
from relaxations.problems.problem import Action, Outcome
from relaxations.problems.risk import scored
from relaxations.problems.scenario import Scenario
from relaxations.runtime.budget import UNLIMITED
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import SolverError, finite_number, users_level, whole_number
from relaxations.runtime.results import figure
from relaxations.runtime.snapshots import running

T = TypeVar("T")

METHOD = "threshold"


class RiskValues(StageValues):
    """A state's value is that of the whole objective: the total so far counts too.

    The policy steers by `threshold`, beyond which it takes a total to be among the worst.
    """

    def __init__(self, inner: CutValues, threshold: float | None = None) -> None:
        derived = inner.problem
        assert isinstance(derived, Thresholded)
        assert derived.real.risk is not None
        self.inner, self.derived, self.risk = inner, derived, derived.real.risk
        self.problem, self.snapshot = derived.problem, derived.real
        self.passes, self.depth, self.shortfalls = inner.passes, inner.depth, inner.shortfalls
        if threshold is None:
            threshold = derived.unit * inner.policy(1).decide(0, derived.start).numbers[-1]
        self.threshold: float = threshold

    def __call__(self, t: int, state: StageState) -> float:
        model, total = self.model, getattr(state, "total", None) or 0.0
        if model.is_over(whole_number("The time t", t), state):
            return float(scored(self.risk, total, self.threshold, -model.flip))
        self.meet(t, state)
        with running(self.problem):
            ahead = self.inner(t + 1, self.state_like(t, state))
        return (1 - self.risk.weight) * total + self.risk.weight * self.threshold + ahead

    def state_like(self, t: int, state: StageState) -> StageState:
        """An observed memory that has no cuts takes those of the nearest."""
        if isinstance(source := self.snapshot.source, Remembering):
            state = replace(state, node=max(source.stand_ins(t, state), key=lambda one: one[0])[1])
        return self.derived.state_like(t, state, self.threshold)

    def is_far(self, t: int, state: StageState) -> bool:
        return self.inner.is_far(t + 1, self.state_like(t, state))

    def warn_if_far(self, t: int, state: StageState) -> None:
        """With a risk no run fits on from such a state, so the cure is another."""
        if not self._has_warned and self.is_far(t, state):
            self._has_warned = True
            warnings.warn(
                f"At t={t} the state {state} is far from those that the fit met, so the policy's "
                "action there may be poor. Check its total, or fit a problem that starts there.",
                stacklevel=users_level(),
            )

    @property
    def can_go_on(self) -> bool:
        return True

    @property
    def rounds_before_a_pilot(self) -> int:
        return self.inner.rounds_before_a_pilot

    def own_bound(self) -> float:
        return self.bound

    def proved_bound(self, root: tuple[int, StageState] | None) -> float | None:
        return self.inner.proved_bound(None) if root is None else None

    @property
    def bound(self) -> float:
        """The cuts' own bound on the objective. With drawn noise it is only for their sample."""
        return self.inner.bound

    def policy(self, depth: int | None = None) -> "RiskPolicy":
        return RiskPolicy(self, depth)

    def penalty(self) -> "RiskPenalty":
        return RiskPenalty(self, self.inner.penalty(), self.threshold)

    def notes(self) -> list[str]:
        steering = f"The policy takes totals beyond {figure(self.threshold)} to be the worst."
        return [*self.inner.notes(), steering]

    def content(self) -> dict[str, Any]:
        self.require_unchanged()
        own = {"money": self.derived.unit, "threshold": self.threshold}
        return {**self.inner.content(), "method": METHOD, "aim": _aim(self.snapshot), **own}

    @classmethod
    def from_content(cls, problem: Stated, content: Mapping[str, Any]) -> Self | None:
        if content.get("method") != METHOD or content["aim"] != _aim(compiled(problem)):
            return None
        unit = finite_number("money", content["money"], positive=True)
        inner = CutValues.from_content(Thresholded(problem, UNLIMITED, unit), content)
        return cls(inner, finite_number("threshold", content["threshold"])) if inner else None


def _aim(model: Model) -> list[float]:
    """What the threshold was decided for."""
    assert model.risk is not None
    return [model.risk.tail, model.risk.weight, *model.carried.first]


class RiskPolicy(StagePolicy):
    values: RiskValues

    def __init__(self, values: RiskValues, depth: int | None) -> None:
        super().__init__(values)
        self._inner = values.inner.policy(depth)

    def decide(self, t: int, state: StageState) -> Named:
        model, like = self.values.model, self.values.state_like(t, state)
        period = model.period(t, state.arrival)
        decision = in_real_terms(
            lambda: self._inner.decide(t + 1, like),
            lambda: decide(model, t, state, Chain([period], state.before.vector())),
        )
        return Named(period.names, decision.numbers[:-1])

    def outlook(self, t: int, state: StageState, columns: Floats) -> Sensitivity | None:
        """The real period's rows and carried values come first in the other's, too."""
        like, carried = self.values.state_like(t, state), len(state.before)
        padded = np.insert(columns, [carried, len(columns)], 0.0)
        if (found := self._inner.outlook(t + 1, like, padded)) is None:
            return None
        worth = self.values.snapshot.discount**t
        return found._replace(duals=found.duals / worth, reduced_costs=found.reduced_costs / worth)


class RiskPenalty(OfValues, AtThreshold):
    """The charges of `inner`, for a policy that is judged at this threshold."""

    values: RiskValues

    def __init__(self, values: RiskValues, inner: Penalty, threshold: float) -> None:
        super().__init__(values)
        self.inner, self._threshold = inner, threshold

    def at(self, threshold: float) -> Self:
        return type(self)(self.values, self.inner, threshold)

    @property
    def control(self) -> Penalty:
        return RiskPenalty(self.values, self.inner.control, self._threshold)

    def at_start(self, scenario: Scenario) -> float:
        if scenario.start is None:
            return 0.0
        return self._opened(self.inner.on(scenario), scenario.start)

    def on(self, scenario: Scenario) -> Charge:
        # Of a scenario the cuts read only the name, which seeds their nested draws.
        derived, threshold, inner = self.values.derived, self._threshold, self.inner.on(scenario)

        def charge(t: int, state: StageState, action: Action, outcome: Outcome) -> float:
            model = self.values.model
            if model.source.is_last(t, state.node):
                return 0.0
            if not t:  # The duals that the penalty follows begin before the first noise.
                self._opened(inner, state)
            like = derived.state_like(t, state, threshold)
            taken = derived.action_like(t, state, as_decision(model, t, state, action), threshold)
            return inner(t + 1, like, taken, outcome) / model.discount**t

        return charge

    def _opened(self, inner: Charge, start: StageState) -> float:
        derived = self.values.derived
        return inner(0, derived.start, derived.opening(self._threshold), start.arrival)


def in_real_terms(work: Callable[[], T], without_risk: Callable[[], object]) -> T:
    """If the work fails, the like work on the real periods names the fault as the user knows it."""
    try:
        return work()
    except SolverError as error:
        failure = error
    without_risk()
    failure.add_note(
        "That counts the choice of the risk's threshold as period 0, and yours from 1."
    )
    raise failure
