"""What is known at a decision."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import After, Arrival, Key, Node
from relaxations.forms.stages.periods.source import ONLY
from relaxations.runtime.compiled import Floats
from relaxations.runtime.results import figure


@dataclass(frozen=True)
class StageState:
    """What is known at a decision: the values carried in, and the period's noise.

    `node` names the period's model in a graph that has several. It is None after the end.
    `t` is the period of a state that was made of observed values.
    """

    before: Named
    seen: Any = field(compare=False)
    node: Node = ONLY
    key: Any = field(default=None, repr=False)
    t: int | None = field(default=None, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", Key(self.seen))  # What is seen need not be hashable.

    @property
    def arrival(self) -> Arrival:
        return Arrival(self.node, self.seen)

    @property
    def memory(self) -> Any:
        """That of the problem's process, once it has seen `seen`."""
        return self.node.memory if isinstance(self.node, After) else None

    @property
    def total(self) -> float | None:
        """With a `risk`, the sum of the earlier periods' objectives, in the money of period 0."""
        return None

    @property
    def name(self) -> str:
        """The node's name, in a graph."""
        return self.node if isinstance(self.node, str) else ""

    def __str__(self) -> str:
        if self.node is None:
            return "the end"
        parts = [f"node {self.node}"] * bool(self.name)
        parts += [f"carried in {self.before}"] * bool(self.before)
        parts += [f"seen {self.seen}"] * (self.key.content not in (None, ()))
        return "; ".join(parts) or "the start"


@dataclass(frozen=True)
class TotalledState(StageState):
    """A class of its own, since stored checkpoints name every compared field of a state."""

    so_far: float = field(kw_only=True)

    @property
    def total(self) -> float:
        return self.so_far

    def __str__(self) -> str:
        return super().__str__() + f"; total so far {figure(self.so_far)}" * bool(self.so_far)


def columns_of(state: StageState, action: Named) -> Floats:
    return np.array(state.before.numbers + action.numbers, dtype=float)
