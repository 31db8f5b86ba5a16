"""What a fit found, in words."""

from dataclasses import dataclass

import numpy as np

from relaxations.processes.fitted.regression import Design
from relaxations.processes.fitted.residuals import Residuals
from relaxations.processes.fitted.selection import Selection
from relaxations.records.history import History
from relaxations.runtime.results import Result, Row, figure


@dataclass(frozen=True)
class Findings(Result):
    """Sentences, and a row of root mean squared errors for each series and horizon."""

    lines: tuple[str, ...]
    errors: tuple[Row, ...]

    def to_rows(self) -> list[Row]:
        return [dict(row) for row in self.errors]

    def _headline(self) -> str:
        return "\n".join(self.lines)


def findings_of(
    history: History, cycle: int, selection: Selection, design: Design, residuals: Residuals
) -> Findings:
    width = history.values.shape[1]
    names = [figure(name) for name in history.names or range(width)]
    fitted, naive = selection.errors(design), selection.naive_errors()
    pairs = {
        1: (fitted.next, naive.next),
        selection.steps: (fitted.later[:, -1], naive.later[:, 0]),
    }
    errors = []
    for series, name in enumerate(names):
        for steps, pair in pairs.items():
            ours, theirs = (float(np.sqrt(squares[:, series].mean())) for squares in pair)
            row: Row = {"series": name} if width > 1 or history.names else {}
            better = "neither" if np.isclose(ours, theirs, 1e-3, 0) else "fitted"
            better = "naive" if better == "fitted" and theirs < ours else better
            errors.append(
                row | {"steps ahead": steps, "fitted": ours, "naive": theirs, "better": better}
            )
    lines = (
        f"A process fitted on {len(history):,} rows" + f" of {width} series" * (width > 1) + ".",
        *history.mended,
        f"Seasons: {_seasons(design, cycle)}.",
        f"Lags: {_lags(design)}.",
        f"Residuals: {_residuals(residuals, names)}.",
        "Root mean squared errors on held-out rows, which also chose the model. The naive forecast",
        "is the last value"
        + " or the same phase of the last cycle, whichever is better" * (cycle > 1)
        + ".",
    )
    return Findings(lines, tuple(errors))


def _seasons(design: Design, cycle: int) -> str:
    if design.season == 1:
        return "none" + f" (a cycle of {cycle:,} rows did not improve the forecasts)" * (cycle > 1)
    return f"{cycle:,}" + f" and {design.season:,}" * (design.season > cycle) + " rows"


def _lags(design: Design) -> str:
    parts = [", ".join(str(term.first) for term in design.terms if term.size == 1)]
    means: dict[tuple[int, int], list[str]] = {}
    for first, size, stride in design.terms:
        if size > 1:
            means.setdefault((size, stride), []).append(str(first))
    for (size, stride), firsts in sorted(means.items()):
        spaced = f"means of {size} lags {stride} apart, from {', '.join(firsts)}"
        parts.append(spaced if stride > 1 else f"the mean of the last {size}")
    if design.crossed:
        parts.append("the other series' " + ", ".join(str(term.first) for term in design.crossed))
    parts.append("coefficients by phase" * (design.phases > 1))
    return "; ".join(filter(None, parts)) or "none"


def _residuals(residuals: Residuals, names: list[str]) -> str:
    kinds: dict[str, list[str]] = {}
    for name, base, slope, is_cut in zip(
        names, residuals.bases, residuals.slopes, residuals.cut, strict=True
    ):
        kind = "additive" if not slope else "growing with the level" if base else "multiplicative"
        kinds.setdefault(kind + " and cut off at zero" * is_cut, []).append(name)
    listed = [kind + f" ({', '.join(its)})" * (len(kinds) > 1) for kind, its in kinds.items()]
    count, phases = max(map(len, residuals.tables)), len(residuals.tables)
    return f"{', '.join(listed)}; {count} outcomes" + f" in each of {phases} phases" * (phases > 1)
