"""The history of a search's root, drawn."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from pdmcts.search.decision import Snapshot
from relaxations.inner import CHOSEN, action_text, drawing
from relaxations.inner import figure as as_text

_LINES = 8


def history_svg(history: Sequence[Snapshot]) -> bytes:
    with drawing(8, 3.6) as figure:
        draw_history(figure.subplots(), history, legend=True)
        figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    return svg.getvalue()


def draw_history(axes: Any, history: Sequence[Snapshot], *, legend: bool) -> None:
    """The root's values (solid) and pruned actions' bounds (dashed), nearest the choice first."""
    last = history[-1]
    levels = {r.action: (r.value if r.expanded else r.bound) or 0.0 for r in last.actions}
    nearest = sorted(levels, key=lambda a: (a != last.action, abs(levels[a] - levels[last.action])))
    iterations, lines = [snapshot.iteration for snapshot in history], []
    reports = [{report.action: report for report in snapshot.actions} for snapshot in history]
    colours = [CHOSEN, *(f"C{n}" for n in (0, 2, 4, 5, 6, 7, 9))]
    for action, colour in zip(nearest[:_LINES], colours, strict=False):
        seen = [snapshot.get(action) for snapshot in reports]
        values = [r.value if r and r.expanded else np.nan for r in seen]
        bounds = [r.bound if r and not r.expanded else np.nan for r in seen]
        style = {"color": colour, "lw": 2.2 if colour == CHOSEN else 1.1}
        style["marker"] = "o" if len(history) == 1 else ""
        lines += axes.plot(iterations, values, **style)
        axes.plot(iterations, bounds, ls="--", **style)
    axes.set(xlabel="iteration", ylabel="value (solid), bound (dashed)")
    if legend:
        labels = [as_text(action_text(action))[:40] for action in nearest[:_LINES]]
        axes.legend(lines, labels, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
