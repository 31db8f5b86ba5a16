"""Testing a user's problem and penalty against the contract, at length."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

from relaxations.penalties.centring import Centring
from relaxations.penalties.penalty import Charge, Penalty, as_penalty, charged
from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import Finding
from relaxations.problems.guards.guard import examine
from relaxations.problems.guards.steps import Point
from relaxations.problems.horizon import discount_of
from relaxations.problems.problem import Problem, validate
from relaxations.problems.scenario import Scenario
from relaxations.runtime.errors import ModelError, whole_number
from relaxations.runtime.randomness import Stream, choose_seed, derive, generator
from relaxations.runtime.results import Result, Row
from relaxations.runtime.snapshots import forget

_DRAWS = 100_000
_PENALTY_POINTS = 40


@dataclass(frozen=True)
class CheckReport(Result):
    """The first finding of each kind. It iterates over them, and is empty when all is well."""

    findings: tuple[Finding, ...]
    steps: int
    seed: int
    #: What is no fault, but may not be what was meant.
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.findings

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def __len__(self) -> int:
        return len(self.findings)

    def to_dict(self) -> Row:
        return {"ok": self.ok, **super().to_dict()}

    def to_rows(self) -> list[Row]:
        return [
            {**finding.to_dict(), "state": repr(finding.state), "action": repr(finding.action)}
            for finding in self.findings
        ]

    def _headline(self) -> str:
        verdict = "Nothing wrong found" if self.ok else f"Faults found: {len(self)},"
        head = f"{verdict} in {self.steps:,} steps (seed {self.seed})."
        return "\n".join([head, *(f"- {finding}" for finding in self.findings), *self.notes])

    def _shown_rows(self) -> list[Row]:
        return []


def check_problem(
    problem: Problem,
    penalty: Penalty | Charge | None = None,
    seed: int | None = None,
    *,
    steps: int = 3000,
) -> CheckReport:
    """Look for breaches of the contract on about `steps` random steps. Finding none is no proof."""
    validate(problem)
    seed, effort = choose_seed(seed), Effort(whole_number("steps", steps, 1) + 1)
    rng, efforts = generator(seed, Stream.CHECK), [effort, Effort(_DRAWS), Effort(_DRAWS // 10)]
    forget(problem)
    findings, points = examine(problem, rng, efforts, at_length=True)
    # A penalty's mean says nothing while the problem beneath it is broken.
    if not findings and (charges := as_penalty(penalty, problem)).terms:
        chosen = [points[n] for n in sorted(rng.permutation(len(points))[:_PENALTY_POINTS])]
        findings += _faults_of(problem, charges, chosen, derive(seed, Stream.CHECK))
    return CheckReport(tuple(findings), effort.spent, seed, _notes(problem))


def _notes(problem: Problem) -> tuple[str, ...]:
    own = getattr(problem, "discount", None)
    if not isinstance(own, Real) or own == discount_of(problem):
        return ()
    return (
        f"Note: the library does not read the attribute discount = {own!r}. Unless the model uses "
        "it itself, put it in the horizon: Periods(n, discount) or Endless(discount).",
    )


def _faults_of(problem: Problem, penalty: Penalty, points: list[Point], seed: int) -> list[Finding]:
    centring, scenario = Centring(problem, penalty, seed, leeway=0), Scenario.draw(problem, seed, 0)
    try:
        for point in points:
            charged(penalty.on(scenario), *point, scenario.outcomes[point[0]])
        fault = centring.exact_fault(points, Effort(_DRAWS)) or centring.sampled_fault(points)
    except ModelError as error:
        fault = Finding(kind="penalty not finite", problem=str(error), cure="")
    return [fault] if fault else []
