"""A kernel gives its result, whatever has become of Numba's cache."""

import errno
import logging
import os
import runpy
import sys

import numba
import pytest

from relaxations.runtime import compiled, progress


@pytest.fixture
def double(tmp_path, monkeypatch, caplog):
    """Calls a kernel as a new process would, and gives its result and whether it was cached."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    caplog.set_level(logging.WARNING)
    (tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)

    def double(number):
        monkeypatch.setattr(compiled._OptionalCache, "_warned", False)
        made = compiled.kernel(runpy.run_module("doubling", run_name=__name__)["double"])
        return made(number), bool(made._dispatcher.stats.cache_hits)

    return double


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        *((suffix, lambda _: b"") for suffix in ("nbi", "nbc")),
        *((suffix, lambda sound: sound[:40]) for suffix in ("nbi", "nbc")),
        ("nbc", lambda sound: sound[:200] + bytes(512) + sound[712:]),
    ],
)
def test_a_damaged_cache_is_renewed(double, tmp_path, caplog, suffix, damage):
    assert double(2) == (4, False)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert double(3) == (6, False)
    assert double(4) == (8, True)
    assert caplog.text.count("cannot be read") == 1


def test_a_cache_that_cannot_be_opened_is_done_without(double, tmp_path, caplog):
    double(2)
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert double(3) == (6, False)
    assert caplog.text.count("Numba's cache") == 1


def test_a_full_disk_only_warns(double, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert double(2) == (4, False)
    assert "cannot be written" in caplog.text


def test_a_terminal_is_told_why_the_first_run_is_slow(double, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    told = []
    for _ in range(2):
        progress.mention.cache_clear()
        double(2)
        told.append("Compiling" in capsys.readouterr().err)
    assert told == [True, False]
