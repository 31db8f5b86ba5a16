"""Values, penalty, policy and oracle in one call."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

from relaxations.estimators.certificates import Certificate, certify
from relaxations.estimators.run import RunOptions
from relaxations.estimators.stopping import Until
from relaxations.fitting.scaling import scaled_penalty
from relaxations.fitting.steering.checkpoint import Ending, seed_of_fit
from relaxations.fitting.steering.history import Reading, plot_history
from relaxations.fitting.steering.steering import Controls, Steering
from relaxations.oracles.contract import BoundOracle
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.policies import default_policy
from relaxations.penalties.preparation import afresh
from relaxations.penalties.values import FittedValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.method import Request, method_of
from relaxations.problems.problem import Policy, Problem, Values, validate
from relaxations.runtime.budget import fit_budget
from relaxations.runtime.errors import Interrupted, whole_number
from relaxations.runtime.files import PathLike
from relaxations.runtime.randomness import choose_seed
from relaxations.runtime.results import Result, Row, hidden
from relaxations.runtime.workers import Workers
from relaxations.solver.options import SolverOptions, solver_options


@dataclass(frozen=True)
class Fit(Result):
    """Fitted `values`, the greedy `policy`, and an `oracle` with their `penalty` times `scale`.

    `reached` says whether the `gap` that was asked for was reached, and is None without one.
    """

    scale: float
    seed: int
    values: Values = hidden()
    penalty: Penalty = hidden()
    policy: Policy = hidden()
    oracle: BoundOracle = hidden()
    guard: bool = hidden(default=True)
    shortfall: str = hidden(default="")
    gap: float | None = hidden(default=None)
    reached: bool | None = hidden(default=None)
    history: tuple[Reading, ...] = hidden(default=())

    def certify(self, paths: int | Until = 200, **options: Unpack[RunOptions]) -> Certificate:
        """How far the greedy policy is from optimal, on scenarios that the fit has not seen."""
        options.setdefault("guard", self.guard)
        return certify(self.oracle, self.policy, paths, self.seed, **options)

    def plot(self, path: PathLike | None = None) -> Any:
        """The bound and the gap over the fit's time, as a Figure. `path` saves it."""
        return plot_history(self.history, self.gap, path)

    def _headline(self) -> str:
        head = f"Values fitted with seed {self.seed}; the penalty's scale is {self.scale:.3g}."
        notes = self.values.notes() if isinstance(self.values, FittedValues) else []
        caveats = method_of(self.oracle.problem).caveats()
        return "\n".join(filter(None, [head, *caveats, *notes, self.shortfall]))

    def _shown_rows(self) -> list[Row]:
        return []


def fit(
    problem: Problem,
    seed: int | None = None,
    *,
    seconds: float | None = None,
    gap: float | None = None,
    values: Values | None = None,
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

    Poor values can make a bound looser than none, so the penalty is scaled where pilot scenarios
    show that to be better. `samples` are its nested samples, where it needs any. Ctrl-C raises
    `Interrupted` with a usable fit. `guard=False` skips the examination of the problem with which
    every run begins.
    """

    def made(ending: Ending) -> Fit:
        assert steering.values is not None
        values, scale = steering.values, 1.0 if ending.scale is None else ending.scale
        penalty = scaled_penalty(problem, values, samples, scale)
        oracle, policy = default_oracle(problem, penalty, solver), default_policy(problem, values)
        course = "\n".join(ending.notes), gap, ending.reached, tuple(steering.history)
        return Fit(scale, chosen, values, penalty, policy, oracle, guard, *course)

    chosen = choose_seed(seed_of_fit(checkpoint) if seed is None else seed)
    budget, team = fit_budget(seconds), Workers(workers, executor)
    validate(problem)
    solver_options(solver)
    if samples is not None:
        whole_number("samples", samples, 1)
    asked = Request(seed=chosen, regressor=regressor, for_bounds=True, budget=budget, workers=team)
    controls = Controls(seconds=seconds, checkpoint=checkpoint, samples=samples, solver=solver)
    steering = Steering(problem, replace(asked, start=values, gap=gap), controls)
    with team.warming(), afresh(problem, Reliance.FIT, guard, budget):
        try:
            return made(steering.run())
        except KeyboardInterrupt:
            if steering.values is None:
                raise
            ending = Ending(notes=("PARTIAL: the penalty's scale was not tried.",))
            raise Interrupted(made(ending)) from None
