"""The result of a back-test: totals, paired differences, rows and a picture."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from relaxations.penalties.episodes import Step
from relaxations.problems.horizon import period_count
from relaxations.problems.method import method_of
from relaxations.problems.problem import Problem
from relaxations.runtime.canvas import GREY, drawing, save_figure
from relaxations.runtime.columns import aligned
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.files import PathLike
from relaxations.runtime.results import Result, Row, figure, hidden

_FEWEST_BATCHES, _MOST_BATCHES = 4, 20  # More would be too short to be nearly independent.


class Played(NamedTuple):
    """A reward for each row of the history, and the steps that were taken, by row."""

    rewards: Floats
    steps: list[tuple[int, Step]]


@dataclass(frozen=True)
class Backtest(Result):
    """`totals` has each policy's undiscounted sum. `warnings` say how history and model differ."""

    totals: dict[str, float]
    periods: int
    episodes: int
    seed: int
    confidence: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    played: Mapping[str, Played] = hidden()
    problem: Problem = hidden()

    def difference(self, first: str, second: str) -> Estimate:
        """One total less another. Its interval comes from batches of consecutive periods."""
        if unknown := [name for name in (first, second) if name not in self.played]:
            raise InputError(f"There is no policy {unknown[0]!r}, only {list(self.played)}.")
        each = self.played[first].rewards - self.played[second].rewards
        batches = max(round(self.periods ** (1 / 3)), self.episodes // 2, _FEWEST_BATCHES)
        # A batch ends where an episode or a cycle does, so that little is carried across its end.
        step = period_count(self.problem)
        step = step if self.periods >= _FEWEST_BATCHES * step else 1
        units = np.arange(0, self.periods, step)
        starts = [
            part[0] for part in np.array_split(units, min(batches, _MOST_BATCHES, len(units)))
        ]
        parts = np.split(each, starts[1:])
        # Each batch stands for the whole, whatever its length.
        scaled = [each.sum() + len(parts) * (part - each.mean()).sum() for part in parts]
        return Estimate.of(np.array(scaled), self.confidence)

    @property
    def differences(self) -> dict[tuple[str, str], Estimate]:
        return {pair: self.difference(*pair) for pair in combinations(self.played, 2)}

    def to_dict(self) -> Row:
        return {**super().to_dict(), "differences": self._difference_rows()}

    def to_rows(self) -> list[Row]:
        """A row for each policy and row of the history, with the running `total`."""
        rows, length, method = [], self.periods // self.episodes, method_of(self.problem)
        for name, (rewards, steps) in self.played.items():
            taken, totals = dict(steps), rewards.cumsum().tolist()
            for row, reward in enumerate(rewards.tolist()):
                own = {"policy": name, "row": row, "episode": row // length, "t": row % length}
                own |= {"reward": reward, "total": totals[row]}
                more = method.columns(*taken[row][:3]).whole() if row in taken else {}
                rows.append(own | {f"action.{k}" if k in own else k: v for k, v in more.items()})
        return aligned(rows)

    def plot(self, path: PathLike | None = None) -> Any:
        """The running totals, as a Matplotlib figure. `path` saves it (.png, .svg or .pdf)."""
        with drawing(8, 4.2) as picture:
            axes = picture.add_subplot()
            styles = {
                "hindsight": {"color": GREY, "linestyle": ":"},
                "forecast": {"linestyle": "--"},
            }
            lines = [
                axes.plot(np.append(0, rewards.cumsum()), **styles.get(name, {}))[0]
                for name, (rewards, _) in self.played.items()
            ]
            axes.legend(lines, [figure(name) for name in self.played], frameon=False)
            axes.set(xlabel="row of the history", ylabel="running total")
            if path is not None:
                save_figure(picture, path)
        return picture

    def _difference_rows(self) -> list[Row]:
        return [
            {"policy": first, "less": second, **estimate.columns()}
            for (first, second), estimate in self.differences.items()
        ]

    def _headline(self) -> str:
        runs = "one run" if self.episodes == 1 else f"{self.episodes:,} episodes"
        head = (
            f"Totals on {self.periods:,} periods of history, in {runs}, and their paired "
            f"differences (seed {self.seed}, {self.confidence:.0%} intervals from batch means)."
        )
        return "\n".join([head, *self.notes, *(f"Warning: {text}" for text in self.warnings)])

    def _shown_rows(self) -> list[Row]:
        def versus(name: str, other: str) -> str | None:
            return None if name == other else self.difference(name, other).brief()

        return [
            {"policy": name, "total": total}
            | {f"less {other}": versus(name, other) for other in list(self.totals)[1:]}
            for name, total in self.totals.items()
        ]
