"""Value estimates for any problem: the model's own, a covering of all states, or learned ones."""

from dataclasses import replace
from typing import Any

from relaxations.fitting.learning.learner import generic_values
from relaxations.fitting.regression.choosing import require_regressor
from relaxations.penalties.episodes import require_policy
from relaxations.penalties.preparation import afresh, refresh
from relaxations.penalties.values import FittedValues, OwnValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.probe import probe_of
from relaxations.problems.method import Method, Request, method_of
from relaxations.problems.problem import Policy, Problem, Values, validate
from relaxations.runtime.budget import fit_budget
from relaxations.runtime.errors import InputError, Interrupted, TooLargeError, whole_number
from relaxations.runtime.randomness import Stream, choose_seed, derive
from relaxations.runtime.workers import Workers


def fit_values(
    problem: Problem,
    policy: Policy | None = None,
    seed: int | None = None,
    *,
    rounds: int | None = None,
    paths: int | None = None,
    seconds: float | None = None,
    regressor: Any = None,
    workers: int | None = None,
    executor: Any = None,
    guard: bool = True,
) -> Values:
    """Value estimates `nu(t, state)` for a penalty and a greedy policy. They have `save(path)`.

    With `rounds=0` they are the policy's own values, or with no policy mean hindsight values.
    Otherwise they aim at the optimal values, in so many `rounds` of so many scenarios (`paths`).
    Both default to what suits the model, or to what `seconds` allow. `regressor` is a scikit-learn
    regressor to use in place of ours. Ctrl-C raises `Interrupted` with the values so far.
    No scenario here is one that a bound with the same seed reports.
    """
    budget, team = fit_budget(seconds), Workers(workers, executor)
    asked = Request(policy=policy, rounds=rounds, paths=paths, regressor=regressor)
    with team.warming():
        return requested_values(
            problem, replace(asked, seed=choose_seed(seed), budget=budget, workers=team), guard
        )


def requested_values(problem: Problem, request: Request, guard: bool = True) -> Values:
    """Values for the problem as it is now. They know their seed, and what the problem answered."""

    def marked(values: Values) -> Values:
        if isinstance(values, FittedValues):
            values.seed, values.fitted_for = request.seed, probe_of(problem, request.budget)
        return values

    validate(problem)
    own = _checked(replace(request, seed=derive(request.seed, Stream.FITTING)))
    with afresh(problem, Reliance.FIT, guard, request.budget):
        method = method_of(problem)
        if method.supplies(Method.values) and request.regressor is not None:
            raise InputError(
                f"{type(problem).__name__} fits values of its own form, with no regressor."
            )
        refresh(problem, [request.policy])
        try:
            values = method.values(own)
            return marked(generic_values(problem, own) if values is None else values)
        except Interrupted as interrupt:
            if isinstance(values := marked(interrupt.partial), OwnValues):
                values.shortfalls += ("PARTIAL: the fit was interrupted.",)
            raise
        except TooLargeError as error:
            if not method.overridden:
                raise
            raise TooLargeError(
                f"{type(problem).__name__} changes {', '.join(sorted(method.overridden))}, so the "
                "method of its parent class does not hold, and it is too large for the generic "
                "one. State the change in the parent's own terms, such as the part_... methods."
            ) from error


def _checked(request: Request) -> Request:
    if request.policy is not None:
        require_policy(request.policy)
    if request.regressor is not None:
        require_regressor(request.regressor)
    rounds = None if request.rounds is None else whole_number("rounds", request.rounds)
    paths = None if request.paths is None else whole_number("paths", request.paths, 1)
    return replace(request, rounds=rounds, paths=paths)
