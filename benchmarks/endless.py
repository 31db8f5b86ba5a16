"""Endless problems: listed ones beside QuantEcon and mdpsolver, and others beside finite versions.

It gives the figures of docs/horizons.md. Name some sections to run only those: listed, battery,
machines and brazil.
"""

import sys
from functools import partial
from itertools import pairwise

import numpy as np
from brazil import DISCOUNT, Brazil
from measuring import cpu, example, mean, public, ratio, rounded, show, timed

from relaxations import Endless, fit
from relaxations.runtime.budget import UNLIMITED
from relaxations.tables.policy_iteration import optimum, process_of
from relaxations.tables.reach import room_for, whole_table

SEED, PATHS, REPEATS = 1, 200, 7
KNOWN = 1576.9120
TOLERANCE = 1e-3  # Of values above 1,000: the loosest power of ten that promises six digits.


def table_of(problem):
    return whole_table(problem, room_for(problem, UNLIMITED))


def listed():
    plain, batch = example("perishable").Perishable(2), example("perishable").BatchPerishable(2)
    table = table_of(batch)
    times = np.array([[cpu(table_of, one)[0] for one in (plain, batch)] for _ in range(3)]).T
    show(
        f"Listing {len(table.states):,} states and {len(table.arrays.successor):,} steps",
        [
            {"with": name, "CPU seconds": mean(seconds), "times faster": ratio(times[0], seconds)}
            for name, seconds in zip(("step", "step_batch"), times, strict=True)
        ],
    )
    solving(table)


def solving(table):
    """By the clock, since mdpsolver may use several threads."""
    process = process_of(table)
    matrix = process.matrix.copy()
    matrix.sum_duplicates()
    truth = fixed_point(process, matrix)
    assert round(-truth[0], 4) == KNOWN

    def ours():
        seconds, found = timed(optimum, table, UNLIMITED)
        return seconds, found.scores

    def fastest(methods):
        trials = {name: trial(solve) for name, solve in methods.items()}
        right = (name for name, (_, scores) in trials.items() if error_of(scores) < 5e-7)
        name = min(right, key=lambda name: trials[name][0])
        return {name: methods[name]}

    def error_of(scores):
        return np.abs(scores / truth - 1).max()

    solvers = {}
    for methods in {"ours": ours}, quantecon(process, matrix), mdpsolver(process, matrix):
        next(iter(methods.values()))()  # Compiles.
        solvers |= fastest(methods)
    runs = [[solve() for solve in solvers.values()] for _ in range(REPEATS)]
    times = np.array([[seconds for seconds, _ in run] for run in runs]).T
    rows = [
        {
            "solver": name,
            "milliseconds": mean(seconds, 1000),
            "times ours": ratio(seconds, times[0]),
            "largest relative error": f"{error_of(scores):.1e}",
        }
        for name, seconds, (_, scores) in zip(solvers, times, runs[0], strict=True)
    ]
    show("Solving once the steps are known, by each package's fastest method", rows)


def trial(solve):
    """The quickest of as many runs as fit in a second."""
    runs = [solve()]
    while sum(seconds for seconds, _ in runs) < 1:
        runs.append(solve())
    return min(runs, key=lambda run: run[0])


def fixed_point(process, matrix):
    """Plain value iteration, until what is left is below rounding."""
    scores = np.zeros(matrix.shape[1])
    for _ in range(round(36 / (1 - process.discount))):
        q_values = process.score + process.discount * (matrix @ scores)
        scores = np.maximum.reduceat(q_values, process.first_pair[:-1])
    return scores


def quantecon(process, matrix):
    from quantecon.markov import DiscreteDP
    from scipy.sparse import csr_matrix

    states = np.repeat(np.arange(matrix.shape[1]), np.diff(process.first_pair))
    actions = np.arange(len(states)) - process.first_pair[states]
    model = DiscreteDP(process.score, csr_matrix(matrix), process.discount, states, actions)

    def solve(method, **options):
        seconds, found = timed(model.solve, method, epsilon=TOLERANCE, max_iter=10_000, **options)
        return seconds, found.v

    methods = {f"QuantEcon, {name}": partial(solve, name) for name in ("pi", "vi")}
    return methods | {f"QuantEcon, mpi, k={k}": partial(solve, "mpi", k=k) for k in (20, 50, 100)}


def mdpsolver(process, matrix):
    from mdpsolver import model

    def by_state(pairs):
        return [pairs[first:last] for first, last in pairwise(process.first_pair)]

    chances, columns = (
        by_state([row.tolist() for row in np.split(entries, matrix.indptr[1:-1])])
        for entries in (matrix.data, matrix.indices)
    )
    rewards = by_state(process.score.tolist())

    def solve(**options):
        fresh = model()  # One that has been solved starts from its solution.
        fresh.mdp(process.discount, rewards, tranMatProbs=chances, tranMatColumns=columns)
        seconds, _ = timed(fresh.solve, tolerance=TOLERANCE, makeFinalCheck=False, **options)
        return seconds, np.array(fresh.getValueVector())

    # Its value iteration and policy iteration take at least twice as long as the best of these.
    return {
        f"mdpsolver, mpi, {update}, parIterLim={k}": partial(solve, update=update, parIterLim=k)
        for update, k in [("gs", 100), ("gs", 300), ("standard", 100)]
    }


def certified(problem, **options):
    fitting, fitted = cpu(fit, problem, SEED, **options)
    certifying, proof = cpu(fitted.certify, PATHS)
    gap, share = proof.gap, 100 / abs(proof.bound.mean)
    return {
        "horizon": repr(problem.horizon),
        "bound": proof.bound.brief(),
        "policy": proof.policy.brief(),
        "gap": gap.brief(),
        "gap, %": "{} ({} to {})".format(
            *(rounded(share * x, 2) for x in (gap.mean, gap.low, gap.high))
        ),
        "CPU seconds to fit + certify": f"{fitting:.1f} + {certifying:.1f}",
    }


def beside_finite(module, name):
    finite, endless = (getattr(example(module), name)() for _ in range(2))
    endless.horizon = Endless(0.98)
    for problem in (finite, endless):
        fit(problem, 0, seconds=5).certify(2)  # Loads the solvers and the compiled code.
    show(name, [certified(finite), certified(endless)])


def brazil():
    problem = Brazil(public("hydro"), Endless(DISCOUNT, cycle=12))
    show("Brazil, after ten minutes of fitting", [certified(problem, seconds=600)])


SECTIONS = {
    "listed": listed,
    "battery": partial(beside_finite, "battery", "Battery"),
    "machines": partial(beside_finite, "machines", "Machines"),
    "brazil": brazil,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"There is no section {min(unknown)}. Choose from {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
