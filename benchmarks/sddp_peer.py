"""Our SDDP beside cobre's (Rust, on HiGHS): the time to reach the same lower bounds on Brazil.

Name the part `same`, or seeds for the race, to run only those. Times are CPU seconds on one thread.
They include building the linear programs, but not writing cobre's case.
"""

import json
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from brazil import DISCOUNT, NODES, REGIONS, SPILL_COST, Brazil
from measuring import public, rounded, show

from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.course import Course
from relaxations.forms.stages.cutting.passes import Passes
from relaxations.runtime.budget import UNLIMITED

try:
    import cobre
except ModuleNotFoundError:
    print("Skipped: this needs `pip install cobre-python`, on Python 3.12 or later.")
    sys.exit()

TARGETS, SECONDS = (16.0e6, 16.5e6, 16.7e6), 90
# Three months from these inflows, and the optimum of their extensive form in msppy.
FIRST_INFLOWS, OPTIMUM = (39717.5640, 6632.5141, 15897.1830, 2525.2938), 782_309

# One of our units of energy is 1 MW, or 1 m³/s, through a month of 30 days. cobre charges by the
# hour, so its costs are HOURS times ours, and it stores hm³.
START, DAYS = date(2000, 1, 1), 30
HOURS = 24 * DAYS
HM3 = HOURS * 3600 / 1e6
# The price of cobre's own slack variables: above the dearest deficit, so that none is used.
SLACK_COST = 10_000
SLACKS = (
    "storage_violation_below filling_target_violation turbined_violation_below diversion "
    "outflow_violation_below outflow_violation_above generation_violation_below "
    "evaporation_violation water_withdrawal_violation"
)
# No other setting that we tried was faster. Selecting cuts every few passes stalls the bound.
TRAINING = {
    "selection": {"method": "sampled", "forward_passes": 1},
    "cut_selection": {"selection": {"method": "lml1", "check_frequency": 100}},
    "stopping_rules": [{"type": "iteration_limit", "limit": 5000}],
}


def entities(rows):
    common = {"operational_start_date": str(START)}
    return [{"id": n, "name": str(n)} | common | row for n, row in enumerate(rows)]


def frame(rows, **types):
    return pl.DataFrame(rows, types, orient="row")


def hydro_files(problem):
    def plant(i):
        limits = {"min_turbined_m3s": 0, "max_turbined_m3s": problem.turbines[i]}
        limits |= {"min_generation_mw": 0, "max_generation_mw": problem.turbines[i]}
        return {
            "reservoir": {"min_storage_hm3": 0, "max_storage_hm3": HM3 * problem.room[i]},
            "outflow": {"min_outflow_m3s": 0},
            "generation": model | limits,
            "unit_groups": [{"id": 0, "name": "all", "bus_id": i} | limits],
        }

    model = {"model": "constant_productivity"}
    always = [model | {"start_stage_id": 0, "productivity_mw_per_m3s": 1}]
    models = [
        {"hydro_id": i, "selection_mode": "stage_ranges", "stage_ranges": always} for i in REGIONS
    ]
    stored = [{"hydro_id": i, "value_hm3": HM3 * problem.carried["stored"][i]} for i in REGIONS]
    return {
        "system/hydros.json": {"hydros": entities(map(plant, REGIONS))},
        "system/hydro_production_models.json": {"production_models": models},
        "initial_conditions.json": {"storage": stored, "filling_storage": []},
    }


def grid_files(problem):
    """cobre's tiers of deficit cannot follow demand, so all but the last are thermal plants.

    Its last has no limit. That changes nothing, since ours together cover all the demand.
    """
    tiers = [(i, cost, depth) for i in REGIONS for cost, depth in problem.tiers[:-1]]
    plants = [(i, 0, depth * problem.demand[:, i].max(), cost) for i, cost, depth in tiers]
    plants += [(i, *plant) for i in REGIONS for plant in problem.plants[i]]
    thermals = [
        {"bus_id": i, "cost_per_mwh": cost, "generation": {"min_mw": least, "max_mw": most}}
        for i, least, most, cost in plants
    ]
    lines = [
        {"source_bus_id": i, "target_bus_id": j, "exchange_cost": problem.line_costs[i, j]}
        | {"capacity": {"direct_mw": problem.lines[i, j], "reverse_mw": problem.lines[j, i]}}
        for i in NODES
        for j in NODES[i + 1 :]
        if problem.lines[i, j] or problem.lines[j, i]
    ]
    months = [(t, problem.demand[t % 12]) for t in range(problem.horizon)]
    depths = [(n, t, depth * row[i]) for n, (i, _, depth) in enumerate(tiers) for t, row in months]
    loads = [(i, t, row[i] if i in REGIONS else 0, 0) for i in NODES for t, row in months]
    last_tier = {"depth_mw": None, "cost": problem.tiers[-1, 0]}
    return {
        "system/buses.json": {"buses": entities({} for _ in NODES)},
        "system/lines.json": {"lines": entities(lines)},
        "system/thermals.json": {"thermals": entities(thermals)},
        "constraints/thermal_bounds.parquet": frame(
            depths, thermal_id=pl.Int32, stage_id=pl.Int32, max_generation_mw=float
        ),
        "scenarios/load_seasonal_stats.parquet": frame(
            loads, bus_id=pl.Int32, stage_id=pl.Int32, mean_mw=float, std_mw=float
        ),
        "penalties.json": {
            "bus": {"deficit_segments": [last_tier], "excess_cost": SLACK_COST},
            "line": {"exchange_cost": SLACK_COST},
            "hydro": {f"{name}_cost": SLACK_COST for name in SLACKS.split()}
            | {"spillage_cost": SPILL_COST, "turbined_cost": 0},
            "non_controllable_source": {"curtailment_cost": SLACK_COST},
        },
    }


