"""Noise with a past: certificates, and back-tests on public histories.

It gives the figures of docs/processes.md and docs/backtests.md. Name some sections to run only
those: belgium, certificate, lattice, brazil and bikes.
"""

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from brazil import REGIONS, Brazil, table
from measuring import cpu, example, in_fresh_process, mean, public, rounded, show

from relaxations import (
    Endless,
    MarkovChain,
    StageProblem,
    backtest,
    certify,
    fit,
    fit_process,
)
from relaxations.inner import as_history

SEED, YEAR, WEEK = 1, 8760, 168
HOURS = Endless(0.999, cycle=24)
Battery = example("price_battery").Battery


def belgian_years():
    prices = 1000 * as_history(public("series/belgium_prices.csv")).values[:, 0]
    return {
        2022: (prices[:YEAR], prices[YEAR : YEAR + 52 * WEEK]),
        2023: (prices[YEAR : 2 * YEAR], prices[2 * YEAR : 2 * YEAR + 30 * WEEK]),
    }


def rolling(past):
    """The usual rule: plan 47 hours ahead in whole MWh, on each hour's mean and an AR(1)."""
    means, hours = past.reshape(-1, 24).mean(axis=0), np.arange(48)
    apart = past - np.resize(means, len(past))
    share = apart[1:] @ apart[:-1] / (apart[:-1] @ apart[:-1])

    def rule(t, state, rng):
        later, padded = np.zeros(5), np.full(7, -np.inf)
        forecast = means[(t + hours) % 24] + (state.seen - means[t % 24]) * share**hours
        for price in forecast[::-1]:
            padded[1:-1] = 0.999 * later
            choices = np.array(
                [padded[1:-1], padded[2:] - price / 0.95, padded[:-2] + 0.95 * price - 2]
            )
            later = choices.max(axis=0)
        choice = choices[:, round(state.before["level"])].argmax()
        return {"stored": int(choice == 1), "drawn": int(choice == 2)}

    return rule


def unaware(problem):
    """The policy that is fitted for another statement of the noise, without memory."""
    policy = fit(problem, SEED).policy
    return lambda t, state, rng: policy(t, problem.state(dict(state.before), state.seen))


def totals(result, first="fitted"):
    return [
        {"policy": name, "total": rounded(total, 5)}
        | {f"{first} less it": "" if name == first else result.difference(first, name).brief()}
        for name, total in result.totals.items()
    ]


def belgium():
    for year, (past, later) in belgian_years().items():
        began = time.process_time()
        battery, times = Battery(HOURS, fit_process(past, cycle=24)), []
        policy = fit(battery, SEED).policy

        def timed(t, state, rng, policy=policy, times=times):
            began = time.perf_counter()
            action = policy(t, state, rng)
            times.append(time.perf_counter() - began)
            return action

        backtest(battery, {"fitted": timed}, later, SEED)
        seconds = time.process_time() - began
        independent = Battery(
            HOURS, lambda t, past=past: [(p, 1 / 365) for p in past[t % 24 :: 24]]
        )
        others = {"rolling AR(1)": rolling(past), "independent hours": unaware(independent)}
        result = backtest(battery, {"fitted": policy, **others}, later, SEED)
        show(
            f"Fitted on {year}: {seconds:.0f} CPU s with the back-test, and {mean(times, 1e3)}"
            f" ms a decision (99% within {1e3 * np.quantile(times, 0.99):.1f})",
            totals(result),
        )


def gap_of(proof):
    low, middle, high = (
        100 * x / abs(proof.bound.mean) for x in (proof.gap.low, proof.gap.mean, proof.gap.high)
    )
    return f"{middle:.2f}% ({low:.2f} to {high:.2f})"


def certificate():
    rows = []
    for year, (past, _) in belgian_years().items():
        began = time.process_time()
        fitted = fit(battery := Battery(72, fit_process(past, cycle=24)), SEED)
        proof, seconds = fitted.certify(), time.process_time() - began
        plain = certify(battery.oracle(), fitted.policy, seed=SEED)
        rows.append(
            {"fitted on": year, "bound": proof.bound.brief(), "gap": gap_of(proof)}
            | {"plain hindsight's": gap_of(plain), "CPU seconds": round(seconds)}
        )
    show("72 hours", rows)


def price_lattice(nodes):
    prices = np.linspace(20, 60, nodes)
    matrix = np.exp(-(((prices - (40 + 0.8 * (prices[:, None] - 40))) / 9) ** 2))
    return prices, matrix / matrix.sum(1, keepdims=True), np.full(nodes, 1 / nodes)


