"""All the memories of a process that has few in each period."""

from collections.abc import Sequence
from typing import TypeAlias

from relaxations.problems.horizon import Timed, is_endless, period_count, phase
from relaxations.processes.chain import MarkovChain
from relaxations.processes.process import Memory, OwnProcess, Transition
from relaxations.runtime.budget import UNLIMITED, Budget

#: For each period of the horizon or the cycle: each memory before it, with what may follow.
Lattice: TypeAlias = list[dict[Memory, Sequence[Transition]]]

# A pass solves every memory of every period. With more, the other methods do better in the time.
_MEMORIES, _EDGES = 300, 2_000_000


def lattice_of(process: OwnProcess, timed: Timed, budget: Budget = UNLIMITED) -> Lattice | None:
    """None if its outcomes are drawn, or its memories many. A chain's are listed however many."""
    if process.is_continuous:
        return None
    lattice: Lattice = [{} for _ in range(period_count(timed))]
    is_chain, edges = isinstance(process, MarkovChain), 0
    queue, shared = [(0, process.start())], dict[Memory, Sequence[Transition]]()
    met = [{process.start()}, *(set() for _ in lattice[1:])]
    for t, memory in budget.watch(queue, "Listing the process"):
        onward = shared.get(memory) or process.transitions(t, memory)
        if onward is None:
            return None
        lattice[t][memory], edges = onward, edges + len(onward)
        if is_chain:
            shared[memory] = onward
        if t + 1 < len(lattice) or is_endless(timed):
            later = phase(timed, t + 1)
            new = dict.fromkeys(one.memory for one in onward if one.memory not in met[later])
            met[later].update(new)
            queue += [(later, memory) for memory in new]
            if not is_chain and (len(met[later]) > _MEMORIES or edges > _EDGES):
                return None
    return lattice
