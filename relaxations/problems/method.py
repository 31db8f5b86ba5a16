"""How a form or a model supplies its own method. Every layer asks for it here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from relaxations.problems.horizon import period_count, timing
from relaxations.problems.problem import Action, Outcome, Policy, Problem, State, Values
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.columns import Columns
from relaxations.runtime.workers import ALONE, Workers

if TYPE_CHECKING:
    from relaxations.judges.exact import ExactSolution
    from relaxations.networks.contract import Networks
    from relaxations.oracles.contract import BoundOracle, Solution
    from relaxations.penalties.episodes import Rollout, Totals
    from relaxations.penalties.penalty import Penalty
    from relaxations.problems.steps import Transitions
    from relaxations.processes.process import OwnProcess
    from relaxations.solver.options import SolverOptions

P = TypeVar("P", bound=Problem)

DYNAMICS = frozenset(
    {"initial_state", "initial_states", "actions", "sample", "step", "outcomes", "terminal_value"}
)


def _never(values: Values) -> bool:
    return False


@dataclass(frozen=True, kw_only=True)
class Request:
    """What a fit is asked for. An effort of None leaves the choice to the method.

    Values `for_bounds` are to make a penalty, and a fit that `needs_bound` ends if none can be had.
    A method goes on from a copy of `start`, and gives `watch` its values after each pass or round.
    That ends the fit by saying True, as it does at `gap`, for which a method works past its
    default effort while it gains.
    """

    seed: int = 0
    policy: Policy | None = None
    rounds: int | None = None
    paths: int | None = None
    regressor: Any = None
    for_bounds: bool = False
    needs_bound: bool = False
    budget: Budget = UNLIMITED
    workers: Workers = ALONE
    start: Values | None = None
    watch: Callable[[Values], bool] = _never
    gap: float | None = None

    def for_part(self, start: Values | None, whole: Callable[[Any], Values]) -> "Request":
        """The request to fit a part of some values, from which `whole` makes them."""
        return replace(self, policy=None, start=start, watch=lambda part: self.watch(whole(part)))


class Method(Generic[P]):
    """An answer of None leaves that part to the generic route. Numbers have the problem's sense."""

    #: The problem's methods for which this one was written.
    relies_on: ClassVar[frozenset[str]] = DYNAMICS
    #: Whether the library makes the steps itself, so that no guard need walk them.
    derives_steps: ClassVar[bool] = False
    #: Whether it also serves a discounted or an endless horizon.
    discounts: ClassVar[bool] = False
    #: The names under which an episode's row has the reward.
    reward_columns: ClassVar[tuple[str, ...]] = ("reward",)

    def __init__(self, problem: P) -> None:
        self.problem = problem
        #: The methods that a subclass overrides, if its parent's networks have lapsed for that.
        self.overridden: frozenset[str] = frozenset()

    def supplies(self, part: Callable[..., Any]) -> bool:
        """Whether it has its own version of one of the methods below."""
        return getattr(getattr(self, part.__name__), "__func__", None) is not part

    def holds_for_subclass(self, parent: type[Any]) -> bool:
        """Whether dynamics that a subclass overrides are still those of `parent`."""
        return False

    def compile(self, budget: Budget) -> None:
        """Do what the problem's simulator would otherwise do when first called, in this time."""

    def identity(self) -> str | None:
        """A text that differs whenever the problem does, and never otherwise."""
        return None

    def outline(self) -> dict[str, Any] | None:
        """Digests that together say as much as `identity`, by the words for what each covers.

        `periods` lists such digests for each period, and `first state` comes last.
        """
        return None

    def values(self, request: Request) -> Values | None:
        """What `fit_values` returns."""
        return None

    def values_from(self, content: Mapping[str, Any]) -> Values | None:
        """The values whose `content()` was saved, or None if they are another problem's."""
        return None

    def penalty(self, values: Values) -> "Penalty | None":
        """The penalty that `fit` makes of values, as it is: `fit` does not tune it."""
        return None

    def policy(self, values: Values) -> Policy | None:
        """The policy that `fit` makes of values, in place of a GreedyPolicy."""
        return None

    def oracle(self, penalty: "Penalty", solver: "SolverOptions") -> "BoundOracle | None":
        """The oracle that `fit` and the command line use in place of a FlowOracle."""
        return None

    def networks(self, penalty: "Penalty") -> "Networks | None":
        """Compact networks, if every one of `penalty.terms` can be priced on their arcs."""
        return None

    def solver(self) -> "SolverOptions | None":
        """The `relax` and `highs` that a FlowOracle takes where the user makes no choice."""
        return None

    def exact(self) -> "ExactSolution | None":
        """What `solve_exact` returns."""
        return None

    def transitions(self) -> "Callable[[int, State, Action], Transitions] | None":
        """All that may follow a step. The outcome is then a uniform number, which picks one."""
        return None

    def rare_loss_control(self, values: Values | None) -> "Penalty | None":
        """A charge that counts a rare loss in full, if the form lists one and makes its own."""
        return None

    def candidates(
        self, t: int, state: State, policy: Policy, rng: np.random.Generator
    ) -> Iterable[Action] | None:
        """Actions worth a lookahead. Every action must keep a positive chance."""
        return None

    def recorded(self) -> "OwnProcess | None":
        """The model of a history's rows, where those are not simply the problem's outcomes."""
        return None

    def replayed(
        self, rows: Sequence[Any], memory: Any, rng: np.random.Generator
    ) -> tuple[Sequence[Outcome], State]:
        """The outcomes and the start of an episode in which `recorded` gives these rows.

        `memory` is its memory before the first. There is an outcome for each row.
        """
        return rows, self.problem.initial_state(rng)

    def hindsight(self, scenario: Any) -> "Solution | None":
        """The best plan for a `Replay`, in place of the oracle's."""
        return None

    def rolling_forecast(self) -> Policy | None:
        """The policy that solves ahead on the mean forecast, each period."""
        return None

    def caveats(self) -> tuple[str, ...]:
        """What every certificate must say, such as that it is for a simpler model."""
        return ()

    def is_stationary(self) -> bool:
        """Whether the problem promises that its steps ignore `t`."""
        return self.problem.stationary

    def columns(self, t: int, state: State, action: Action) -> Columns:
        """A decision, as part of a row for a data frame."""
        return Columns.of(state, action)

    def description(self, state: State) -> str:
        """A state, as the command line words it."""
        return str(state)

    def advice(self, state: State, action: Action) -> str:
        """An action, as the command line words it."""
        return f"Take action {action}."

    # Accelerators. They pass the problem's methods by, so they lapse if any is overridden.

    def outcomes(self, rng: np.random.Generator) -> Sequence[Outcome]:
        """One outcome for each period."""
        return tuple([self.problem.sample(t, rng) for t in range(period_count(self.problem))])

    def rollout(self, policy: Policy, penalty: "Penalty") -> "Rollout | None":
        """A fast `(t, state, scenario, rng) ->` the policy's total reward, less the penalty."""
        return None

    def totals(self, policy: Policy, penalty: "Penalty") -> "Callable[..., Totals] | None":
        """A fast `(t, state, scenario, rng) ->` the `Totals` of an episode, for estimators."""
        return None


