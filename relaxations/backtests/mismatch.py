"""Whether a history looks like the model: in its level, its spread and its memory."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from relaxations.processes.independent import Independent
from relaxations.processes.process import Memory, OwnProcess
from relaxations.runtime.compiled import Floats
from relaxations.runtime.numbers import NotOnlyNumbers, numbers_in
from relaxations.runtime.results import figure

_FEWEST_ROWS, _MOST_ROWS, _FUTURES, _SERIES = 10, 9000, 12, 4
# A difference must be large enough to matter, and also far beyond chance. With these, fewer than
# one in a hundred histories that the model itself has drawn get a warning.
_LEVEL, _SPREAD, _EXPLAINED = 0.5, 1.5, 0.1
_DEVIATIONS, _CHI_SQUARED = 5, 25
_CURE = "A certificate holds for the model, and says little of such a history."


def mismatches(
    process: OwnProcess, rows: Sequence[Any], memories: Sequence[Memory], length: int, cycle: int
) -> list[str]:
    """Sentences. `memories` are those before the rows, which come in episodes of `length`."""
    rows, rng = rows[:_MOST_ROWS], np.random.default_rng(0)
    known = [(row % length, memory) for row, memory in enumerate(memories[:_MOST_ROWS])]

    def table(seens: Any) -> Floats:
        return np.array([numbers_in(seen) for seen in seens], dtype=float)

    def future() -> Iterator[Any]:
        memory = memories[0]
        for row, (t, _) in enumerate(known):
            memory = process.resumed(memory) if row and not t else memory
            seen, memory = process.advance(t, memory, rng.random())
            yield seen

    try:
        history, futures = table(rows), np.array([table(future()) for _ in range(_FUTURES)])
        means = np.array([process.forecasts(t, [memory], 1)[0, 0] for t, memory in known])
        drawn = [table(process.advance(*one, rng.random())[0] for one in known) for _ in range(4)]
        errors, expected = history - means, np.array(drawn) - means
    except (NotOnlyNumbers, TypeError, ValueError):  # They are no table of numbers.
        return []
    found = [
        sentence.replace("SERIES", name)
        for k, name in enumerate(_names(rows[0], history.shape[1]) * (len(rows) >= _FEWEST_ROWS))
        for sentence in (
            _level(history[:, k], futures[..., k]),
            _spread(errors[:, k], expected[..., k]),
            _memory(errors[:, k], cycle, isinstance(process, Independent)),
        )
        if sentence
    ]
    return [f"{sentence} {_CURE}" for sentence in found[: 3 * _SERIES]]


def _names(seen: Any, width: int) -> list[str]:
    if isinstance(seen, Mapping) and len(seen) == width:
        return [f"history's {figure(name)}" for name in seen]
    return ["history"] if width == 1 else [f"history's series {k}" for k in range(width)]


def _level(history: Floats, futures: Floats) -> str | None:
    away = abs(history.mean() - futures.mean())
    chance = max(futures.mean(axis=1).std(ddof=1), history.std() / math.sqrt(len(history)))
    if away <= max(_LEVEL * futures.std(), _DEVIATIONS * chance, 1e-9 * abs(futures.mean())):
        return None
    return (
        f"The level of the SERIES is far from the model's: its mean is {history.mean():.4g}, and "
        f"the model's {futures.mean():.4g}."
    )


def _spread(errors: Floats, expected: Floats) -> str | None:
    real, modelled = (np.abs(one - one.mean()) for one in (errors, expected))
    chance = math.sqrt(real.var() / real.size + modelled.var() / real.size)
    low, high = sorted([real.mean(), modelled.mean()])
    if high <= _SPREAD * low + 1e-9 * np.abs(errors).max() or high - low <= 4 * chance:
        return None
    return (
        f"The spread of the SERIES is far from the model's: it misses the forecast by "
        f"{real.mean():.3g} on average, where the model expects {modelled.mean():.3g}."
    )


def _memory(errors: Floats, cycle: int, has_none: bool) -> str | None:
    """Under the model, the forecast's past errors say nothing of the next."""
    tame = np.clip(errors, *np.quantile(errors, [0.02, 0.98]))  # A few spikes would decide it all.
    lags = [lag for lag in sorted({1, 2, 3, cycle}) if 5 * lag <= len(errors)]
    now = tame[lags[-1] :] - tame[lags[-1] :].mean()
    if np.abs(now).max() <= 1e-9 * np.abs(errors).max():
        return None
    past = np.column_stack([tame[lags[-1] - lag : -lag] for lag in lags])
    past -= past.mean(axis=0)
    explained = np.square(past @ np.linalg.lstsq(past, now)[0]).sum() / np.square(now).sum()
    if explained <= _EXPLAINED or len(now) * explained / (1 - explained + 1e-12) <= _CHI_SQUARED:
        return None
    return (
        f"The SERIES has memory that the model lacks: earlier values explain {explained:.0%} of "
        "what its forecast misses." + " State the noise as a process, by fit_process()." * has_none
    )
