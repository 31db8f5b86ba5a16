"""One node's cuts in a values file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relaxations.forms.stages.cutting.cuts import Cuts, Sweep
from relaxations.forms.stages.cutting.packing import packed, unpacked
from relaxations.runtime.errors import whole_number


def content_of(cuts: Cuts) -> dict[str, Any]:
    count, ((pieces, follows, weights), picks, points) = len(cuts), cuts.since(0, 0)
    follows, visited = follows[: len(pieces)], cuts.visited  # Ctrl-C may have left some longer.
    return {
        "shape": [count, *follows.shape],
        "picks": packed(picks[:count], "<i4"),
        "points": packed(points[:count], "<f8"),
        "pieces": packed(pieces, "<f8"),
        "follows": packed(follows, "<i4"),
        "weights": packed(weights[: len(follows)], "<f8"),
        **({"feasibility": cuts.feasibility.tolist()} if len(cuts.feasibility) else {}),
        **({"live": cuts.live[0].tolist()} if cuts.is_pruned else {}),
        **({"visited": [len(visited), packed(visited, "<f8")]} if visited else {}),
    }


def restore(cuts: Cuts, content: Mapping[str, Any]) -> None:
    """Fill empty cuts with what `content_of` gave."""
    (count, sweeps, size, width), terms = content["shape"], cuts.means.shape[1]
    if size != len(cuts.branches) or min(count, sweeps, width) < 1:
        raise ValueError("its cuts do not match the problem's noise")
    pieces = unpacked(content["pieces"], "<f8", (sweeps, size, terms))
    follows = unpacked(content["follows"], "<i4", (sweeps, size, width))
    weights = unpacked(content["weights"], "<f8", (sweeps, size, width))
    picks = unpacked(content["picks"], "<i4", (count, size))
    if min(picks.min(), follows.min(), weights.min()) < 0 or picks.max() >= sweeps:
        raise ValueError("a cut is made of a piece that is missing")
    points = unpacked(content["points"], "<f8", (count, terms))
    cuts.put((0, 0), Sweep(pieces, follows, weights), picks, points)
    if lines := content.get("feasibility"):
        cuts.feasibility = np.array(lines, dtype=float).reshape(len(lines), terms)
        cuts.reasons = [("a later period, as an earlier fit found",)] * len(lines)
        if not np.isfinite(cuts.feasibility).all():
            raise ValueError("a feasibility cut is not finite")
    if live := content.get("live"):
        cuts.select(np.array([whole_number("a live cut", n, 0, count - 1) for n in live]))
    if visited := content.get("visited"):
        cuts.visited = list(unpacked(visited[1], "<f8", (visited[0], terms - 1)))
