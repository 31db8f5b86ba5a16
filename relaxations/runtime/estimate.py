"""A sampled mean with its interval."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.results import Result, Row, figure

#: With fewer paths an interval is often too narrow, and says so.
ENOUGH_PATHS = 20
_FEW_DIFFERING = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Result):
    """A mean over scenarios, with an interval from `low` to `high`.

    It is Student's t interval, widened for a gap and for samples that are mostly equal. `exact`
    says that the mean is known to have no sampling error.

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
    exact: bool = False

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

    @property
    def has_spread(self) -> bool:
        """Whether the samples differ by more than rounding."""
        return self.stderr > 1e-13 * abs(self.mean)

    @property
    def unseen_share(self) -> float:
        """The share of scenarios that could have been missed by every path, at this confidence."""
        return float(1 - (1 - self.confidence) ** (1 / self.paths))

    def as_exact(self) -> Self:
        """This estimate, where its mean is known to have no sampling error."""
        return replace(self, low=self.mean, high=self.mean, exact=True)

    def allowing_for_rare_paths(self, reach: float, *, is_gap: bool = False) -> Self:
        """This estimate, with room for what few of its paths show, or none.

        Where all paths agree, those that were missed are taken to differ by at most `reach`.
        """
        if self.paths == 1:
            return self
        if not self.has_spread:
            margin = self.unseen_share * (reach or abs(self.mean) or 1.0)
            return replace(self, low=self.mean - margin, high=self.mean + margin)
        typical = np.median(self.samples)
        differing = int((np.abs(self.samples - typical) > 1e-12 * abs(typical)).sum())
        if differing < min(_FEW_DIFFERING, self.paths / 2) and not is_gap:
            return replace(self, low=self._far_end(-1.0), high=self._far_end(1.0))
        return replace(self, high=self._far_end(1.0)) if is_gap else self

    def at_most(self, limit: float | None, direction: float = 1.0) -> Self:
        """This estimate of what is proved to be at most `limit`, or with `direction` -1 at least.

        Where chance has taken the mean past it, the interval moves back and keeps its other side.
        """
        if limit is None or self.exact:
            return self
        back = direction * max(direction * (self.mean - limit), 0.0)
        low, mean, high = (
            direction * min(direction * (number - back), direction * limit) + 0.0
            for number in (self.low, self.mean, self.high)
        )
        return replace(self, low=low, mean=mean, high=high)

    def _far_end(self, side: float) -> float:
        """A gamma interval's end, after Fay and Feuer (1997), which imagines one more large path.

        That path counts for more where a few paths make up most of the mean.
        """
        from scipy.special import gammaincinv

        floor = (side * self.samples).min()
        unit = (side * self.samples).max() - floor
        excess = (side * self.samples - floor) / unit
        weighty = excess.sum() / math.sqrt(excess @ excess)  # The root of the paths that count.
        imagined = 3 * (1 - excess.mean()) / (weighty * self.paths)
        mean, variance = excess.mean() + imagined, (self.stderr / unit) ** 2 + imagined**2
        end = gammaincinv(mean**2 / variance, (1 + self.confidence) / 2) * variance / mean
        return side * float(max(floor + unit * end, side * self.low, side * self.high))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.mean, self.paths))

    def columns(self) -> Row:
        """The four figures that tables show."""
        return {"mean": self.mean, "stderr": self.stderr, "low": self.low, "high": self.high}

    def brief(self) -> str:
        """The mean, with half the interval's width, or with its ends if they are uneven."""
        if self.exact:
            return f"{figure(self.mean)} (exact)"
        if self.paths == 1:
            return f"{figure(self.mean)} (no interval)"
        below, above = self.mean - self.low, self.high - self.mean
        margin = max(below, above)
        if margin <= 1e-10 * abs(self.mean):
            return f"{figure(self.mean)} (on every path)"
        form = ".2g" if margin < 1e-6 else f",.{max(0, 1 - math.floor(math.log10(margin)))}f"
        mean = figure(self.mean) if margin < 1e-6 else f"{self.mean:{form}}"
        if min(below, above) > 0.9 * margin:
            return f"{mean} ± {margin:{form}}"
        low, high = (
            figure(end) if margin < 1e-6 else f"{end:{form}}" for end in (self.low, self.high)
        )
        return f"{mean} ({low} to {high})"

    def caveat(self) -> str:
        """A sentence on what the paths cannot show, if one is called for."""
        if self.exact or self.paths == 1:
            return ""
        if not self.has_spread:
            reach = max(self.high - self.mean, self.mean - self.low) / self.unseen_share
            caveat = (
                f"Equal paths are no proof: up to {100 * self.unseen_share:.2g}% of scenarios may "
                "still differ, by any amount."
            )
            if reach > 1e-9 * abs(self.mean):
                caveat += f" The interval lets them differ by {figure(reach)}."
            return caveat
        if self.paths < ENOUGH_PATHS:
            return f"{self.paths} paths are too few to trust an interval: take {ENOUGH_PATHS}."
        return ""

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
        headline = f"{self.brief()} ({self.provenance()})"
        return f"{headline}. {caveat}" if (caveat := self.caveat()) else headline

    def _shown_rows(self) -> list[Row]:
        return []
