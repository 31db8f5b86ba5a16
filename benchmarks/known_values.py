"""The gallery's values that no publication gives, by dynamic programs that use none of the library.

Name the first letters of some to run only those. All together take a few minutes.
"""

import sys
from itertools import product

import numpy as np
from measuring import example
from scipy.sparse import csr_array
from scipy.stats import norm


def listed(problem, sweeps, discount=1.0):
    """Value iteration for a stationary problem of costs: the start's last two values."""
    states, outcomes = [problem.initial_state(None)], list(dict(problem.outcomes(0)).items())
    numbers, firsts, costs, successors = {states[0]: 0}, [], [], []
    for state in states:
        firsts.append(len(costs))
        for action in problem.actions(0, state):
            costs.append(0.0)
            for outcome, chance in outcomes:
                after, cost = problem.step(0, state, action, outcome)
                if numbers.setdefault(after, len(states)) == len(states):
                    states.append(after)
                successors.append(numbers[after])
                costs[-1] += chance * cost
    chances, costs = np.tile([chance for _, chance in outcomes], len(costs)), np.array(costs)
    matrix = csr_array((chances, successors, np.arange(0, len(chances) + 1, len(outcomes))))
    matrix.resize(len(costs), len(states))
    values = np.zeros(len(states))
    for _ in range(sweeps):
        earlier, values = values, np.minimum.reduceat(costs + discount * (matrix @ values), firsts)
    return earlier[0], values[0]


def battery():
    """On 2,001 prices, each of which stands for those nearest to it."""
    prices = np.linspace(-50, 150, 2001)
    ends = np.concatenate([[-np.inf], (prices[1:] + prices[:-1]) / 2, [np.inf]])
    matrix, values = np.diff(norm.cdf(ends, 10 + 0.8 * prices[:, None], 10)), np.zeros((5, 2001))
    for _ in range(24):
        later = np.pad(values @ matrix.T, ((1, 1), (0, 0)), constant_values=-np.inf)
        values = np.max([later[1:-1], later[2:] - prices, later[:-2] + 0.9 * prices], axis=0)
    return values[0, 1000]


def lots(setups, first, markets, capacity, periods):
    """The best policy in multiples of 5, as all the data are. No optimum costs more."""
    levels, room = np.arange(17), capacity // 5
    later = np.zeros([17] * len(setups))
    for _ in range(periods):
        found = []
        for market in markets:
            best = later[None]  # By the capacity that is used so far, and then by stocks.
            for setup, demand in zip(setups, np.array(market) // 5, strict=True):
                new = np.full((room + 1, *later.shape), np.inf)
                for made, before in product(levels[: room + 1], levels):
                    short = np.clip(levels + demand - before - made, 0, None)
                    is_met = (levels + demand - before - made >= 0) & (short <= demand)
                    cost = np.where(is_met, setup * (made > 0) + 5 * levels + 60 * short, np.inf)
                    used = best[: room + 1 - made][:, is_met]
                    total = np.moveaxis(used, 1, -1) + cost[is_met]
                    own = new[made : made + len(used), ..., before]
                    np.minimum(own, total.min(axis=-1, initial=np.inf), out=own)
                best = new
            found.append(best.min(axis=0))
        later = np.mean(found, axis=0)
    return later[tuple(np.array(first) // 5)]


def four_lots():
    problem = example("many_lots").ManyLots()
    return lots(problem.setups, problem.carried["stock"], problem.markets, 140, 8)


KNOWN = {
    "battery": battery,
    "lost sales, lead 2": lambda: listed(example("lost_sales").LostSales(2), 40)[1],
    "lost sales, lead 4": lambda: listed(example("lost_sales").LostSales(4), 40)[1],
    "perishable, lead 1": lambda: listed(example("perishable").Perishable(1), 2500, 0.99)[1],
    "perishable, lead 2": lambda: listed(example("perishable").Perishable(2), 2500, 0.99)[1],
    "dual sourcing": lambda: np.diff(listed(example("dual_sourcing").DualSourcing(), 500))[0],
    "lot sizing": lambda: lots((90, 60), (20, 0), [*product((5, 20, 35), (0, 10, 30))], 80, 6),
    "four lots": four_lots,
}

if __name__ == "__main__":
    for name, value in KNOWN.items():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            print(f"{name}: {value():,.6f}", flush=True)
