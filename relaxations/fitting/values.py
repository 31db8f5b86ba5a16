"""Value estimates for any problem: the model's own, a covering of all states, or learned ones."""

from typing import Any

from relaxations.estimators.workers import team
from relaxations.fitting.learning.learner import Request, generic_values
from relaxations.penalties.preparation import prepared
from relaxations.penalties.values import FittedValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.versions import version_of
from relaxations.problems.problem import Policy, Problem, Values, validate
from relaxations.problems.shortcuts import own
from relaxations.runtime.budget import limited
from relaxations.runtime.errors import InputError, Interrupted
from relaxations.runtime.randomness import Stream, choose_seed, derive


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
    validate(problem)
    request, seed = Request(policy, rounds, paths, regressor), choose_seed(seed)
    with (
        limited(seconds),
        team(workers, executor),
        prepared(problem, Reliance.FIT, guard, [policy]),
    ):
        return requested_values(problem, request, seed)


def requested_values(problem: Problem, request: Request, seed: int) -> Values:
    """Inside a run, the values with their seed and the version of their problem."""

    def marked(values: Values) -> Values:
        if isinstance(values, FittedValues):
            values.seed, values.fitted_for = seed, version_of(problem)
        return values

    own_seed, fit = derive(seed, Stream.FITTING), own(problem, "values")
    if fit and request.regressor is not None:
        raise InputError(
            f"{type(problem).__name__} fits values of its own form, with no regressor."
        )
    try:
        values = fit(request.policy, request.rounds, request.paths, own_seed) if fit else None
        return marked(generic_values(problem, request, own_seed) if values is None else values)
    except Interrupted as interrupt:
        marked(interrupt.partial)
        raise
