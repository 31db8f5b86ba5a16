"""Time and peak memory of turning a long trip file into a city file.

    python benchmarks/trip_rows.py [--rows 10000000]

The trips are made up, in the layout of New York's 2015 files, and are written to a temporary
folder (about 2 GB for ten million). Each measurement runs in a fresh process.
"""

import argparse
import gzip
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from models.rideshare.city import City
from models.rideshare.city_command import city
from models.rideshare.trips import TripOptions

PIECE = 250_000


def write_trips(plain: Path, packed: Path, rows: int) -> None:
    import polars as pl

    rng = np.random.default_rng(0)
    with plain.open("wb") as file, gzip.open(packed, "wb", compresslevel=1) as packed_file:
        for first in range(0, rows, PIECE):
            count = min(PIECE, rows - first)
            starts = np.datetime64("2015-01-01", "ms") + 1000 * rng.integers(
                31 * 86_400, size=count
            )
            columns: dict[str, Any] = {"VendorID": rng.integers(1, 3, count)}
            for end, delay in (("pickup", 0), ("dropoff", 600_000)):
                found = rng.random(count) > 0.01
                columns[f"tpep_{end}_datetime"] = starts + delay
                columns[f"{end}_longitude"] = rng.laplace(-73.98, 0.03, count) * found
                columns[f"{end}_latitude"] = rng.laplace(40.75, 0.03, count) * found
            for name in ("trip_distance", "fare_amount", "tip_amount", "total_amount"):
                columns[name] = rng.exponential(8, count).round(2)
            text = pl.DataFrame(columns).write_csv(
                include_header=first == 0, datetime_format="%Y-%m-%d %H:%M:%S"
            )
            file.write(text.encode())
            packed_file.write(text.encode())


def make_city(source: Path, output: Path, options: TripOptions) -> str:
    report = city(source, output=output, options=options).to_dict()
    return f"{report['kept']:,} trips, {report['cells']:,} cells"


def load_city(path: Path) -> str:
    return f"{len(City.load(path).trips):,} trips"


def measured(job: Callable[..., str | None], *arguments: Any) -> str:
    began = time.perf_counter()
    outcome = job(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return f"{time.perf_counter() - began:6.1f} s {peak / 1e9:5.2f} GB peak  {outcome}"


def in_fresh_process(job: Callable[..., str | None], *arguments: Any) -> str:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, job, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    most = parser.parse_args().rows
    morning = TripOptions(from_="07:00", to="10:00")
    for rows in (most // 10, most):
        with tempfile.TemporaryDirectory() as folder:
            plain, packed, output = (Path(folder, name) for name in ("a.csv", "a.csv.gz", "a.json"))
            in_fresh_process(write_trips, plain, packed, rows)
            print(f"{rows:,} rows, {plain.stat().st_size / 1e6:,.0f} MB of CSV")
            print("  CSV, 07:00-10:00 ", in_fresh_process(make_city, plain, output, morning))
            print("  CSV              ", in_fresh_process(make_city, plain, output, TripOptions()))
            print("  gzip             ", in_fresh_process(make_city, packed, output, TripOptions()))
            print("  loading the city ", in_fresh_process(load_city, output), flush=True)


if __name__ == "__main__":
    main()
