"""What a certificate costs: beside the exact solution, and on two workers beside one."""

import numpy as np
from measuring import austin, mean, public, ratio, show, timed

from models.airline import Airline
from relaxations import (
    FlowOracle,
    GreedyPolicy,
    ValuePenalty,
    certify,
    fit,
    fit_values,
    solve_exact,
)
from relaxations.runtime.processes import end_spare

SEEDS, AIRLINE_PATHS = 6, 400


def fit_and_certify(problem, seed):
    values = fit_values(problem, seed=seed)
    oracle = FlowOracle(problem, ValuePenalty(problem, values))
    return certify(oracle, GreedyPolicy(problem, values), 200, seed)


def beside_exact():
    rows = []
    for instance in ("D5", "D10", "D15"):
        problem, runs = austin(instance), []
        for seed in range(SEEDS + 1):
            (solving, exact), (proving, proof) = (
                timed(solve_exact, problem),
                timed(fit_and_certify, problem, seed),
            )
            tuned, _ = timed(lambda: fit(problem, seed).certify(200))  # noqa: B023
            encloses = proof.policy.low <= exact.value <= proof.bound.high
            runs.append((solving, proving, tuned, 100 * proof.gap.mean / exact.value, encloses))
        solving, proving, tuned, gaps, encloses = np.array(runs[1:]).T  # The first warms up.
        rows.append(
            {
                "instance": instance,
                "gap, % of V*": mean(gaps),
                "enclose V*": f"{encloses.sum():.0f} of {SEEDS}",
                "exact, s": mean(solving),
                "fit and certify, s": mean(proving),
                "cost": ratio(proving, solving),
                "with the scale tuned": ratio(tuned, solving),
            }
        )
    show(f"Austin, 200 paths, {SEEDS} seeds; the targets are a gap of 0.25 and a cost of 3", rows)


def on_two_workers():
    problem = Airline.load(public("nrm/rm_200_4_1.0_4.0.txt"))
    fitted = fit(problem, 0)

    def afresh():
        end_spare()
        return timed(fitted.certify, AIRLINE_PATHS, workers=2)

    def after_a_fit():
        end_spare()
        return timed(fit(problem, 0, workers=2).certify, AIRLINE_PATHS, workers=2)

    ways = {
        "one process": lambda: timed(fitted.certify, AIRLINE_PATHS),
        "workers=2, still warm": lambda: timed(fitted.certify, AIRLINE_PATHS, workers=2),
        "workers=2, started by the fit": after_a_fit,
        "workers=2, new processes": afresh,
    }
    runs = [[way() for way in ways.values()] for _ in range(7)]
    assert all(proof == runs[0][0][1] for run in runs for _, proof in run)
    times = np.array([[seconds for seconds, _ in run] for run in runs[1:]]).T
    rows = [
        {"on": name, "s": mean(seconds), "times faster": ratio(times[0], seconds)}
        for name, seconds in zip(ways, times, strict=True)
    ]
    show(f"Airline 200_4_1.0_4.0, {AIRLINE_PATHS} paths; the target is 1.7", rows)


if __name__ == "__main__":
    beside_exact()
    on_two_workers()
