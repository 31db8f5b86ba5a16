"""Panels that show one column: over time, along a line, or as a heat map."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from relaxations.runtime.canvas import drawing, save_figure
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.files import PathLike
from relaxations.runtime.results import figure
from relaxations.views.axes import Axis, as_numbers, grid_of, short

MOST_PANELS = 12
_BANDS = ((5, 95), (25, 75))


def panels(names: Sequence[str], draw: Callable[[Any, str], None], path: PathLike | None) -> Any:
    """A figure in which `draw(axes, name)` fills a panel for each name."""
    across = min(3, len(names))
    down = math.ceil(len(names) / across)
    with drawing(max(4.2 * across, 6.4), max(2.9 * down, 4)) as picture:
        for number, name in enumerate(names, 1):
            axes = picture.add_subplot(down, across, number)
            axes.set_title(figure(name), parse_math=False)
            draw(axes, name)
        if path is not None:
            save_figure(picture, path)
    return picture


def draw_spread(axes: Any, periods: Sequence[int], cells: Sequence[Any]) -> None:
    """The median in each period, with bands. Texts are shown by their shares."""
    times, levels = np.unique(periods, return_inverse=True)
    over = Axis("period", levels, [""] * len(times), times.astype(float))
    if (own := Axis.of("", cells)).centres is None:
        _draw_shares(axes, over, own)
        return
    places, groups = _by_level(over, as_numbers(cells))
    for band in _BANDS:
        low, high = np.array([np.percentile(one, band) for one in groups]).T
        axes.fill_between(places, low, high, alpha=0.2, color="C0", linewidth=0)
    axes.plot(places, [np.median(one) for one in groups], marker=".")
    over.label(axes.xaxis)


def draw_over(axes: Any, over: Sequence[Axis], cells: Sequence[Any]) -> None:
    """A column over one axis or two. Where rows share a place, their mean or commonest text."""
    own, numbers = Axis.of("", cells), as_numbers(cells)
    if len(over) == 1 and own.centres is None:
        _draw_shares(axes, over[0], own)
    elif len(over) == 1:
        places, groups = _by_level(over[0], numbers)
        ends = [[side(one) for one in groups] for side in (np.min, np.max)]
        axes.fill_between(places, *ends, alpha=0.2, color="C0", linewidth=0)
        axes.plot(places, [one.mean() for one in groups], marker=".")
        over[0].label(axes.xaxis)
    elif own.centres is None:
        counts = np.array([_sums(over, own.levels == level) for level in range(own.size)])
        _draw_map(axes, over, np.where(counts.any(axis=0), counts.argmax(axis=0), np.nan), own)
    else:
        counts = _sums(over, np.isfinite(numbers))
        _draw_map(
            axes, over, _sums(over, np.nan_to_num(numbers)) / np.where(counts, counts, np.nan)
        )


def draw_totals(axes: Any, over: Sequence[Axis], amounts: Floats) -> None:
    """The sum of some amounts in each place of one axis or two."""
    totals = _sums(over, amounts)
    if len(over) == 1:
        axes.bar(over[0].places, totals, _width(over[0]))
        over[0].label(axes.xaxis)
    else:
        _draw_map(axes, over, np.where(_sums(over, np.ones(len(amounts))), totals, np.nan))


def _sums(over: Sequence[Axis], amounts: Any) -> Floats:
    sizes = [axis.size for axis in over]
    sums: Any = np.bincount(grid_of(over), amounts, math.prod(sizes) + 1)
    return np.asarray(sums[:-1].reshape(sizes))


def _by_level(over: Axis, numbers: Floats) -> tuple[Floats, list[Floats]]:
    levels: Ints = np.where(np.isfinite(numbers), over.levels, -1)
    met = np.unique(levels[levels >= 0])
    return over.places[met], [numbers[levels == level] for level in met]


def _width(over: Axis) -> float:
    return 0.9 * float(np.diff(over.places).min()) if over.size > 1 else 0.9


def _colours(own: Axis) -> list[Any]:
    from matplotlib import colormaps

    return [colormaps["tab10" if own.size <= 10 else "tab20"](n) for n in range(own.size)]


def _name_colours(axes: Any, own: Axis) -> None:
    from matplotlib.patches import Patch

    patches = [Patch(color=colour) for colour in _colours(own)]
    style = {"frameon": False, "fontsize": "small" if own.size <= 10 else "xx-small"}
    axes.legend(
        patches, [*map(short, own.labels)], loc="upper left", bbox_to_anchor=(1, 1), **style
    )


def _draw_shares(axes: Any, over: Axis, own: Axis) -> None:
    counts = _sums([over, own], np.ones(len(own.levels)))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    for share, top, colour in zip(shares.T, shares.cumsum(axis=1).T, _colours(own), strict=True):
        axes.bar(over.places, share, _width(over), top - share, color=colour)
    axes.set_ylabel("share")
    over.label(axes.xaxis)
    _name_colours(axes, own)


def _draw_map(axes: Any, over: Sequence[Axis], values: Floats, texts: Axis | None = None) -> None:
    from matplotlib.colors import ListedColormap

    style: dict[str, Any] = {}
    if texts:
        style = {"cmap": ListedColormap(_colours(texts)), "vmin": -0.5, "vmax": texts.size - 0.5}
    mesh = axes.pcolormesh(*map(_edges, over), values.T, **style)
    if texts:
        _name_colours(axes, texts)
    else:
        axes.figure.colorbar(mesh, ax=axes)
    over[0].label(axes.xaxis)
    over[1].label(axes.yaxis)


def _edges(axis: Axis) -> Floats:
    half, places = _width(axis) / 1.8, axis.places
    return np.concatenate([[places[0] - half], (places[1:] + places[:-1]) / 2, [places[-1] + half]])
