"""The source of a user's class whose noise is a process. A node is a memory of the process."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.forms.stages.periods.noise import END, After, Arrival, Key, Node, Recorded
from relaxations.forms.stages.periods.source import ONLY, Listed, Written, spots
from relaxations.forms.stages.periods.state import StageState
from relaxations.problems.horizon import period_count, phase
from relaxations.problems.problem import Outcome
from relaxations.processes.chain import MarkovChain
from relaxations.processes.lattice import Lattice, lattice_of
from relaxations.processes.nearness import Nearness
from relaxations.processes.process import Memory, OwnProcess
from relaxations.processes.soundness import require_sound_process, sampled_identity
from relaxations.runtime.budget import Budget
from relaxations.runtime.errors import InputError

_LISTED = 200  # A chain of so few edges lists its luck, so that small cases can be enumerated.


class Remembering(Written):
    """An outcome is the process's luck: outcomes must not depend on the state, and noise does."""

    process: OwnProcess

    def __init__(self, problem: Any, process: OwnProcess) -> None:
        super().__init__(problem, is_drawn=True)
        self.process, self.horizon = process, problem.horizon
        require_sound_process(process, self)
        self._sampled = sampled_identity(process, self)
        self._branches: dict[int, list[tuple[Arrival, float]]] = {}
        self._listed: dict[int, dict[Node, None]] = {}
        self._arrivals: dict[Hashable, Arrival] = {}
        self._paths: list[tuple[np.random.Generator, list[Any], Memory]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_branches": {}}

    def is_like(self, other: object) -> bool:
        if not isinstance(other, Remembering) or self._sampled != other._sampled:
            return False
        return self.process.identity() is not None or self._content() == other._content()

    def _content(self) -> list[Any]:
        layers = (layer.items() for layer in self.lattice or ())
        return [
            (m, Key(seen).content, *rest)
            for each in layers
            for m, onward in each
            for seen, *rest in onward
        ]

    @cached_property
    def lattice(self) -> Lattice | None:
        return lattice_of(self.process, self)

    def list_memories(self, budget: Budget) -> None:
        if "lattice" not in vars(self):
            self.lattice = lattice_of(self.process, self, budget)

    def stand_ins(self, t: int, state: StageState) -> list[tuple[float, Node]]:
        """The listed nodes that stand for a state's, with weights."""
        if self.lattice is None or self.is_last(t, state.node):
            return [(1.0, state.node)]
        if (t := phase(self, t)) not in self._listed:
            self._listed[t] = dict.fromkeys(self.nodes(t))
        listed, process = self._listed[t], self.process
        between = process.neighbours(state.seen) if isinstance(process, MarkovChain) else []
        if between and all(After(memory) in listed for _, memory in between):
            return [(weight, After(memory)) for weight, memory in between]
        if state.node in listed:
            return [(1.0, state.node)]
        return [(1.0, list(listed)[Nearness(list(listed)).nearest(state.node)])]

    def memory_of(self, node: Node) -> Memory:
        return node.memory if isinstance(node, After) else self.process.start()

    def nodes(self, t: int) -> Sequence[Node]:
        if t < 0 or self.lattice is None:
            return [ONLY]
        onward = self.lattice[phase(self, t)].values()
        return list(dict.fromkeys(After(one.memory) for each in onward for one in each))

    def model_of(self, t: int, node: Node) -> str:
        return ONLY if isinstance(node, After) else super().model_of(t, node)

    def outcomes(self, t: int) -> Listed | None:
        if t >= self.horizon:
            return [(None, 1.0)]
        ends = self.process.ends if isinstance(self.process, MarkovChain) else ()
        return spots(ends) if 0 < np.size(ends) <= _LISTED else None

    def draw(self, t: int, rng: np.random.Generator) -> Outcome:
        return rng.random()

    def drawn(self, t: int, size: int) -> list[Arrival]:
        process, t = self.process, phase(self, t)
        for number in range(len(self._paths), size):
            self._paths.append((np.random.default_rng(number), [], process.start()))
        for number, (rng, seens, memory) in enumerate(self._paths[:size]):
            for u in range(len(seens), min(t + 1, period_count(self))):
                seen, memory = process.advance(u, memory, rng.random())
                seens.append(seen)
            self._paths[number] = rng, seens, memory
        return [Arrival(ONLY, seens[t]) for _, seens, _ in self._paths[:size]]

    def arrive(self, t: int, node: Node, outcome: Outcome) -> Arrival:
        if t >= self.horizon or node is None:
            return END
        memory = self.memory_of(node)
        if isinstance(outcome, Recorded):
            return Arrival(After(self.process.update(t, memory, outcome.seen)), outcome.seen)
        if not (isinstance(outcome, float | int) and 0 <= outcome < 1):
            raise InputError(
                f"With a process an outcome is a number from 0 to 1, not {outcome!r}. To play "
                "values that were observed, use backtest()."
            )
        seen, memory = self.process.advance(t, memory, outcome)
        return Arrival(After(memory), seen)

    def branches(
        self, t: int, node: Node, listed: Listed | None
    ) -> list[tuple[Arrival, float]] | None:
        """Nodes share their arrivals, which tells a pass to solve each of them once."""
        if t >= self.horizon:
            return [(END, 1.0)]
        if self.lattice is None:
            return None
        onward = self.lattice[phase(self, t)][self.memory_of(node)]
        if id(onward) not in self._branches:
            self._branches[id(onward)] = [
                (self._arrivals.setdefault((memory, Key(seen)), Arrival(After(memory), seen)), p)
                for seen, memory, p in onward
            ]
        return self._branches[id(onward)]
