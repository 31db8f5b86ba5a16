"""The data, the clock and the tables that the benchmarks share."""

import importlib
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from models.rideshare import City, RideShare
from models.rideshare.command import RideShareCommand
from relaxations import Estimate
from relaxations.runtime.results import text_table

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"


def public(name):
    if not (DATA / name).exists():
        print(f"Skipped: the public data file {name} is not in ../shared/data.")
        sys.exit()
    return DATA / name


def austin(instance):
    return RideShare(City.load(public("cities/austin.json")), instance)


def roots(problem, number, seed=2024):
    """Times from 0 to 24, with the driver idle at the pickup of a random trip."""
    rng = np.random.default_rng(seed)
    return [RideShareCommand().root(problem, rng) for _ in range(number)]


def timed(work, *arguments, **keywords):
    began = time.perf_counter()
    result = work(*arguments, **keywords)
    return time.perf_counter() - began, result


def cpu(work, *arguments, **keywords):
    """As `timed`, in CPU seconds."""
    began = time.process_time()
    result = work(*arguments, **keywords)
    return time.process_time() - began, result


def example(name):
    """One of the modules in examples/."""
    if (folder := str(ROOT / "examples")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)


def mean(samples, factor=1.0):
    """A mean with its 95% interval, to three digits."""
    estimate = Estimate.of(factor * np.asarray(samples, dtype=float))
    return f"{rounded(estimate.mean, 3)} ± {rounded(estimate.high - estimate.mean, 2)}"


def rounded(number, digits=3):
    return f"{float(f'{number:.{digits}g}'):,.10g}"


def ratio(above, below):
    """The geometric mean of paired ratios, with its 95% interval."""
    logs = Estimate.of(np.log(np.divide(above, below)))
    return "{} ({} to {})".format(*(rounded(x) for x in np.exp([logs.mean, logs.low, logs.high])))


def show(title, rows):
    print(f"\n{title}\n{text_table(rows)}", flush=True)


def in_fresh_process(work, *arguments):
    """The result of some work, and the peak memory of the process that did it, in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work, *arguments):
    result = work(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (2**20 if sys.platform == "darwin" else 2**10)
