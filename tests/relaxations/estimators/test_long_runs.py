"""Workers, Ctrl-C and checkpoints."""

import errno
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from types import SimpleNamespace

import pytest

from relaxations import (
    FlowOracle,
    InputError,
    Interrupted,
    ModelError,
    PdmctsError,
    SweepOracle,
    Until,
    certify,
    estimate_bound,
    evaluate_policy,
)
from relaxations.estimators.checkpoint import Checkpoint
from relaxations.runtime import snapshots
from relaxations.runtime.workers import in_order, meanwhile
from tests.problems import Coin, Stock


def at_random(t, stock, rng):
    return int(rng.integers(4 - stock))


class StoppedAt(SweepOracle):
    """Acts as if Ctrl-C came during one scenario."""

    index, solved = None, 0

    def solve(self, t, state, scenario):
        if scenario.index == self.index:
            raise KeyboardInterrupt
        self.solved += 1
        return super().solve(t, state, scenario)


def stopped_at(index, problem=None, penalty=None):
    oracle = StoppedAt(problem or Stock(), penalty)
    oracle.index = index
    return oracle


def test_samples_are_the_same_on_processes_and_threads_for_a_local_class():
    class Local(Stock):
        pass

    arguments = (FlowOracle(Local()), at_random, 60, 1)
    alone = certify(*arguments)
    assert certify(*arguments, workers=2) == alone
    with ThreadPoolExecutor(3) as threads:
        assert certify(*arguments, executor=threads) == alone
        narrow = (Coin(), lambda *_: 0, Until(width=0.15), 2)
        assert evaluate_policy(*narrow, executor=threads) == evaluate_policy(*narrow)


def test_a_job_is_sent_to_a_worker_once():
    class Counting(ThreadPoolExecutor):
        parcels = chunks = 0

        def submit(self, work, token, parcel, *rest):
            self.parcels += parcel is not None
            self.chunks += 1
            return super().submit(work, token, parcel, *rest)

    with Counting(1) as executor:
        assert list(in_order(abs, range(500), executor=executor)) == list(range(500))
    assert executor.parcels == 1 < executor.chunks


def test_what_cannot_be_sent_to_a_worker_is_named():
    problem = Stock()
    problem.lock = threading.Lock()
    with pytest.raises(ModelError, match="cannot be sent to a worker"):
        estimate_bound(SweepOracle(problem), 4, 0, workers=2)


def test_ctrl_c_leaves_the_first_scenarios_marked_as_partial():
    with pytest.raises(Interrupted) as caught:
        estimate_bound(stopped_at(9), 50, 1)
    partial = caught.value.partial
    assert partial.partial
    assert "PARTIAL" in str(partial)
    assert list(partial.samples) == list(estimate_bound(SweepOracle(Stock()), 9, 1).samples)


@pytest.mark.parametrize("paths", [150, Until(width=2.5)])
def test_a_checkpoint_carries_on_to_the_same_numbers_without_redoing_the_work(tmp_path, paths):
    path, unbroken = tmp_path / "run.json", certify(stopped_at(None), at_random, paths, 1)
    with pytest.raises(Interrupted):
        certify(stopped_at(80), at_random, paths, 1, checkpoint=path)
    oracle = stopped_at(None)
    assert certify(oracle, at_random, paths, checkpoint=path) == unbroken
    assert oracle.solved == unbroken.gap.paths - 80 + 2
    assert certify(oracle, at_random, paths, checkpoint=path) == unbroken


def test_a_checkpoint_of_other_settings_is_refused_and_left_as_it_is(tmp_path):
    path, centred = tmp_path / "run.json", lambda t, stock, order, demand: demand - 1.0
    certify(stopped_at(None, penalty=centred), at_random, 20, 1, checkpoint=path)
    before = path.read_bytes()
    same = {
        "oracle": stopped_at(None, penalty=centred),
        "policy": at_random,
        "paths": 20,
        "seed": 1,
    }
    for change in [
        {"seed": 2},
        {"paths": 30},
        {"oracle": stopped_at(None, Stock(start=1), centred)},
        {"oracle": stopped_at(None, penalty=lambda *step: 2 * centred(*step))},
        {"policy": lambda *_: 0},
    ]:
        with pytest.raises(InputError, match="other settings"):
            certify(**(same | change), checkpoint=path)
    assert path.read_bytes() == before
    document = json.loads(before)
    for damage, cause in [
        ({"format": 3}, "format 3"),
        ({"finished": None}, "damaged"),
        ({"rows": [[1], []]}, "damaged"),
        ({"kind": 1}, "not a checkpoint"),
    ]:
        path.write_text(json.dumps(document | damage))
        with pytest.raises(InputError, match=cause):
            certify(**same, checkpoint=path)


