"""A picture of drawn futures beside the end of a history."""

from typing import Any

import numpy as np

from relaxations.processes.process import OwnProcess
from relaxations.processes.soundness import path_of
from relaxations.records.history import History
from relaxations.runtime.canvas import CHOSEN, OTHER, drawing, save_figure
from relaxations.runtime.files import PathLike
from relaxations.runtime.numbers import numbers_in
from relaxations.runtime.results import figure

_PATHS, _SHOWN = 200, 2


def draw_futures(process: OwnProcess, tail: History, path: PathLike | None) -> Any:
    steps, width = max(len(tail) // 2, 1), tail.values.shape[1]
    futures = np.array(
        [[numbers_in(seen) for seen, _ in path_of(process, steps, k)] for k in range(_PATHS)]
    )
    with drawing(10, 1 + 2.2 * width) as picture:
        panels = picture.subplots(width, sharex=True, squeeze=False)[:, 0]
        for series, axes in enumerate(panels):
            drawn = futures[:, :, series]
            axes.plot(range(-len(tail), 0), tail.values[:, series], "k", lw=1, label="history")
            for share, alpha in ((90, 0.15), (50, 0.3)):
                band = np.percentile(drawn, (50 - share / 2, 50 + share / 2), axis=0)
                label = f"{share}% of futures"
                axes.fill_between(range(steps), *band, color=OTHER, alpha=alpha, lw=0, label=label)
            axes.plot(drawn[:_SHOWN].T, color=CHOSEN, lw=0.7)[0].set_label("drawn futures")
            axes.plot(drawn.mean(axis=0), color=OTHER, label="mean")
            unnamed = f"series {series}" * (width > 1)
            axes.set_ylabel(figure(tail.names[series]) if tail.names else unnamed)
        panels[-1].set_xlabel("period")
        picture.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=5,
            frameon=False,
        )
        if path is not None:
            save_figure(picture, path)
    return picture
