"""Long work shows signs of life, and short work is silent."""

import itertools
import logging
import sys
from types import SimpleNamespace

import pytest

from relaxations import fit_values
from relaxations.runtime import progress
from tests.problems import Stock, Unlisted


@pytest.fixture
def shown(monkeypatch, capsys, caplog):
    """What a fit writes to the terminal and the log, if each look at the clock is so much later."""

    def shown(seconds, is_terminal):
        clock = itertools.count(0.0, seconds)
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
        monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
        caplog.set_level(logging.INFO, "relaxations")
        fit_values(Unlisted(Stock()), seed=0, rounds=1, paths=5)
        return capsys.readouterr().err, caplog.text

    return shown


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_fit_reports_in_the_log_and_only_to_a_terminal(shown, is_terminal):
    terminal, log = shown(6.0, is_terminal)
    assert "Fitting values, round 1: 2 of 3 after 12 s" in log
    assert ("Fitting values, round 1: 1 of 3 after 6 s" in terminal) == is_terminal


def test_a_short_fit_reports_nothing(shown):
    assert not any("Fitting" in text for text in shown(0.1, True))
