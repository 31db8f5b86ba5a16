"""Values, penalty, policy and oracle in one call."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

from relaxations.estimators.certificates import Certificate, certify
from relaxations.estimators.run import RunOptions
from relaxations.estimators.stopping import Until
from relaxations.fitting.incumbent import better_policy
from relaxations.fitting.scaling import scaled_penalty
from relaxations.fitting.steering.checkpoint import Ending, seed_of_fit
from relaxations.fitting.steering.history import Reading, plot_history
from relaxations.fitting.steering.steering import Controls, Steering
from relaxations.oracles.contract import BoundOracle
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.episodes import require_policy
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.policies import default_policy
from relaxations.penalties.preparation import afresh
from relaxations.penalties.values import FittedValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.method import Method, Request, method_of
from relaxations.problems.problem import Policy, Problem, Values, validate
from relaxations.runtime.budget import Budget, fit_budget
from relaxations.runtime.errors import Interrupted, TooLargeError, whole_number
from relaxations.runtime.files import PathLike
from relaxations.runtime.randomness import choose_seed
from relaxations.runtime.results import Result, Row, hidden
from relaxations.runtime.workers import Workers
from relaxations.solver.options import SolverOptions, solver_options

_NO_CERTIFICATE = (
    "There is no certificate: the problem is too large for a bound. certify() says why, and which "
    "form would give one."
)
_COMPARISONS_SHARE = 0.2  # Of a fit's time, where there is a policy to beat.


@dataclass(frozen=True)
class Fit(Result):
    """Fitted `values`, the greedy `policy`, and an `oracle` with their `penalty` times `scale`.

    `reached` says whether the `gap` that was asked for was reached, and is None without one.
    Where no bound can be had `oracle` is None, and `no_bound` says why.
    """

    scale: float
    seed: int
    values: Values = hidden()
    penalty: Penalty = hidden()
    policy: Policy = hidden()
    oracle: BoundOracle | None = hidden()
    guard: bool = hidden(default=True)
    shortfall: str = hidden(default="")
    gap: float | None = hidden(default=None)
    reached: bool | None = hidden(default=None)
    history: tuple[Reading, ...] = hidden(default=())
    no_bound: str = hidden(default="")

    def certify(self, paths: int | Until = 200, **options: Unpack[RunOptions]) -> Certificate:
        """How far the policy is from optimal, on scenarios that the fit has not seen."""
        if self.oracle is None:
            raise TooLargeError(f"There is no certificate. {self.no_bound}")
        options.setdefault("guard", self.guard)
        return certify(self.oracle, self.policy, paths, self.seed, **options)

    def plot(self, path: PathLike | None = None) -> Any:
        """The bound and the gap over the fit's time, as a Figure. `path` saves it."""
        return plot_history(self.history, self.gap, path)

    def _headline(self) -> str:
        head = [f"Values fitted with seed {self.seed}. {_NO_CERTIFICATE}"]
        if self.oracle is not None:
            head = [
                f"Values fitted with seed {self.seed}; the penalty's scale is {self.scale:.3g}.",
                *method_of(self.oracle.problem).caveats(),
            ]
        notes = self.values.notes() if isinstance(self.values, FittedValues) else []
        return "\n".join(filter(None, [*head, *notes, self.shortfall]))

    def _shown_rows(self) -> list[Row]:
        return []


def fit(
    problem: Problem,
    seed: int | None = None,
    *,
    seconds: float | None = None,
    gap: float | None = None,
    values: Values | None = None,
    policy: Policy | None = None,
    checkpoint: PathLike | None = None,
    regressor: Any = None,
    samples: int | None = None,
    solver: SolverOptions | None = None,
    workers: int | None = None,
    executor: Any = None,
    guard: bool = True,
) -> Fit:
    """All that bounds and search need, with nothing to tune.

    Counts set the effort, so one seed gives one result, unless you give `seconds`. With `gap` it
    stops at that share of the bound on pilot scenarios, and goes on while it still gains. `values`
    replaces `fit_values`, or with `seconds` or `gap` is where the fit goes on from. `checkpoint`
    names a file from which the same call carries on. The other keywords are as in `fit_values`.

    `policy` is a rule of your own. A fit that learns begins where that goes, and any fit keeps it
    as its policy unless the greedy one is better on pilot scenarios.

    Poor values can make a bound looser than none, so the penalty is scaled where pilot scenarios
    show that to be better. `samples` are its nested samples, where it needs any. Ctrl-C raises
    `Interrupted` with a usable fit. `guard=False` skips the examination of the problem with which
    every run begins.
    """

    def made(ending: Ending, left: Budget) -> Fit:
        assert steering.values is not None
        values, scale = steering.values, 1.0 if ending.scale is None else ending.scale
        penalty, seen = scaled_penalty(problem, values, samples, scale), steering.survey(values)
        oracle = None if seen.no_bound else default_oracle(problem, penalty, solver)
        best, why = default_policy(problem, values), ""
        if policy is not None and seen.has_too_many_actions:
            best, why = policy, "Your policy is kept: there are too many actions for a greedy one."
        elif policy is not None:
            best, why = better_policy(problem, (best, policy), penalty, chosen, left)
        notes = "\n".join(filter(None, [*ending.notes, why]))
        course = notes, gap, ending.reached, tuple(steering.history), seen.no_bound
        return Fit(scale, chosen, values, penalty, best, oracle, guard, *course)

    chosen = choose_seed(seed_of_fit(checkpoint) if seed is None else seed)
    budget, team = fit_budget(seconds), Workers(workers, executor)
    validate(problem)
    solver_options(solver)
    if samples is not None:
        whole_number("samples", samples, 1)
    asked = Request(seed=chosen, regressor=regressor, for_bounds=True, budget=budget, workers=team)
    if policy is not None:
        require_policy(policy)
        guide = None if method_of(problem).supplies(Method.values) else policy
        asked = replace(asked, policy=guide, budget=budget.share(1 - _COMPARISONS_SHARE))
    controls = Controls(seconds=seconds, checkpoint=checkpoint, samples=samples, solver=solver)
    steering = Steering(problem, replace(asked, start=values, gap=gap), controls)
    with team.warming(), afresh(problem, Reliance.FIT, guard, budget):
        try:
            return made(steering.run(), budget)
        except KeyboardInterrupt:
            if steering.values is None:
                raise
            ending = Ending(notes=("PARTIAL: the penalty's scale was not tried.",))
            raise Interrupted(made(ending, Budget.of(0))) from None
