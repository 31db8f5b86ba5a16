"""What a check found."""

from collections.abc import Iterator
from dataclasses import dataclass

from relaxations.problem import Action, State
from relaxations.results import Result, Row, figure


@dataclass(frozen=True, kw_only=True)
class Finding(Result):
    """One breach of the contract: where it shows, what is wrong, and what to do."""

    kind: str
    t: int | None = None
    state: State = None
    action: Action = None
    problem: str
    cure: str

    def _headline(self) -> str:
        places = {"t": self.t, "state": self.state, "action": self.action}
        where = ", ".join(f"{name}={at!r}" for name, at in places.items() if at is not None)
        return figure(f"{self.kind}{' at ' + where if where else ''}: {self.problem} {self.cure}")

    def _shown_rows(self) -> list[Row]:
        return []


@dataclass(frozen=True)
class CheckReport(Result):
    """The first finding of each kind. It iterates over them, and is empty when all is well."""

    findings: tuple[Finding, ...]
    steps: int
    seed: int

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
        return "\n".join([head, *(f"- {finding}" for finding in self.findings)])

    def _shown_rows(self) -> list[Row]:
        return []
