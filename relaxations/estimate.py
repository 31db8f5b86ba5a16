"""A sampled mean with its interval."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from relaxations.compiled import Floats
from relaxations.errors import InputError
from relaxations.results import Result, Row, figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Result):
    """A mean over scenarios, with Student's t interval from `low` to `high`.

    One path gives no interval: its ends are then infinite. `stopped_early` counts the solves that
    ended at a limit, which loosens a bound and keeps it valid. `partial` marks an interrupted run.
    """

    mean: float
    stderr: float
    low: float
    high: float
    samples: Floats = field(repr=False)
    paths: int
    confidence: float = 0.95
    seed: int | None = None
    stopped_early: int = 0
    partial: bool = False

    @classmethod
    def of(cls, samples: ArrayLike, confidence: float = 0.95) -> Self:
        """The estimate from independent samples."""
        from scipy.special import stdtrit

        values = np.array(samples, dtype=float)
        values.flags.writeable = False
        paths = len(values)
        if not paths:
            raise InputError("An estimate needs at least one sample.")
        mean, stderr, margin = float(values.mean()), math.inf, math.inf
        if paths > 1:
            stderr = float(values.std(ddof=1)) / math.sqrt(paths)
            margin = stderr * float(stdtrit(paths - 1, (1 + confidence) / 2))
        return cls(
            mean=mean,
            stderr=stderr,
            low=mean - margin,
            high=mean + margin,
            samples=values,
            paths=paths,
            confidence=confidence,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.mean, self.paths))

    def columns(self) -> Row:
        """The four figures that tables show."""
        return {"mean": self.mean, "stderr": self.stderr, "low": self.low, "high": self.high}

    def brief(self) -> str:
        """The mean, and half the interval's width."""
        if self.paths == 1:
            return f"{figure(self.mean)} (no interval)"
        margin = self.high - self.mean
        if margin <= 1e-12 * abs(self.mean):
            return f"{figure(self.mean)} ± 0"
        if margin < 1e-6:
            return f"{figure(self.mean)} ± {margin:.2g}"
        decimals = max(0, 1 - math.floor(math.log10(margin)))
        return f"{self.mean:,.{decimals}f} ± {margin:,.{decimals}f}"

    def provenance(self) -> str:
        """How the estimate was made, in a few words."""
        notes = [
            f"{self.paths:,} paths" if self.paths > 1 else "1 path",
            f"{100 * self.confidence:.4g}% confidence" if self.paths > 1 else "",
            f"seed {self.seed}" if self.seed is not None else "",
            f"{self.stopped_early:,} solves stopped early" if self.stopped_early else "",
            "PARTIAL: interrupted" if self.partial else "",
        ]
        return ", ".join(filter(None, notes))

    def _headline(self) -> str:
        return f"{self.brief()} ({self.provenance()})"

    def _shown_rows(self) -> list[Row]:
        return []
