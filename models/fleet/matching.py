"""The best matching of requests to drivers, and its prices."""

import numpy as np

from relaxations.inner import Floats, Ints, kernel


@kernel
def match(gains: Floats) -> tuple[Ints, Floats]:
    """Each driver's request (or -1) in the best matching, and what each request adds to it.

    This is the Hungarian method by shortest augmenting paths. SciPy's cannot be called from a
    kernel, and gives no prices.
    """
    requests, drivers = gains.shape
    taken, holder = np.full(drivers, -1, np.int64), np.full(requests, -1, np.int64)
    prices, profits = np.zeros(requests), np.zeros(drivers)
    distance, via = np.empty(drivers), np.empty(drivers, np.int64)
    settled = np.empty(drivers, np.bool_)
    for new in range(requests):
        distance[:], settled[:] = np.inf, False
        # A path ends at a free driver, or at a request that is given up: at first the new one.
        request, reached, shortest, dropped, end = new, 0.0, 0.0, new, -1
        while True:
            nearest = -1
            for driver in range(drivers):
                if not settled[driver]:
                    length = reached + prices[request] + profits[driver] - gains[request, driver]
                    if length < distance[driver]:
                        distance[driver], via[driver] = length, request
                    if nearest < 0 or distance[driver] < distance[nearest]:
                        nearest = driver
            if nearest < 0 or distance[nearest] >= shortest:
                break
            if taken[nearest] < 0:
                shortest, end = distance[nearest], nearest
                break
            settled[nearest], request, reached = True, taken[nearest], distance[nearest]
            if reached + prices[request] < shortest:
                shortest, dropped = reached + prices[request], request
        prices[new] = -shortest
        for driver in range(drivers):
            if settled[driver]:
                profits[driver] += shortest - distance[driver]
                prices[taken[driver]] -= shortest - distance[driver]
        if end < 0:
            end, holder[dropped] = holder[dropped], -1
        while end >= 0:
            request = via[end]
            taken[end] = request
            end, holder[request] = holder[request], end
    return taken, prices
