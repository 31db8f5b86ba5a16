"""Separate random streams from one seed."""

import secrets
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from relaxations.runtime.errors import whole_number


class Stream(IntEnum):
    """What a stream is for. The numbers decide every seeded result, so they never change."""

    WORLD = 0
    POLICY = 1
    NESTED = 2
    FITTING = 3
    PILOT = 4
    SEARCH = 5
    ROLLOUTS = 6
    LOOKAHEADS = 7
    CHECK = 8
    ROOTS = 9
    TREES = 10
    ENDING = 11


def fresh_seed() -> int:
    return secrets.randbits(48)  # Few enough bits to survive any JSON reader.


def choose_seed(seed: int | None) -> int:
    """The given seed, or a fresh one."""
    return fresh_seed() if seed is None else whole_number("seed", seed)


def generator(seed: int, stream: Stream, *indices: int) -> np.random.Generator:
    """A generator that is independent of the one for any other seed, stream or indices."""
    return np.random.Generator(np.random.PCG64(_sequence(seed, stream, indices)))


def derive(seed: int, stream: Stream, *indices: int) -> int:
    """A seed whose scenarios are independent of those of `seed` itself."""
    return int(_sequence(seed, stream, indices).generate_state(1, np.uint64)[0])


def draws_nothing(draw: Callable[[np.random.Generator], object]) -> bool:
    """Whether a call leaves its generator untouched."""
    rng = np.random.default_rng(0)
    untouched = rng.bit_generator.state
    draw(rng)
    return rng.bit_generator.state == untouched


def _sequence(seed: int, stream: Stream, indices: tuple[int, ...]) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(stream), *indices))
