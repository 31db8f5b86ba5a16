"""The figures of the command line: advice, certificates and comparisons."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdmcts.experiments.comparison import SEARCHES, Comparison
from pdmcts.search.chart import draw_history
from pdmcts.search.decision import Snapshot
from relaxations import Certificate, Estimate
from relaxations.inner import CHOSEN, GREY, OTHER, PathLike, drawing, save_figure, wrapped
from relaxations.inner import figure as as_text

_TITLE_LINES = 60


def plot_advice(
    advice: str, draw: Callable[[Any], bool], history: Sequence[Snapshot], path: PathLike
) -> None:
    """The advice, above what `draw(axes)` shows, or above the root's history if it draws none."""
    lines = wrapped(advice, 7).split("\n")
    if len(lines) > _TITLE_LINES:
        lines[_TITLE_LINES - 1 :] = ["..."]
    with drawing(7, 5.8 + 0.18 * len(lines)) as figure:
        axes = figure.subplots()
        if not draw(axes):
            draw_history(axes, history, legend=True)
        figure.suptitle("\n".join(lines), fontsize="medium")
        save_figure(figure, path)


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
            colour = (OTHER, CHOSEN, GREY)[min(row, 2)]
            summary.errorbar(estimate.mean, row, xerr=margin, fmt="o", capsize=4, color=colour)
        summary.set_yticks(range(len(rows)), [as_text(name)[:40] for name, _ in rows])
        summary.set(ylim=(-0.6, len(rows) - 0.4), title=f"Gap {proof.gap.brief()}")
        summary.set_xlabel(f"mean, with its {proof.gap.confidence:.0%} interval")
        sizes = np.unique(np.linspace(min(10, proof.gap.paths), proof.gap.paths, 60).astype(int))
        for (name, estimate), colour in zip(rows, (OTHER, CHOSEN), strict=False):
            early = [_after(estimate, size) for size in sizes]
            mean, low, high = np.array([[e.mean, e.low, e.high] for e in early]).T
            running.plot(sizes, mean, color=colour, label=name)
            running.fill_between(sizes, low, high, color=colour, alpha=0.2, lw=0)
        running.set(xlabel="paths", title="As the paths come in")
        running.legend()
        save_figure(figure, path)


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
                depths.bar(spots, shares, 0.27, label=method, color=(GREY, OTHER, CHOSEN)[n])
                draw_history(axes, score.history, legend=False)
                axes.set_title(f"{as_text(instance)}, {method}: the root")
            depths.set(xlabel="subtree depth", ylabel="share of state nodes")
            depths.xaxis.get_major_locator().set_params(integer=True)
            depths.set_title(as_text(instance))
            depths.legend()
        save_figure(figure, path)
