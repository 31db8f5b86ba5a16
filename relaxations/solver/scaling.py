"""Powers of two that put a program's numbers where HiGHS's absolute tolerances suit them."""

import math

import numpy as np

from relaxations.compiled import Floats


def cost_scale(cost: Floats) -> float:
    """A power of two that puts typical costs where HiGHS's absolute tolerances suit them."""
    sizes = np.abs(cost)
    largest = sizes.max()
    if not largest:
        return 1.0
    sizes = sizes[sizes > 1e-13 * largest]
    typical = np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]
    return math.ldexp(1.0, min(5 - math.frexp(typical)[1], 28 - math.frexp(largest)[1], 1000))
