"""The command line as its own process: imports, signals, checkpoints and a Dask cluster."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client

from relaxations import FlowOracle, certify
from tests.data import ROOT

MODEL = """
import os, pathlib, time
from relaxations import Problem

class Slow(Problem):
    horizon = 2
    def initial_state(self, rng): return "start"
    def actions(self, t, state): return ["left", "right"]
    def outcomes(self, t): return [(0, 0.5), (1, 0.5)]
    def step(self, t, state, action, outcome):
        return f"{action}{outcome}", outcome * len(action) - len(state)
    def sample(self, t, rng):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        with open("draws", "a") as draws: draws.write(".")
        return int(rng.integers(2))
"""
BOUND = ["bound", "models:Slow", "--penalty", "zero", "--policy", "random", "--seed", "1", "--json"]

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests send POSIX signals")


@pytest.fixture
def start(tmp_path):
    """Starts Python in a folder that holds a user's models.py, and ends what it started."""
    (tmp_path / "models.py").write_text(MODEL)
    with ExitStack() as cleanup:

        def popen(*arguments, quiet=False, **variables):
            output = subprocess.DEVNULL if quiet else subprocess.PIPE
            process = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=tmp_path,
                env=os.environ | variables,
                stdout=output,
                stderr=output,
                text=True,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            )
            cleanup.enter_context(process)
            cleanup.callback(process.kill)
            return process

        yield popen


def finish(process, status=0):
    out, err = process.communicate(timeout=200)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out


def wait_for(condition):
    for _ in range(2000):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("the condition never came true")


def draws(folder):
    return (folder / "draws").stat().st_size if (folder / "draws").exists() else 0


def have_ended(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, processes))


def test_help_and_import_load_no_solver_compiler_or_plotting(start):
    code = (
        "import sys, pdmcts.cli.main as m; m.main(['--help']); m.main(['plan', '--help']);"
        "print({'pyomo', 'highspy', 'numba', 'matplotlib', 'scipy', 'polars'} & set(sys.modules))"
    )
    assert finish(start("-c", code)).splitlines()[-1] == "set()"


def test_one_seed_gives_one_result_in_another_process_beside_a_users_models_py(start):
    for model in (["rideshare", "--horizon", "8"], ["models:Slow"]):
        plan = ["-m", "pdmcts", "plan", *model, "--seed", "5", "--iterations", "60", "--json"]
        first, second = (start(*plan, PYTHONHASHSEED=seed) for seed in "12")
        assert json.loads(finish(first)) == json.loads(finish(second))


def test_a_script_without_a_main_guard_can_use_workers_and_prints_nothing_unasked(start, tmp_path):
    (tmp_path / "script.py").write_text(
        MODEL + "from relaxations import FlowOracle, estimate_bound as bound\n"
        "print(bound(FlowOracle(Slow()), 9, 0, workers=2) == bound(FlowOracle(Slow()), 9, 0))\n"
    )
    assert start("script.py").communicate(timeout=200) == ("True\n", "")


@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_prints_the_first_scenarios_and_leaves_no_process(start, tmp_path, workers):
    flags = ["--paths", "100000", "--workers", workers, "--checkpoint", "run.json"]
    process = start("-m", "pdmcts", *BOUND, *flags, PAUSE="0.005")
    wait_for((tmp_path / "run.json").exists)
    children = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    partial = json.loads(finish(process, 130))
    wait_for(lambda: have_ended(children))
    whole = json.loads(
        finish(start("-m", "pdmcts", *BOUND, "--paths", str(partial["gap"]["paths"])))
    )
    assert partial["partial"]
    assert partial["bound"]["samples"] == whole["bound"]["samples"]


def test_a_checkpoint_survives_kill_9_and_so_no_worker_does(start, tmp_path):
    command = ["-m", "pdmcts", *BOUND, "--paths", "1000"]
    process = start(*command, "--checkpoint", "run.json", "--workers", "2", PAUSE="0.01")
    wait_for((tmp_path / "run.json").exists)
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    wait_for(lambda: have_ended(children))
    assert 0 < len(json.loads((tmp_path / "run.json").read_text())["rows"]) < 1000
    assert finish(start(*command, "--checkpoint", "run.json")) == finish(start(*command))
    finish(start(*command, "--checkpoint", "run.json", "--seed", "2"), 2)


def test_dask_gives_the_same_samples_though_a_worker_is_killed_in_mid_run(start, tmp_path):
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    local += ["--scheduler-file", "scheduler.json"]
    start("-m", "distributed.cli.dask_scheduler", "--port", "0", *local, quiet=True)
    worker = ["-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", *local]
    workers = [start(*worker, quiet=True, PAUSE="0.01") for _ in range(2)]
    with Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=100) as client:
        client.wait_for_workers(2, timeout=100)
        command = ["-m", "pdmcts", *BOUND, "--paths", "200"]
        process = start(*command, "--scheduler", client.scheduler.address)
        wait_for(lambda: draws(tmp_path) > 60)
        workers[0].kill()
        assert draws(tmp_path) < 400
        assert finish(process) == finish(start(*command))

        namespace = {"__name__": "notebook"}
        exec(MODEL.replace('"draws"', "os.devnull"), namespace)
        run = (FlowOracle(namespace["Slow"]()), lambda *_: "left", 20, 0)
        assert certify(*run, executor=client) == certify(*run)


def test_compiled_code_runs_where_no_cache_can_be_written(start, tmp_path):
    # A file where each cache folder would be stops even the superuser.
    for package in ("relaxations", "pdmcts"):
        shutil.copytree(
            ROOT / package, tmp_path / "site" / package, ignore=lambda *_: ["__pycache__"]
        )
    (tmp_path / "site/relaxations/networks/__pycache__").touch()
    (tmp_path / "blocked").touch()
    variables = {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": ""}
    command = ["-m", "pdmcts", *BOUND, "--paths", "3", "--oracle", "sweep"]
    uncached = finish(start(*command, XDG_CACHE_HOME=str(tmp_path / "blocked"), **variables))
    assert uncached == finish(start(*command, XDG_CACHE_HOME=str(tmp_path / "cache"), **variables))
    assert sys.platform != "linux" or list((tmp_path / "cache").rglob("*.nbi"))
