"""Whole episodes with a planner at every step, beside its default policy."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Self, Unpack

from pdmcts.search.planner import Planner
from relaxations import BoundOracle, Certificate, Estimate, Interrupted, Until
from relaxations.inner import (
    Policy,
    PolicyComparison,
    RandomPolicy,
    Result,
    Row,
    Run,
    RunOptions,
    certify_pair,
    compared,
    describe,
    plain,
)

_BUDGET, _NAMES = ("iterations", "seconds"), ("policy", "default policy")


@dataclass(frozen=True)
class Simulation(Certificate):
    """A planner's certificate, and its `improvement` on its own `default_policy`."""

    default_policy: Estimate
    improvement: Estimate

    def to_rows(self) -> list[Row]:
        return [
            *super().to_rows(),
            {"estimate": "default policy", **self.default_policy.columns()},
            {"estimate": "improvement", **self.improvement.columns()},
        ]


@dataclass(frozen=True)
class UncertifiedSimulation(Result):
    """A planner's value as a `policy`, and its `improvement` on its own `default_policy`."""

    policy: Estimate
    default_policy: Estimate
    improvement: Estimate
    seed: int
    partial: bool
    bound: None = None
    gap: None = None

    @classmethod
    def of(cls, comparison: PolicyComparison, sense: str) -> Self:
        ours, default = comparison.values.values()
        gain = comparison.difference(*(_NAMES if sense == "max" else reversed(_NAMES)))
        return cls(ours, default, gain, comparison.seed, comparison.partial)

    def to_rows(self) -> list[Row]:
        estimates = self.policy, self.default_policy, self.improvement
        rows = zip((*_NAMES, "improvement"), estimates, strict=True)
        return [{"estimate": name, **estimate.columns()} for name, estimate in rows]

    def _headline(self) -> str:
        gain = self.improvement
        head = f"The search improves on its default policy by {gain.brief()} ({gain.provenance()})."
        return f"{head} With no oracle there is no bound. {gain.caveat()}".rstrip()


def simulate(
    planner: Planner,
    paths: int | Until = 20,
    seed: int | None = None,
    *,
    oracle: BoundOracle | None = None,
    **options: Unpack[RunOptions],
) -> Simulation | UncertifiedSimulation:
    """Play the planner and its default policy on the same scenarios, and bound them both.

    `oracle` gives the bound and the control variate. It is the planner's own unless one is named.
    With none at all, the result's `bound` and `gap` are None.
    """
    problem, judge = planner.problem, oracle or planner.oracle
    run = Run(problem, paths, seed, options)
    budget = [getattr(planner.settings, name) for name in _BUDGET]
    settings = {"run": "simulating", "budget": budget, **_search_of(planner)}
    policies: list[Policy] = [planner, planner.policy or RandomPolicy(problem)]
    if judge is not None:
        return certify_pair(run, judge, policies, Simulation, settings)
    settings["run"] = "simulating with no bound"
    try:
        comparison = compared(run, dict(zip(_NAMES, policies, strict=True)), settings)
    except Interrupted as interrupt:
        raise Interrupted(UncertifiedSimulation.of(interrupt.partial, problem.sense)) from None
    return UncertifiedSimulation.of(comparison, problem.sense)


def _search_of(planner: Planner) -> dict[str, Any]:
    """A planner's settings, for a checkpoint."""
    oracle, rules = planner.oracle, vars(planner.settings)
    return {
        "search's oracle": describe(oracle) if isinstance(oracle, BoundOracle) else bool(oracle),
        **{f"search's {name}": _named(rule) for name, rule in rules.items() if name not in _BUDGET},
    }


def _named(rule: object) -> object:
    """A name that is the same in every process."""
    if is_dataclass(rule):
        return [type(rule).__name__, *(_named(getattr(rule, f.name)) for f in fields(rule))]
    if rule is None or isinstance(rule, int | float | str):
        return plain(rule)
    return getattr(rule, "__name__", type(rule).__name__)
