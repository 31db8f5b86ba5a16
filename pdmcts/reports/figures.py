"""Figures. They never touch pyplot, and users' labels are never read as mathematics."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from pdmcts.experiments.comparison import SEARCHES, Comparison
from pdmcts.search.tree import Snapshot
from relaxations import Certificate, Estimate, InputError
from relaxations.files import PathLike, check_writable, replacing
from relaxations.results import figure as as_text

_CHOSEN, _OTHER, _GREY = "#d55e00", "#0072b2", "#777777"
_LINES = 8
_TITLE_LINES = 60
_LETTERS_AN_INCH = 11


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "svg.fonttype": "none",
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height), layout="constrained")


def check_picture(path: PathLike) -> None:
    """Refuse a path that cannot be written, or whose format cannot be drawn here."""
    check_writable(path)
    kind = _format_of(path)
    try:
        Figure(figsize=(1, 1)).savefig(io.BytesIO(), format=kind)
    except Exception as error:  # Pillow may lack the format.
        raise InputError(f"Cannot draw {path}: {error}. End it in .png, .svg or .pdf.") from None


def _format_of(path: PathLike) -> str:
    kind = Path(path).suffix[1:].lower()
    if kind == "pgf" or kind not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot tell the picture format of {path}. End it in .png, .svg or .pdf.")
    return kind


def save(figure: Figure, path: PathLike) -> None:
    # Matplotlib's own wrapping reads text between dollar signs as mathematics, whatever it is told.
    for text in figure.findobj(Text):
        if text.get_wrap():
            text.set(wrap=False, text=_wrapped(text.get_text(), figure.get_figwidth()))
    with replacing(path) as scratch:
        figure.savefig(scratch, format=_format_of(path), dpi=130)


def _wrapped(text: str, inches: float) -> str:
    width = int(_LETTERS_AN_INCH * inches)
    return "\n".join(textwrap.fill(line, width) for line in text.split("\n"))


def plot_advice(
    advice: str, draw: Callable[[Any], bool], history: Sequence[Snapshot], path: PathLike
) -> None:
    """The advice, above what `draw(axes)` shows, or above the root's history if it draws none."""
    lines = _wrapped(advice, 7).split("\n")
    if len(lines) > _TITLE_LINES:
        lines[_TITLE_LINES - 1 :] = ["..."]
    with drawing(7, 5.8 + 0.18 * len(lines)) as figure:
        axes = figure.subplots()
        if not draw(axes):
            draw_history(axes, history, legend=True)
        figure.suptitle("\n".join(lines), fontsize="medium")
        save(figure, path)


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
            sides = np.abs([[estimate.mean - estimate.low], [estimate.high - estimate.mean]])
            margin = sides if np.isfinite(sides).all() else None
            colour = (_OTHER, _CHOSEN, _GREY)[min(row, 2)]
            summary.errorbar(estimate.mean, row, xerr=margin, fmt="o", capsize=4, color=colour)
        summary.set_yticks(range(len(rows)), [as_text(name)[:40] for name, _ in rows])
        summary.set(ylim=(-0.6, len(rows) - 0.4), title=f"Gap {proof.gap.brief()}")
        summary.set_xlabel(f"mean, with its {proof.gap.confidence:.0%} interval")
        sizes = np.unique(np.linspace(min(10, proof.gap.paths), proof.gap.paths, 60).astype(int))
        for (name, estimate), colour in zip(rows, (_OTHER, _CHOSEN), strict=False):
            early = [_after(estimate, size) for size in sizes]
            mean, low, high = np.array([[e.mean, e.low, e.high] for e in early]).T
            running.plot(sizes, mean, color=colour, label=name)
            running.fill_between(sizes, low, high, color=colour, alpha=0.2, lw=0)
        running.set(xlabel="paths", title="As the paths come in")
        running.legend()
        save(figure, path)


def _after(estimate: Estimate, paths: int) -> Estimate:
    """An estimate as it stood after its first paths."""
    if paths == estimate.paths:
        return estimate
    early = Estimate.of(estimate.samples[:paths], estimate.confidence)
    if estimate.exact:
        return early
    reach = (estimate.high - estimate.mean) / estimate.unseen_share
    return early.allowing_for_rare_paths(np.ptp(estimate.samples) if estimate.has_spread else reach)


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