def as_file(periods, prices, matrix, first):
    """The battery in StochOptFormat, with each node's price in a subproblem of its own."""

    def affine(**terms):
        listed = [{"variable": name, "coefficient": weight} for name, weight in terms.items()]
        return {"type": "ScalarAffineFunction", "terms": listed, "constant": 0}

    def subproblem(price):
        rows = [(affine(level=1, had=-1, stored=-1, drawn=1), 0)]
        rows += [
            ({"type": "Variable", "name": n}, top)
            for n, top in (("level", 4), ("stored", 1), ("drawn", 1))
        ]
        profit = affine(drawn=0.95 * price - 2, stored=-price / 0.95)
        return {
            "state_variables": {"level": {"in": "had", "out": "level"}},
            "subproblem": {
                "version": {"major": 1, "minor": 2},
                "variables": [{"name": name} for name in ("had", "level", "stored", "drawn")],
                "objective": {"sense": "max", "function": profit},
                "constraints": [
                    {"function": row, "set": {"type": "Interval", "lower": 0, "upper": top}}
                    for row, top in rows
                ],
            },
        }

    def onward(t, chances):
        return {f"{t}_{j}": p for j, p in enumerate(chances.tolist())} if t < periods else {}

    names = {f"{t}_{i}": (t, i) for t in range(periods) for i in range(len(prices))}
    return {
        "version": {"major": 1, "minor": 0},
        "root": {"state_variables": {"level": 0}, "successors": onward(0, first)},
        "nodes": {
            n: {"subproblem": n, "successors": onward(t + 1, matrix[i])}
            for n, (t, i) in names.items()
        },
        "subproblems": {name: subproblem(prices[i]) for name, (_, i) in names.items()},
    }


def on_a_lattice(periods, nodes, source):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "battery.sof.json").write_text(
            json.dumps(as_file(periods, *price_lattice(nodes)))
        )
        began = time.process_time()
        is_file = source == "file"
        problem = (
            StageProblem.load(path)
            if is_file
            else Battery(periods, MarkovChain(*price_lattice(nodes)))
        )
    fitted, seconds = fit(problem, SEED), time.process_time() - began
    more, proof = cpu(fitted.certify)
    return {
        "cuts' bound": f"{fitted.values.bound:.6f}",
        "policy": f"{proof.policy.mean:.6f}",
        "CPU seconds to fit + certify": f"{seconds:.1f} + {more:.1f}",
    }


def lattice():
    rows = []
    for case in ((12, 40, "chain"), (24, 50, "chain"), (24, 100, "chain"), (24, 100, "file")):
        row, peak = in_fresh_process(on_a_lattice, *case)
        rows.append(
            dict(zip(("periods", "nodes", "from"), case, strict=True)) | row | {"MB": round(peak)}
        )
    show("A chain of prices", rows)


def brazil():
    folder = public("hydro")
    years = np.stack([table(folder / f"hist_{i}.csv", ";") for i in REGIONS], axis=2)
    past = years[:60][np.isfinite(years[:60]).all(axis=(1, 2))]  # 1931 to 1990, without 1983.
    problem, independent = Brazil(folder), Brazil(folder)
    problem.noise = fit_process(past.reshape(-1, 4), cycle=12)
    independent.noise = lambda t: [(tuple(year[t].tolist()), 1 / len(past)) for year in past]
    seconds, fitted = cpu(fit, problem, SEED)
    more, proof = cpu(fitted.certify)
    policies = {"fitted": fitted.policy, "independent inflows": unaware(independent)}
    show(
        f"Brazil: a bound of {proof.bound.brief()}, a gap of {gap_of(proof)}, in {seconds:.0f} + "
        f"{more:.0f} CPU seconds. The years from 1991:",
        totals(backtest(problem, policies, years[60:].reshape(-1, 4), SEED)),
    )


def bikes():
    rentals = as_history(public("series/bike_hours.csv"), "cnt").values[:, 0]
    canteen, past = example("canteen").Canteen, rentals[:YEAR]
    process, hours = fit_process(past, cycle=24), Endless(0.99, cycle=24)
    independent = canteen(hours, lambda t: [(d, 1 / 365) for d in past[t % 24 :: 24]])
    problem = canteen(hours, process)
    policies = {"fitted": fit(problem, SEED).policy, "independent hours": unaware(independent)}
    proof = fit(canteen(48, process), SEED).certify()
    show(
        f"Bike rentals: a gap of {gap_of(proof)} over 48 hours. The costs of 2012:",
        totals(backtest(problem, policies, rentals[YEAR:], SEED)),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for section in sys.argv[1:] or ("belgium", "certificate", "lattice", "brazil", "bikes"):
        globals()[section]()