def test_a_checkpoint_that_cannot_be_written_warns_once_and_catches_up(
    tmp_path, monkeypatch, caplog
):
    path, failures, fsync = tmp_path / "run.json", [], os.fsync

    def full(descriptor):
        if len(failures) < 3:
            failures.append(descriptor)
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(Checkpoint, "save_if_due", Checkpoint.save)
    run = (SweepOracle(Stock()), at_random, 6, 1)
    assert certify(*run, checkpoint=path) == certify(*run)
    assert caplog.text.count("No space left") == 1
    assert len(json.loads(path.read_text())["rows"]) == 6


@pytest.mark.parametrize("paths", [20, Until(width=2.5), Until(seconds=60, width=2.5)])
def test_a_later_release_gives_a_finished_result_and_refuses_an_unfinished_one(
    tmp_path, caplog, paths
):
    done, stopped = tmp_path / "done.json", tmp_path / "stopped.json"
    proof = certify(stopped_at(None), at_random, paths, 1, checkpoint=done)
    with pytest.raises(Interrupted):
        certify(stopped_at(9), at_random, paths, 1, checkpoint=stopped)
    for path in (done, stopped):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"release": {"pdmcts": "0"}}))
    before = done.read_bytes(), stopped.read_bytes()
    refitted = (FlowOracle(Stock(), lambda t, stock, order, demand: demand - 1.0), lambda *_: 0)
    assert certify(*refitted, paths, checkpoint=done) == proof
    assert "stored result is shown" in caplog.text
    with pytest.raises(InputError, match="unfinished"):
        certify(*refitted, paths, checkpoint=stopped)
    assert (done.read_bytes(), stopped.read_bytes()) == before
    assert certify(FlowOracle(Stock()), at_random, paths, checkpoint=stopped) == proof


def test_a_policy_that_thinks_by_the_clock_need_not_repeat(tmp_path):
    class Hasty:
        settings = SimpleNamespace(seconds=0.1)

        def __call__(self, t, stock, rng):
            return 3 - stock if self.is_quick else 0

    policy, oracle = Hasty(), SweepOracle(Stock())
    for name, run in {
        "a": partial(certify, oracle),
        "b": partial(evaluate_policy, Stock()),
    }.items():
        policy.is_quick = True
        first = run(policy, 5, 1, checkpoint=tmp_path / name)
        policy.is_quick = False
        assert run(policy, 5, 1, checkpoint=tmp_path / name) == first != run(policy, 5, 1)


@pytest.mark.parametrize("sound", [0, 1, 3])
@pytest.mark.parametrize("death", [BrokenProcessPool("gone"), BrokenPipeError()])
def test_a_worker_that_dies_while_work_is_sent_is_reported(sound, death):
    class Dying(ThreadPoolExecutor):
        sent = 0

        def submit(self, *arguments):
            self.sent += 1
            if self.sent > sound:
                raise death
            return super().submit(*arguments)

    with Dying(1) as executor, pytest.raises(PdmctsError, match="worker process died"):
        list(in_order(abs, range(500), executor=executor))
    with Dying(1) as executor, pytest.raises(PdmctsError, match="worker process died"):
        meanwhile(abs, range(5), executor).__enter__()


def test_guards_that_are_off_here_are_off_on_workers():
    with ThreadPoolExecutor(1) as executor:
        ask = partial(in_order, lambda _: snapshots.scope().guard, range(1), executor=executor)
        assert list(ask()) == [True]
        with snapshots.unguarded():
            assert list(ask()) == [False]
