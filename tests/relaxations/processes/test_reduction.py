"""A process as a chain of a few nodes."""

from types import SimpleNamespace

import numpy as np
import pytest

from relaxations import Endless, Process
from relaxations.processes.process import own
from relaxations.processes.reduction import NODES, reduced


class Seasonal(Process):
    """A deviation keeps 0.8 of itself, around a mean that alternates."""

    def start(self):
        return 2.0

    def draw(self, t, memory, rng):
        return 10 * (t % 2) + 0.8 * memory + rng.standard_normal()

    def update(self, t, memory, seen):
        return seen - 10 * (t % 2)


class Spells(Process):
    """The memory is how long a wet spell has lasted. One of two periods is likely to end."""

    def __init__(self, shown):
        self.shown = shown

    def start(self):
        return 0

    def draw(self, t, memory, rng):
        return self.shown[int(rng.random() < (0.5, 0.9, 0.1)[memory])]

    def update(self, t, memory, seen):
        return 0 if seen == self.shown[0] else min(memory + 1, 2)


class Counts(Process):
    """It knows two periods, and cannot be asked about a third."""

    def start(self):
        return 30

    def draw(self, t, memory, rng):
        return {"calls": int(rng.poisson((15, 15)[t] + memory / 2)), "shift": "day"}

    def update(self, t, memory, seen):
        return seen["calls"]


def lattice(process, horizon):
    return reduced(own(process), SimpleNamespace(horizon=horizon)).lattice


def moments(chain, periods, number=float):
    """Each period's mean, spread, and covariance with the one before."""
    present, found = {None: (1.0, 0.0)}, []
    for t in range(periods):
        edges = [
            (node, p * chance, before, number(seen))
            for memory, (p, before) in present.items()
            for seen, node, chance in chain[t % len(chain)][memory]
        ]
        nodes, chances, before, now = map(np.array, zip(*edges, strict=True))
        mean = chances @ now
        found.append(
            (mean, np.sqrt(chances @ (now - mean) ** 2), chances @ (before * (now - mean)))
        )
        present = {n: (chances[nodes == n].sum(), now[nodes == n][0]) for n in set(nodes.tolist())}
    return np.array(found).T


def test_a_finite_horizon_keeps_each_periods_mean_spread_and_persistence():
    chain, t = lattice(Seasonal(), 4), np.arange(4)
    means, spreads, covariances = moments(chain, 4)
    variances = (1 - 0.64 ** (t + 1)) / 0.36
    assert means == pytest.approx(10 * (t % 2) + 2 * 0.8 ** (t + 1), abs=0.02)
    assert spreads == pytest.approx(np.sqrt(variances), rel=0.03)
    assert covariances[1:] == pytest.approx(0.8 * variances[:-1], rel=0.06)
    assert [len(period) for period in chain] == [1, NODES, NODES, NODES]


def test_a_cycle_keeps_its_long_run_and_its_start_and_is_the_same_each_time():
    chain = lattice(Seasonal(), Endless(0.9, cycle=2))
    means, spreads, covariances = moments(chain, 40)
    assert means[0] == pytest.approx(1.6, abs=0.1)
    assert means[-2:] == pytest.approx([0, 10], abs=0.05)
    assert spreads[-2:] == pytest.approx([1 / 0.6] * 2, rel=0.05)
    assert covariances[-2:] / spreads[-1] / spreads[-2] == pytest.approx([0.8, 0.8], abs=0.03)
    assert lattice(Seasonal(), Endless(0.9, cycle=2)) == chain


def test_whole_numbers_stay_whole_beside_a_text():
    chain = lattice(Counts(), 2)
    seens = [seen for period in chain for onward in period.values() for seen, _, _ in onward]
    assert all(type(seen["calls"]) is int and seen["shift"] == "day" for seen in seens)
    means, spreads, _ = moments(chain, 2, lambda seen: seen["calls"])
    assert means == pytest.approx([30, 30], abs=0.3)
    assert spreads == pytest.approx(np.sqrt([30, 30 + 30 / 4]), rel=0.04)


@pytest.mark.parametrize("shown", [("dry", "wet"), (0, 1)])
def test_equal_values_with_other_outlooks_get_other_nodes(shown):
    last = lattice(Spells(shown), 4)[2]
    wet = [sum(p for seen, _, p in onward if seen == shown[1]) for onward in last.values()]
    assert min(wet) == pytest.approx(0.1, abs=0.03)
    assert max(wet) == pytest.approx(0.9, abs=0.03)