def stage_files(problem):
    """With a mean of 0 and a deviation of 1, the noise of an opening is the inflow itself."""
    months = range(problem.horizon)
    stages = [
        {"id": t, "blocks": [{"id": 0, "name": "month", "hours": HOURS}]}
        | {"start_date": str(START + timedelta(DAYS * t)), "num_openings": len(problem.noise(t))}
        | {"end_date": str(START + timedelta(DAYS * (t + 1)))}
        for t in months
    ]
    graph = {"type": "finite_horizon", "annual_discount_rate": DISCOUNT ** (-365.25 / DAYS) - 1}
    moments = [(i, t, 0, 1) for i in REGIONS for t in months]
    rows = [
        (t, k, i, inflows[i])
        for t in months
        for k, (inflows, _) in enumerate(problem.noise(t))
        for i in REGIONS
    ]
    return {
        "stages.json": {"policy_graph": graph, "stages": stages},
        "scenarios/inflow_seasonal_stats.parquet": frame(
            moments, hydro_id=pl.Int32, stage_id=pl.Int32, mean_m3s=float, std_m3s=float
        ),
        "scenarios/noise_openings.parquet": frame(
            rows, stage_id=pl.Int32, opening_index=pl.UInt32, entity_index=pl.UInt32, value=float
        ),
    }


def write_case(folder, problem, seed):
    source = {"seed": seed, "openings": {"source": "file"}}
    files = hydro_files(problem) | grid_files(problem) | stage_files(problem)
    files["config.json"] = {
        "modeling": {"inflow_non_negativity": {"method": "none"}},
        "training": TRAINING | {"tree_seed": seed, "scenario_source": source},
    }
    for name, content in files.items():
        (path := folder / name).parent.mkdir(exist_ok=True)
        if isinstance(content, pl.DataFrame):
            content.write_parquet(path)
        else:
            path.write_text(json.dumps(content))


def theirs(problem, seed, is_done):
    """The seconds so far and the bound, after each pass until `is_done` says so of that list."""
    trace = []

    def note(event):
        if not (trace and is_done(trace)):  # It stops some passes after it is asked to.
            trace.append((time.process_time() - began, event["lower_bound"] / HOURS))
        return is_done(trace)

    with tempfile.TemporaryDirectory() as folder:
        write_case(Path(folder), problem, seed)
        began = time.process_time()
        cobre.Study(folder, threads=1).train(note)
    return trace


def ours(problem, seed, is_done):
    trace, began = [], time.process_time()
    to_go = CostToGo(problem, 1, seed)
    passes = Passes(to_go, Course(np.random.default_rng(seed)), UNLIMITED)
    while not (trace and is_done(trace)):
        passes.run()
        trace.append((time.process_time() - began, to_go.bound))
    return trace


CODES = {"pdmcts": ours, f"cobre {cobre.__version__}": theirs}


def same(count=400):
    """The driest year runs short, so it tries the tiers of deficit and every month's demand."""
    short, dry = Brazil(public("hydro"), 3, FIRST_INFLOWS), Brazil(public("hydro"))
    dry.years = dry.years[[dry.years.sum(axis=(1, 2)).argmin()]]
    cases = {f"3 months, whose optimum is {OPTIMUM:,}": short, "12 months, the driest year": dry}
    rows = [{"model": title} for title in cases]
    for row, problem in zip(rows, cases.values(), strict=True):
        for name, train in CODES.items():
            row[name] = f"{train(problem, 1, lambda trace: len(trace) >= count)[-1][1]:,.1f}"
    show(f"The same model: lower bounds after {count} passes", rows)


def race(seed):
    def is_done(trace):
        return trace[-1][0] >= SECONDS or trace[-1][1] >= TARGETS[-1]

    rows = [{"lower bound": f"{target:,.0f}"} for target in TARGETS]
    for name, train in CODES.items():
        trace = train(Brazil(public("hydro")), seed, is_done)
        for row, target in zip(rows, TARGETS, strict=True):
            n = next((n for n, (_, bound) in enumerate(trace, 1) if bound >= target), len(trace))
            seconds, bound = trace[n - 1]
            row[name] = f"{rounded(seconds)} s, {n} passes"
            row[name] += f", only {bound:,.0f}" if bound < target else ""
    show(f"Brazil, 12 months, seed {seed}, at most {SECONDS} s", rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["same", "1", "2", "3"]:
        if part == "same":
            same()
        else:
            race(int(part))
