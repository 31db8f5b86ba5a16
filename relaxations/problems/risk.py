"""An objective that weighs the worst totals more than the mean does."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, finite_number


@dataclass(frozen=True)
class CVaR:
    """`1 - weight` times the mean of the total, plus `weight` times the mean of its worst `tail`.

    `tail` is a share of the outcomes, such as 0.1 for the worst tenth. Give it as the `risk` of a
    StageProblem with a finite horizon.
    """

    tail: float
    weight: float

    def __post_init__(self) -> None:
        for name in ("tail", "weight"):
            object.__setattr__(self, name, float(finite_number(name, getattr(self, name))))
        if not 0 < self.tail <= 1:
            raise InputError(
                f"tail must be above 0 and at most 1, not {self.tail:g}. It is the share of the "
                "totals that count as the worst: for a confidence level of 95%, give 0.05."
            )
        if not 0 <= self.weight <= 1:
            raise InputError(
                f"weight must be from 0 to 1, not {self.weight:g}. It is the worst totals' share "
                "of the objective, and their mean has the rest."
            )


def stated_risk(problem: object) -> CVaR | None:
    """Anything else of that name is the user's own."""
    return risk if isinstance(risk := getattr(problem, "risk", None), CVaR) else None


def aversion(problem: object) -> CVaR | None:
    """The problem's risk, unless that is the plain mean."""
    risk = stated_risk(problem)
    return risk if risk and risk.weight > 0 and risk.tail < 1 else None


def require_mean(problem: object, what: str) -> None:
    if risk := aversion(problem):
        raise InputError(
            f"{what} serves only an objective that is a mean, and this problem has risk = {risk}. "
            "Use fit(problem), with its policy and certify(), or ask about problem.risk_neutral()."
        )


def scored(risk: CVaR, totals: Any, threshold: float, direction: float) -> Any:
    """What each total counts for, where those beyond `threshold` are the worst.

    At any threshold their mean is no better than the objective, and at the tail's quantile it is
    the objective (Rockafellar and Uryasev, 2000). `direction` is the sign of the problem's sense.
    """
    beyond = direction * np.maximum(direction * (threshold - totals), 0.0)
    return (1 - risk.weight) * totals + risk.weight * (threshold - beyond / risk.tail)


def quantile(risk: CVaR, totals: Floats, direction: float) -> float:
    """The threshold at which these totals score best."""
    return direction * float(np.quantile(direction * totals, risk.tail, method="inverted_cdf"))
