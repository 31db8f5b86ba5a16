"""What a fit knew of its bound and gap as it went, in words and as a picture."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from relaxations.runtime.canvas import CHOSEN, GREY, OTHER, drawing, save_figure
from relaxations.runtime.errors import InputError
from relaxations.runtime.files import PathLike
from relaxations.runtime.results import figure

_CLOSED = 1e-9  # A smaller share is rounding.


class Pilot(NamedTuple):
    """Means over so many pilot scenarios, and the standard error of their gap."""

    bound: float
    policy: float
    gap: float
    stderr: float
    paths: int

    def share(self, errors: float = 0.0) -> float:
        """The gap, with so many standard errors added, as a share of the bound."""
        gap = self.gap + errors * self.stderr
        return gap / abs(self.bound) if self.bound else math.inf if gap > 0 else 0.0

    def __str__(self) -> str:
        share, error = self.share(), self.share(1) - self.share()
        if share == math.inf:
            return f"{figure(self.gap)} on a bound of 0"
        return f"{100 * share:.3g}% ± {100 * error:.2g}%" if share > _CLOSED else "0%"


class Reading(NamedTuple):
    """After so many passes or rounds: the bound that the values give alone, and a pilot's word."""

    seconds: float
    rounds: int
    bound: float | None
    pilot: Pilot | None


def plot_history(history: Sequence[Reading], gap: float | None, path: PathLike | None) -> Any:
    own = [(one.seconds, one.bound) for one in history if one.bound is not None]
    pilots = [(one.seconds, one.pilot) for one in history if one.pilot]
    if not own and not pilots:
        raise InputError("This fit measured no bound as it went. Fit with gap= (--fit-gap).")
    with drawing(7, 5.5 if pilots else 3.5) as picture:
        panels = picture.subplots(1 + bool(pilots), squeeze=False, sharex=True)[:, 0]
        if own:
            dot = "." * (len(own) < 30)
            panels[0].plot(
                *zip(*own, strict=True), f"{dot}-", color=GREY, label="values' own bound"
            )
        if pilots:
            _draw_pilots(panels, pilots, gap)
        _frame(panels[0], history)
        panels[0].set_ylabel("objective")
        panels[0].legend(frameon=False)
        panels[-1].set_xlabel("seconds of fitting")
        panels[-1].set_xlim(left=0)
        if path is not None:
            save_figure(picture, path)
    return picture


def _frame(axes: Any, history: Sequence[Reading]) -> None:
    """The first bounds may be wild, and would flatten all the rest."""
    later = history[len(history) // 10 :]
    numbers = [one.bound for one in later if one.bound is not None]
    numbers += [number for one in later if one.pilot for number in one.pilot[:2]]
    if numbers and (margin := 0.15 * (max(numbers) - min(numbers))) > _CLOSED * abs(numbers[-1]):
        axes.set_ylim(min(numbers) - margin, max(numbers) + margin)


def _draw_pilots(panels: Any, pilots: list[tuple[float, Pilot]], gap: float | None) -> None:
    (above, below), (seconds, found) = panels, zip(*pilots, strict=True)
    above.plot(seconds, [one.bound for one in found], "o-", color=OTHER, label="bound on pilots")
    above.plot(seconds, [one.policy for one in found], "o-", color=CHOSEN, label="policy on pilots")
    shares = [100 * one.share() for one in found]
    errors = [100 * one.share(1) - share for one, share in zip(found, shares, strict=True)]
    below.errorbar(seconds, shares, errors, fmt="o-", color=CHOSEN, label="± one standard error")
    if gap is not None:
        below.axhline(100 * gap, color=GREY, linestyle="--", label="asked for")
    if max(shares) > 20 * min(shares) > 100 * _CLOSED:
        below.set_yscale("log")
        below.yaxis.set_major_formatter("{x:g}")
        below.yaxis.set_minor_formatter("")
    else:
        below.set_ylim(bottom=0)
    below.set_ylabel("gap, % of the bound")
    below.legend(frameon=False)