_ACCELERATORS = ("outcomes", "rollout", "totals")
_HARMLESS = ("description", "advice", "solver")  # No change of the dynamics makes them wrong.
_OWN = (
    *("identity", "values", "values_from", "penalty", "policy", "oracle", "networks", "exact"),
    *("candidates", *_HARMLESS, *_ACCELERATORS),
)
_OWN_NAMES = {f"own_{name}": name for name in (*_OWN, "transitions")}


def method_of(problem: Problem) -> Method[Any]:
    """That of the problem's form or model, with a user's `own_...` methods in their places."""
    method, plain = Method(problem), Method(problem)
    own, overridden = dict[str, Any](), frozenset[str]()
    for kind in type(problem).__mro__:
        names = vars(kind).keys()
        if "_pdmcts_method" in names:
            method = vars(kind)["_pdmcts_method"](problem)
            changed = overridden & method.relies_on
            if not method.discounts and timing(problem):
                changed |= {"horizon"}
            if changed and not method.holds_for_subclass(kind):
                lapsed, method = method, plain
                method.overridden = changed if lapsed.supplies(Method.networks) else frozenset()
            elif changed:
                vars(method).update({name: getattr(plain, name) for name in _ACCELERATORS})
            break
        for found in filter(names.__contains__, _OWN_NAMES):
            name = _OWN_NAMES[found]
            changed = overridden & ({"step", "sample"} if name == "transitions" else DYNAMICS)
            if name in ("networks", *_ACCELERATORS) and timing(problem):
                changed |= {"horizon"}  # They add up rewards themselves.
            if not changed or name in _HARMLESS:
                given = getattr(problem, found)  # None asks for the generic route.
                own.setdefault(name, _adapted(name, given) if given else getattr(plain, name))
            elif name == "networks":
                method.overridden = changed
        overridden |= DYNAMICS.intersection(names)
    vars(method).update(own)
    return method


# `own_values` has no argument for the budget and the workers, which `super().own_values` needs.
_request: ContextVar[Request | None] = ContextVar("request", default=None)


def _adapted(name: str, own: Callable[..., Any]) -> Callable[..., Any]:
    def values(request: Request) -> Any:
        token = _request.set(request)
        try:
            return own(request.policy, request.rounds, request.paths, request.seed)
        finally:
            _request.reset(token)

    return {"values": values, "transitions": lambda: own}.get(name, own)  # type: ignore[return-value]


class HasMethod(Problem):
    """A form or a built-in model. A user's `own_...` method reaches its method by `super()`."""

    _pdmcts_method: ClassVar[Any]

    def __init_subclass__(
        cls, method: Callable[[Any], Method[Any]] | None = None, **others: Any
    ) -> None:
        super().__init_subclass__(**others)
        if method is not None:
            cls._pdmcts_method = staticmethod(method)

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values | None:
        asked = _request.get() or Request()
        asked = replace(asked, policy=policy, rounds=rounds, paths=paths, seed=seed)
        method: Method[Any] = self._pdmcts_method(self)
        return method.values(asked)


def _forwarded(name: str) -> Callable[..., Any]:
    return lambda self, *given, **named: getattr(self._pdmcts_method(self), name)(*given, **named)


for _name in set(_OWN) - {"values"}:
    setattr(HasMethod, f"own_{_name}", _forwarded(_name))
