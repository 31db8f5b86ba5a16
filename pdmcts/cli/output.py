"""What a verb has to say, as text and as JSON."""

from dataclasses import dataclass, field
from typing import Any

from relaxations import ModelCommand, Problem
from relaxations.problem import State
from relaxations.results import Result, figure


@dataclass
class Output:
    paragraphs: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)

    def add(self, result: Result, key: str | None = None) -> None:
        """Add a result's text, and its data under `key` or else at the top."""
        self.paragraphs.append(str(result))
        self.data |= {key: result.to_dict()} if key else result.to_dict()

    def to_dict(self) -> dict[str, Any]:
        return self.data

    def __str__(self) -> str:
        return "\n\n".join(self.paragraphs)


def situation(model: ModelCommand, problem: Problem, t: int, state: State) -> str:
    return figure(f"Period {t}: {model.describe(problem, state)}.")
