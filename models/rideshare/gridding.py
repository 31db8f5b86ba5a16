"""From trips on the map to a city on a grid."""

import numpy as np

from models.rideshare.city import Pairs


def touching(cells: Pairs) -> Pairs:
    """The sorted index pairs of the cells that touch by a side or a corner."""
    from scipy.spatial import KDTree

    roads = np.asarray(KDTree(cells).query_pairs(1.5, output_type="ndarray"), dtype=np.int64)
    return roads[np.lexsort(roads.T[::-1])]


def cells_between(one: Pairs, other: Pairs) -> Pairs:
    """The cells on the straight line from one cell to another, without those two."""
    steps = np.abs(other - one).max()
    shares = np.arange(1, steps)[:, None] / steps
    return np.asarray(np.rint(one + shares * (other - one)), dtype=np.int64)
