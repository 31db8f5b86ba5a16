"""How signals follow one another, as arrays for kernels.

A period has some *memories*, which hold before its signal is seen, and period 0 starts with memory
0. An *edge* leads from a memory to a signal, and each signal leaves one memory for the next period.
So a value that may leave two memories counts as two signals. Independent signals have one memory.
"""

from typing import NamedTuple

import numpy as np

from relaxations.runtime.compiled import Floats, Ints, inlined, kernel

_LEAST = 1e-300  # A signal that can come keeps a chance, however many rare steps lead to it.
_NEARLY_ONE = 1 - 1e-9  # The long-run average has no discount, and needs only rough chances.


class Chain(NamedTuple):
    """The edges are listed twice: by period and memory, and by period and signal."""

    memories: Ints  # By period, with one more for the end.
    leads: Ints  # By period and signal: the memory that it leaves.
    chance: Floats  # The same, from the start. Round a cycle it is a discounted mean over all laps.
    first_out: Ints  # By period and memory, in one run.
    target: Ints
    odds: Floats  # The signal's chance after this memory.
    first_in: Ints  # By period and signal, in one run.
    source: Ints
    lift: Floats  # The odds, over the signal's own chance.
    returns: (
        Floats  # From each first memory, the discounted laps that begin with each. 0 if finite.
    )


def chain_of(memories: Ints, leads: Ints, edges: Ints, odds: Floats, lap: float | None) -> Chain:
    """`edges` has a period, a memory and a signal in each column. `lap` discounts a whole cycle."""
    (periods, signals), size = leads.shape, int(memories.max())
    order = np.lexsort(edges[::-1])
    (when, source, target), odds = edges[:, order], odds[order]
    first_out = np.searchsorted(when * size + source, np.arange(periods * size + 1))
    runs = list(map(slice, first_out[:-1:size], first_out[size::size]))
    present, returns = np.eye(1, size)[0], np.zeros((size, size))
    if lap is not None:
        around = np.eye(size)
        for t, run in enumerate(runs):
            steps = np.bincount(source[run] * size + leads[t, target[run]], odds[run], size**2)
            around = around @ steps.reshape(size, size)
        returns = np.linalg.inv(np.eye(size) - min(lap, _NEARLY_ONE) * around).clip(min=0.0)
        present = returns[0]
    chance = np.zeros(leads.shape)
    for t, run in enumerate(runs):
        shares = (present / present.sum())[source[run]] * odds[run]
        chance[t] = np.bincount(target[run], np.maximum(shares, _LEAST * (odds[run] > 0)), signals)
        present = np.bincount(leads[t], chance[t], size)
    lift = np.divide(odds, chance[when, target], out=np.ones(len(odds)), where=odds > 0)
    order = np.argsort(into := when * signals + target, kind="stable")
    first_in = np.searchsorted(into[order], np.arange(chance.size + 1))
    inward = first_in, source[order], lift[order]
    return Chain(memories, leads, chance, first_out, target, odds, *inward, returns)


def first_chances(chain: Chain) -> Floats:
    """Those of period 0's memories, as `chance` counts them."""
    laps = chain.returns[0] if chain.returns.any() else np.eye(1, len(chain.returns))[0]
    chances: Floats = laps / laps.sum()
    return chances


def to_come(chain: Chain, amounts: Floats, discount: float) -> Floats:
    """By period and memory: the mean discounted sum of `amounts[t, signal]` from then on."""
    size = len(chain.returns)
    sums = np.zeros((len(amounts) + 1, size))
    for _ in range(2 if chain.returns.any() else 1):
        sums[-1] = chain.returns @ sums[0]
        for t in reversed(range(len(amounts))):
            first = chain.first_out[t * size : (t + 1) * size + 1]
            run, source = slice(first[0], first[-1]), np.repeat(np.arange(size), np.diff(first))
            worth = amounts[t] + discount * sums[t + 1, chain.leads[t]]
            sums[t] = np.bincount(source, chain.odds[run] * worth[chain.target[run]], size)
    return sums


@kernel
def follow(chain: Chain, begin: int, memory: int, spots: Floats) -> Ints:
    """The signals that uniform numbers pick, by path and step, from a memory of period `begin`."""
    signals = np.zeros(spots.shape, np.int64)
    for path in range(len(spots)):
        last = memory
        for step in range(spots.shape[1]):
            t, spot = (begin + step) % len(chain.leads), spots[path, step]
            row = t * len(chain.returns) + last
            for edge in range(chain.first_out[row], chain.first_out[row + 1]):
                if chain.odds[edge] and spot >= 0:
                    signals[path, step], spot = chain.target[edge], spot - chain.odds[edge]
            last = chain.leads[t, signals[path, step]]
    return signals


@inlined
def edges_into(chain: Chain, t: int, signal: int) -> tuple[int, int]:
    column = t * chain.leads.shape[1] + signal
    return chain.first_in[column], chain.first_in[column + 1]


@inlined
def credit(
    chain: Chain, at: tuple[int, int], weight: float, scores: Floats, values: Floats, first: int
) -> None:
    """Add what a signal's states score to `values[memory, first + state]`, for each edge to it."""
    low, high = edges_into(chain, *at)
    for edge in range(low, high):
        share, memory = weight * chain.lift[edge], np.uint64(chain.source[edge])
        for state in range(len(scores)):  # Unsigned places need no check, so this is vectorised.
            values[memory, np.uint64(first + state)] += share * scores[state]
