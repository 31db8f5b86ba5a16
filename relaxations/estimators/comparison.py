"""Several policies on the same scenarios, with no bound."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Any, Unpack

from relaxations.estimators.bounds import is_steady, play, reach_of
from relaxations.estimators.checkpoint import clocked
from relaxations.estimators.risk import controlled_for, thin_tail
from relaxations.estimators.run import Run, RunOptions, Trial
from relaxations.estimators.stopping import Until
from relaxations.penalties.episodes import named_policies
from relaxations.penalties.penalty import Penalty
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.problem import Policy, Problem, sign
from relaxations.problems.risk import aversion
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.results import Result, Row, figure, hidden


@dataclass(frozen=True)
class PolicyComparison(Result):
    """Each policy's entry in `values`, and their paired differences. `best` has the best mean."""

    values: dict[str, Estimate]
    best: str
    seed: int
    partial: bool
    notes: tuple[str, ...]
    paired: dict[tuple[str, str], Estimate] = hidden()

    def difference(self, first: str, second: str) -> Estimate:
        """One value less another, scenario by scenario."""
        if (first, second) not in self.paired:
            raise InputError(f"Name two of {list(self.values)}, not {first!r} and {second!r}.")
        return self.paired[first, second]

    @property
    def differences(self) -> dict[tuple[str, str], Estimate]:
        """Each policy less each later one."""
        place = list(self.values).index
        return {pair: one for pair, one in self.paired.items() if place(pair[0]) < place(pair[1])}

    def to_rows(self) -> list[Row]:
        """A row for each policy, and then for each one `less` another."""
        rows = [
            *(((name, None), one) for name, one in self.values.items()),
            *self.differences.items(),
        ]
        return [{"policy": a, "less": b, **one.columns()} for (a, b), one in rows]

    def to_dict(self) -> Row:
        return {**super().to_dict(), "differences": self.to_rows()[len(self.values) :]}

    def _headline(self) -> str:
        first = next(iter(self.values.values()))
        leads = [one for (name, _), one in self.paired.items() if name == self.best]
        is_clear = all(one.low > 0 or one.high < 0 for one in leads)
        verdict = "is the best" if is_clear else "has the best mean, but not beyond noise"
        head = f"Policies on the same scenarios ({first.provenance()})."
        return " ".join([head, *[f"{figure(self.best)} {verdict}."] * bool(leads), *self.notes])

    def _shown_rows(self) -> list[Row]:
        shown = {pair: one.brief() for pair, one in self.paired.items()}
        return [
            {"policy": name, "value": value.brief()}
            | {f"less {other}": shown.get((name, other)) for other in list(self.values)[1:]}
            for name, value in self.values.items()
        ]


def compare_policies(
    problem: Problem,
    policies: Mapping[str, Policy],
    paths: int | Until = 200,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> PolicyComparison:
    """Play named policies on the same scenarios, so that luck drops out of their differences.

    Each interval holds by itself, and not jointly with the others. With `Until(width=)`, it is
    the widest difference that must be narrow.
    """
    if not (named := named_policies(policies)):
        raise InputError("compare_policies needs at least one policy.")
    settings = {"run": "comparing policies", "policies": [*map(str, named)]}
    return compared(Run(problem, paths, seed, options), named, settings)


def compared(
    run: Run, named: Mapping[str, Policy], settings: Mapping[str, Any]
) -> PolicyComparison:
    problem, policies = run.problem, list(named.values())

    def measure(trial: Trial) -> list[float]:
        return [*((one := play(player, trial)).rewards - one.controls for player in players), 0]

    def summarise(rows: Floats) -> tuple[PolicyComparison, Estimate]:
        totals = dict(zip(named, rows.T, strict=False))
        steady = {name for name, policy in named.items() if is_steady(run, policy)}
        values = {name: run.estimate(one, exact=name in steady) for name, one in totals.items()}
        reach = reach_of(rows[:, :-1])
        paired = {
            (a, b): run.estimate(totals[a] - totals[b], reach=reach, exact={a, b} <= steady)
            for a, b in permutations(named, 2)
        }
        best = max(values, key=lambda name: sign(problem.sense) * values[name].mean)
        notes = [*thin_tail(aversion(problem), values[best])]
        for policy in policies if run.long_run else ():
            notes += run.long_run.caveat(policy) if run.long_run else ()
        facts = best, run.seed, values[best].partial, tuple(dict.fromkeys(notes))
        widest = max((paired or values).values(), key=lambda one: one.high - one.low)
        return PolicyComparison(values, *facts, paired), widest

    timed = [place for place, policy in enumerate(policies) if clocked(policy)]
    excused = clocked(policies[timed[0]], *timed) if timed else {}
    with run.prepared(Reliance.DRAWS, *policies):
        players = [controlled_for(run, [policy], Penalty()).players[0] for policy in policies]
        return run(measure, summarise, {**settings, **excused})
