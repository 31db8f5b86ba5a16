"""Figures. They never touch pyplot, and users' labels are never read as mathematics."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from pdmcts.experiments.comparison import SEARCHES, Comparison
from pdmcts.search.tree import Snapshot
from relaxations import Certificate, Estimate, InputError
from relaxations.files import PathLike, check_writable, replacing
from relaxations.results import figure as as_text

_CHOSEN, _OTHER, _GREY = "#d55e00", "#0072b2", "#777777"
_LINES = 8


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "svg.fonttype": "none",
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height), layout="constrained")


def check_picture(path: PathLike) -> None:
    check_writable(path)
    if Path(path).suffix[1:].lower() not in set(FigureCanvasBase.get_supported_filetypes()) - {
        "pgf"
    }:
        raise InputError(f"Cannot tell the picture format of {path}. End it in .png, .svg or .pdf.")


def save(figure: Figure, path: PathLike) -> None:
    check_picture(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)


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
    colours = [_CHOSEN, *(f"C{n}" for n in (0, 2, 4, 5, 6, 7, 9))]
    for action, colour in zip(nearest[:_LINES], colours, strict=False):
        seen = [snapshot.get(action) for snapshot in reports]
        values = [r.value if r and r.expanded else np.nan for r in seen]
        bounds = [r.bound if r and not r.expanded else np.nan for r in seen]
        style = {"color": colour, "lw": 2.2 if colour == _CHOSEN else 1.1}
        style["marker"] = "o" if len(history) == 1 else ""
        lines += axes.plot(iterations, values, **style)
        axes.plot(iterations, bounds, ls="--", **style)
    axes.set(xlabel="iteration", ylabel="value (solid), bound (dashed)")
    if legend:
        labels = [as_text(str(action))[:40] for action in nearest[:_LINES]]
        axes.legend(lines, labels, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))


def plot_certificate(
    proof: Certificate, others: Sequence[tuple[str, Estimate]], path: PathLike
) -> None:
    """Bound and policy with their intervals: at the end, and as the paths came in."""
    with drawing(9, 3.4) as figure:
        summary, running = figure.subplots(1, 2)
        rows = [("policy", proof.policy), ("bound", proof.bound), *others]
        for row, (_, estimate) in enumerate(rows):
            margin = estimate.high - estimate.mean if estimate.paths > 1 else None
            colour = (_OTHER, _CHOSEN, _GREY)[min(row, 2)]
            summary.errorbar(estimate.mean, row, xerr=margin, fmt="o", capsize=4, color=colour)
        summary.set_yticks(range(len(rows)), [as_text(name)[:40] for name, _ in rows])
        summary.set(ylim=(-0.6, len(rows) - 0.4), title=f"Gap {proof.gap.brief()}")
        summary.set_xlabel(f"mean, with its {proof.gap.confidence:.0%} interval")
        sizes = np.unique(np.linspace(min(10, proof.gap.paths), proof.gap.paths, 60).astype(int))
        for (name, estimate), colour in zip(rows, (_OTHER, _CHOSEN), strict=False):
            early = [Estimate.of(estimate.samples[:size], estimate.confidence) for size in sizes]
            mean, low, high = np.array([[e.mean, e.low, e.high] for e in early]).T
            running.plot(sizes, mean, color=colour, label=name)
            running.fill_between(sizes, low, high, color=colour, alpha=0.2, lw=0)
        running.set(xlabel="paths", title="As the paths come in")
        running.legend()
        save(figure, path)


def plot_comparison(comparison: Comparison, path: PathLike) -> None:
    """For each instance: the histogram of subtree depths, then each search's root in one run."""
    scores = {(score.instance, score.method): score for score in comparison.scores}
    instances = list(dict.fromkeys(score.instance for score in comparison.scores))
    with drawing(13, 2.9 * len(instances)) as figure:
        grid = figure.subplots(len(instances), 1 + len(SEARCHES), squeeze=False)
        for instance, (depths, *roots) in zip(instances, grid, strict=True):
            for n, (method, axes) in enumerate(zip(SEARCHES, roots, strict=True)):
                score = scores[instance, method]
                shares = np.array(score.subtree_depths) / sum(score.subtree_depths)
                spots = np.arange(len(shares)) + 0.27 * (n - 1)
                depths.bar(spots, shares, 0.27, label=method, color=(_GREY, _OTHER, _CHOSEN)[n])
                draw_history(axes, score.history, legend=False)
                axes.set_title(f"{as_text(instance)}, {method}: the root")
            depths.set(xlabel="subtree depth", ylabel="share of state nodes")
            depths.xaxis.get_major_locator().set_params(integer=True)
            depths.set_title(as_text(instance))
            depths.legend()
        save(figure, path)
