"""Whether a warm `fit(problem, seconds=s)` ends within `1.2 s + 1` seconds, in every form.

It prints the table of docs/performance.md, and fails on a miss. Name the first letters of some
problems to run only those. Times are by the clock, since a deadline is.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pyomo.environ as pyo
from measuring import example, timed
from scipy.stats import binom

from models.airline import Airline
from models.fleet import Fleet
from models.inventory import Inventory
from models.rideshare import City, RideShare
from relaxations import Problem, StageProblem, TooLargeError, TransitionProblem, fit

SEED, SECONDS = 1, (1, 3)


class BloodBank(Problem):
    """Units keep for five days, and the oldest go first. Four ages of 0 to 10 are 14,641 states."""

    horizon, sense, stationary = 20, "min", True
    NEEDS = dict(enumerate(binom(24, 0.2).pmf(range(25)).tolist()))

    def initial_state(self, rng):
        return 0, 0, 0, 0

    def actions(self, t, shelf):
        return range(11)

    def sample(self, t, rng):
        return int(rng.binomial(24, 0.2))

    def outcomes(self, t):
        return self.NEEDS

    def step(self, t, shelf, fresh, need):
        kept = []
        for units in (*shelf, fresh):
            used = min(units, need)
            kept.append(units - used)
            need -= used
        expired, *rest = kept
        return tuple(rest), 2 * fresh + 20 * need + 6 * expired + 0.5 * sum(rest)


class TwoQueues(TransitionProblem):
    """One server chooses between two queues, both of which start half full."""

    horizon, sense, stationary, ROOM = 200, "min", True, 300

    def initial_state(self, rng):
        return self.ROOM // 2, self.ROOM // 2

    def actions(self, t, queues):
        return 0, 1

    def transitions(self, t, queues, served):
        def moved(queue, by):
            return tuple(
                min(max(length + by * (n == queue), 0), self.ROOM)
                for n, length in enumerate(queues)
            )

        moves = (0.2, moved(0, 1)), (0.25, moved(1, 1)), (0.55, moved(served, -1))
        return [(chance, after, queues[0] + 1.5 * queues[1]) for chance, after in moves]


class Tank(StageProblem):
    """A pump fills a tank at a tariff that changes by the hour."""

    sense, carried = "min", {"water": 10}

    def __init__(self, horizon):
        self.horizon = horizon

    def noise(self, t):
        return [(2, 0.3), (4, 0.5), (7, 0.2)]

    def stage(self, model, t, before, seen):
        model.water, model.pumped = pyo.Var(bounds=(0, 30)), pyo.Var(bounds=(0, 8))
        model.flow = pyo.Constraint(expr=model.water == before["water"] + model.pumped - seen)
        model.cost = pyo.Objective(expr=(3 + np.cos(t * np.pi / 12)) * model.pumped)


class Warehouses(StageProblem):
    """Sites are opened at a cost, and serve towns whose demand rises and falls together."""

    horizon, sense = 6, "min"

    def __init__(self, sites, towns):
        rng = np.random.default_rng(0)
        self.haulage, self.demand = rng.uniform(1, 9, (sites, towns)), rng.uniform(5, 15, towns)
        self.rent, self.room = rng.uniform(60, 120, sites), 30 * towns / sites
        self.carried = {"open": [0] * sites}

    def noise(self, t):
        return [(0.7, 0.25), (1.0, 0.5), (1.4, 0.25)]

    def stage(self, model, t, before, seen):
        sites, towns = map(range, self.haulage.shape)
        model.open, model.opened = (pyo.Var(sites, domain=pyo.Binary) for _ in range(2))
        model.sent = pyo.Var(sites, towns, bounds=(0, None))
        model.rows = pyo.ConstraintList()
        for site in sites:
            model.rows.add(model.opened[site] >= model.open[site] - before["open"][site])
            model.rows.add(sum(model.sent[site, n] for n in towns) <= self.room * model.open[site])
        for town in towns:
            model.rows.add(sum(model.sent[n, town] for n in sites) == seen * self.demand[town])
        fixed = sum(self.rent[n] * (model.open[n] + 3 * model.opened[n]) for n in sites)
        hauled = sum(self.haulage[pair] * sent for pair, sent in model.sent.items())
        model.cost = pyo.Objective(expr=fixed + hauled)


def written(module, name, *arguments, **changes):
    def make():
        problem = getattr(example(module), name)(*arguments)
        vars(problem).update(changes)
        return problem

    return make


SMALL = {
    "Listed: the shop": written("shop", "Shop"),
    "Transitions: FrozenLake": written("frozen_lake", "FrozenLake"),
    "Learned: the battery": written("battery", "Battery"),
    "Coupled: 40 machines": written("machines", "Machines"),
    "Stages: the reservoir": written("reservoir", "Reservoir"),
    "Stages: unit commitment": written("unit_commitment", "UnitCommitment"),
    "Ride-share": RideShare,
    "Fleet": Fleet,
    "Airline": Airline,
    "Inventory": Inventory,
}
HUGE = {
    "Listed: 14,641 states, 20 periods": BloodBank,
    "Transitions: 90,601 states, 200 periods": TwoQueues,
    "Learned: a max-call on 5 assets": written("max_call", "MaxCall", 5),
    "Learned: the battery over 8,760 hours": written("battery", "Battery", horizon=8760),
    "Coupled: 2,000 machines": written("machines", "Machines", 2000, 200),
    "Coupled: 20,000 machines": written("machines", "Machines", 20_000, 2000),
    "Stages: 5,000 periods": partial(Tank, 5000),
    "Stages: a MILP of 4,080 variables": partial(Warehouses, 40, 100),
    "Stages: a MILP of 50,200 variables": partial(Warehouses, 100, 500),
    "Ride-share: 10,000 cells": lambda: RideShare(City.made_up(0, 10_000, 6000), "D15"),
    "Fleet: 200 drivers, 2,000 cells": lambda: Fleet(City.made_up(0, 2000, 20_000), 200, "D15"),
    "Inventory: 100 items, 50 periods": partial(Inventory, 100, 50),
}


def fit_or_refusal(problem, seconds):
    try:
        return fit(problem, SEED, seconds=seconds)
    except TooLargeError:
        return None


def outcome(problem, fitted):
    """A fit is usable if its policy gives a first action that is on offer."""
    if fitted is None:
        return "refused"
    rng = np.random.default_rng(SEED)
    start = problem.initial_state(rng)
    assert fitted.policy(0, start, rng) in problem.actions(0, start)
    is_short = fitted.shortfall or getattr(fitted.values, "shortfalls", ())
    return "cut short" if is_short else "fitted"


def cell(make, seconds):
    problem = make()
    took, fitted = timed(fit_or_refusal, problem, seconds)
    is_late = took > 1.2 * seconds + 1
    return f"{took:.2f}, {outcome(problem, fitted)}{', LATE' * is_late}"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* is far from those that the fit met")
    # A coupled problem of many parts has kernels of its own.
    for make in (*SMALL.values(), HUGE["Coupled: 2,000 machines"]):
        for _ in range(2):  # The first may spend all its time on compiling.
            fit_or_refusal(make(), 1)
    heads = [f"`seconds={seconds}`" for seconds in SECONDS]
    print("| Problem |", " | ".join(heads), "|\n" + "|---" * (1 + len(heads)) + "|")
    late = 0
    for name, make in (SMALL | HUGE).items():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            cells = [cell(make, seconds) for seconds in SECONDS]
            late += sum(text.endswith("LATE") for text in cells)
            print("|", " | ".join([name, *cells]), "|", flush=True)
    sys.exit(f"{late} of the fits ended late." if late else 0)
