"""Whole episodes with a planner at every step, certified."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Unpack

from pdmcts.search.planner import Planner
from relaxations import BoundOracle, Certificate, Estimate, InputError, Until
from relaxations.inner import (
    RandomPolicy,
    Row,
    Run,
    RunOptions,
    certify_pair,
    describe,
    plain,
)

_BUDGET = ("iterations", "seconds")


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


def simulate(
    planner: Planner,
    paths: int | Until = 20,
    seed: int | None = None,
    *,
    oracle: BoundOracle | None = None,
    **options: Unpack[RunOptions],
) -> Simulation:
    """Play the planner and its default policy on the same scenarios, and bound them both.

    `oracle` gives the bound and the control variate. It is the planner's own unless one is named.
    """
    problem, judge = planner.problem, oracle or planner.oracle
    if judge is None:
        raise InputError("A vanilla planner has no oracle to bound it with. Give oracle=.")
    run = Run(problem, paths, seed, options)
    budget = [getattr(planner.settings, name) for name in _BUDGET]
    settings = {"run": "simulating", "budget": budget, **_search_of(planner)}
    return certify_pair(
        run, judge, [planner, planner.policy or RandomPolicy(problem)], Simulation, settings
    )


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
