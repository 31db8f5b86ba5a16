"""Bounds and policies on six airline instances, beside the figures that are published for them.

The instances and those figures are from Topaloglu, Operations Research 57(3), 2009.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import NamedTuple

from measuring import DATA

from models.airline import Airline
from relaxations import (
    Estimate,
    FlowOracle,
    SolverOptions,
    estimate_bound,
    fit,
)
from relaxations.runtime.results import Row, text_table


class Published(NamedTuple):
    """`second_lagrangian` is from a public re-implementation."""

    hindsight: str
    lagrangian: int
    second_lagrangian: int
    policy: int


PUBLISHED = {
    "200_4_1.0_4.0": Published("20,904 ± 19", 20_439, 20_436, 20_018),
    "200_4_1.6_8.0": Published("30,494 ± 40", 29_413, 29_247, 28_381),
    "200_5_1.2_4.0": Published("20,778 ± 21", 20_184, 20_112, 19_818),
    "200_6_1.2_8.0": Published("33,792 ± 42", 32_566, 32_520, 31_808),
    "200_8_1.0_4.0": Published("19,321 ± 19", 18_975, 18_778, 18_217),
    "600_4_1.2_4.0": Published("29,642 ± 30", 28_668, 28_615, 28_145),
}


def interval(estimate: Estimate) -> str:
    return f"{estimate.mean:,.0f} ± {estimate.high - estimate.mean:.0f}"


def measure(name: str, options: argparse.Namespace) -> tuple[Row, Row]:
    """An instance's results, and what they cost."""
    problem, published = Airline.load(options.data / f"rm_{name}.txt"), PUBLISHED[name]
    wall, cpu = time.perf_counter(), time.process_time()
    fitted = fit(problem, options.seed, solver=SolverOptions(relax=not options.milp))
    proof = fitted.certify(options.paths)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    hindsight = estimate_bound(
        FlowOracle(problem, solver=SolverOptions(relax=False)),
        options.hindsight_paths,
        options.seed,
    )
    gap, percent = proof.gap, 100 / proof.bound.mean
    results = {
        "instance": name,
        "hindsight": interval(hindsight),
        "published hindsight": published.hindsight,
        "penalised": interval(proof.bound),
        "published Lagrangian": f"{published.lagrangian:,} / {published.second_lagrangian:,}",
        "policy": interval(proof.policy),
        "published policy": f"{published.policy:,}",
        "gap, %": f"{percent * gap.mean:.2f} ± {percent * (gap.high - gap.mean):.2f}",
    }
    costs = {"instance": name, "fit and certify, s": f"{wall:.1f}", "CPU, s": f"{cpu:.1f}"}
    return results, costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", nargs="+", choices=list(PUBLISHED), default=list(PUBLISHED))
    parser.add_argument(
        "--data", type=Path, default=DATA / "nrm", help="the folder of the rm_*.txt files"
    )
    parser.add_argument("--paths", type=int, default=100)
    parser.add_argument("--hindsight-paths", type=int, default=1000)
    parser.add_argument("--milp", action="store_true", help="certify by MILP, not by LP")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for name in options.instances:
        if not (options.data / f"rm_{name}.txt").is_file():
            sys.exit(f"rm_{name}.txt is not in {options.data}. Give its folder with --data.")

    fit(Airline(), options.seed).certify(2)  # Compiles the kernels before anything is timed.
    tables = zip(*(measure(name, options) for name in options.instances), strict=True)
    print(f"95% intervals, seed {options.seed}, one process.", *map(text_table, tables), sep="\n\n")


if __name__ == "__main__":
    main()
