"""Examining a user's process: that it keeps no state of its own, and keeps to its cycle."""

from collections.abc import Hashable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from relaxations.problems.guards.endless import later_periods, require_repeated
from relaxations.problems.horizon import Timed, is_endless, period_count, phase
from relaxations.processes.process import Memory, OwnProcess
from relaxations.runtime.errors import ModelError
from relaxations.runtime.fingerprints import content_of

_STEPS, _TRIED = 400, 66


def path_of(process: OwnProcess, periods: int, seed: int) -> list[tuple[Any, Memory]]:
    """What each period sees, and the memory that it leaves, on one seeded future."""
    path, memory = [], process.start()
    for t, luck in enumerate(np.random.default_rng(seed).random(periods).tolist()):
        path.append(step := process.advance(t, memory, luck))
        memory = step[1]
    return path


def sampled_identity(process: OwnProcess, timed: Timed) -> Hashable:
    """The same for the same process. It rests on a few futures, so it may miss a small change."""
    if (identity := process.identity()) is not None:
        return identity
    periods = max(period_count(timed), _TRIED * is_endless(timed))
    paths = [path_of(process, periods, seed) for seed in range(1 + _STEPS // periods)]
    memories = [process.start(), *(memory for _, memory in paths[0][:-1])]
    listings = [process.outcomes(*pair) for pair in islice(enumerate(memories), _TRIED)]
    return content_of([[[seen for seen, _ in path] for path in paths], listings])


def require_sound_process(process: OwnProcess, timed: Timed) -> None:
    if process.identity() is not None:
        return
    if sampled_identity(process, timed) != sampled_identity(process, timed):
        raise ModelError(
            "The process gives two different futures from the same random numbers. Draw from rng "
            "alone, and keep what it remembers in the memory that update() returns."
        )
    if is_endless(timed):
        before = [process.start(), *(m for _, m in path_of(process, period_count(timed), 0))]
        for t in islice(later_periods(period_count(timed)), _TRIED):
            memory = before[phase(timed, t)]
            require_repeated(timed, t, "its process", partial(_answers, process, memory))


def _answers(process: OwnProcess, memory: Memory, t: int) -> object:
    return process.outcomes(t, memory), process.advance(t, memory, 0.3)
