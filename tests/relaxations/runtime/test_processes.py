import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from relaxations import Scenario, SweepOracle, estimate_bound
from relaxations.runtime import processes
from relaxations.runtime.processes import borrowed, end_spare, warming
from tests.data import ROOT
from tests.problems import Stock, brute_hindsight


@pytest.fixture(autouse=True)
def no_spare():
    yield
    end_spare()


def worker():
    with borrowed(1) as pool:
        return pool.submit(os.getpid).result()


def ends(pid):
    for _ in range(600):
        if not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
            return True
        time.sleep(0.05)
    return False


def test_a_second_call_takes_the_same_worker_unless_its_surroundings_changed(monkeypatch):
    with warming(1, os.getpid):
        first = worker()
    assert worker() == first
    monkeypatch.setenv("PRICE", "9")
    assert worker() != first
    assert ends(first)


def test_an_idle_worker_ends_by_itself(monkeypatch):
    monkeypatch.setattr(processes, "WARM_SECONDS", 0.01)
    assert ends(worker())


def test_a_worker_that_died_while_idle_is_replaced():
    psutil.Process(first := worker()).kill()
    assert ends(first)
    while not processes._spare.pool._flags.broken:
        time.sleep(0.05)
    assert worker() != first


def test_no_worker_outlives_the_program():
    code = "from tests.relaxations.runtime.test_processes import worker; print(worker())"
    assert ends(int(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)))


def test_the_scenarios_of_a_killed_worker_are_done_again(tmp_path):
    parent, mark = os.getpid(), tmp_path / "killed"

    class Fatal(SweepOracle):
        def solve(self, t, state, scenario):
            if scenario.index == 17 and os.getpid() != parent and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return super().solve(t, state, scenario)

    samples = estimate_bound(Fatal(Stock()), 40, 1, workers=2).samples
    assert mark.exists()
    truths = [brute_hindsight(Stock(), 0, 0, Scenario.draw(Stock(), 1, n)) for n in range(40)]
    assert samples.tolist() == truths
