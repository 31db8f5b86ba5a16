"""Merging independent trees at the root."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

from pdmcts.search.nodes import ActionNode, Bound, StateNode
from pdmcts.search.race import Pairs, Race
from relaxations.inner import Action

_SOME_SUCCESSOR = StateNode(0, None)


def top_of(root: StateNode) -> StateNode:
    """The root and its children alone, which is all that a worker sends back."""
    children = [
        replace(child, successors={}, drawn=[_SOME_SUCCESSOR] * len(child.drawn))
        for child in root.children
    ]
    favourite = root.favourite and children[root.children.index(root.favourite)]
    return replace(root, children=children, favourite=favourite, scenarios=[])


def merge(roots: Sequence[StateNode]) -> StateNode:
    """Each action's visits add up. Values are weighted by visits, and bounds by lookaheads."""
    children: dict[Action, ActionNode] = {}
    bounds: dict[Action, Bound] = {}
    for root in roots:
        for child in root.children:
            total = children.setdefault(child.action, ActionNode(child.action))
            total.visits += child.visits
            total.score += (child.score - total.score) * child.visits / total.visits
            total.mean += (child.mean - total.mean) * child.visits / total.visits
            total.squares += child.squares
            total.drawn += child.drawn
        for action, bound in (root.bounds or {}).items():
            mean = bounds.setdefault(action, Bound())
            mean.lookaheads += bound.lookaheads
            mean.score += (bound.score - mean.score) * bound.lookaheads / mean.lookaheads
    first = roots[0]
    merged = replace(
        first,
        children=list(children.values()),
        favourite=first.favourite and children[first.favourite.action],
        bounds=bounds,
        visits=sum(root.visits for root in roots),
        squares=sum(root.squares for root in roots),
        ranking=None,
    )
    _pair(merged, roots)
    return merged


def _pair(merged: StateNode, roots: Sequence[StateNode]) -> None:
    """Pair each tree's returns with those of one action, if there is one that all have sampled."""
    trees = [{child.action: child for child in root.children if child.returns} for root in roots]
    shared = [one for one in merged.children if all(one.action in tree for tree in trees)]
    if not shared:
        return
    mark, held = max(shared, key=lambda child: len(child.drawn)), merged.race().held
    pairs = [
        reduce(
            Pairs.plus,
            (tree[action].pairs_with(tree[mark.action]) for tree in trees if action in tree),
        )
        for action in (child.action for child in merged.children)
    ]
    merged.ranking = Race.paired(pairs, merged.children.index(mark), merged.variance, held)
    merged.ranked_until = math.inf
