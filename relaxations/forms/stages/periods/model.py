"""A problem's compiled periods and noise, and the simulator that they make."""

from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from relaxations.forms.stages.periods.named import Carried, Named
from relaxations.forms.stages.periods.noise import Arrival, Branches, Node, Sample, frozen
from relaxations.forms.stages.periods.source import ONLY, Source
from relaxations.problems.problem import Outcome, Problem, sign
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.randomness import Stream, generator

if TYPE_CHECKING:
    from relaxations.forms.stages.periods.period import Compiler, Period

_RECENT = 4096


@dataclass(frozen=True)
class StageState:
    """What is known at a decision: the values carried in, and the period's noise.

    `node` names the period's model in a graph that has several. It is None after the end.
    """

    before: Named
    seen: Any = field(compare=False)
    node: Node = ONLY
    key: Hashable = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", frozen(self.seen))  # What is seen need not be hashable.

    @property
    def arrival(self) -> Arrival:
        return Arrival(self.node, self.seen)

    def __str__(self) -> str:
        if self.node is None:
            return "the end"
        parts = [f"node {self.node}"] * bool(self.node)
        parts += [f"carried in {self.before}"] * bool(self.before)
        parts += [f"seen {self.seen}"] * (self.key not in (None, ()))
        return "; ".join(parts) or "the start"


class Model:
    """Everything here is compiled when it is first needed, and then kept."""

    def __init__(self, source: Source, carried: object, horizon: int, sense: str) -> None:
        self.source, self.carried = source, Carried(carried)
        self.horizon, self.sense, self.flip = horizon, sense, -sign(sense)
        self.symptoms = self.identity = ""
        self._outcomes: dict[int, tuple[list[tuple[Outcome, float]], Floats] | None] = {}
        self._branches: dict[tuple[int, Node], Branches | None] = {}
        self._compilers: dict[tuple[int, str], Compiler] = {}
        self._kept: dict[Hashable, Period] = {}
        self._recent: OrderedDict[Hashable, Period] = OrderedDict()

    def outcomes(self, t: int) -> list[tuple[Outcome, float]] | None:
        """The outcomes on the way into period `t`, or None where they are drawn."""
        if t not in self._outcomes:
            pairs = self.source.outcomes(t)
            self._outcomes[t] = (pairs, np.cumsum([p for _, p in pairs])[:-1]) if pairs else None
        listed = self._outcomes[t]
        return listed[0] if listed else None

    def sample(self, t: int, rng: np.random.Generator) -> Outcome:
        if self.outcomes(t) is None or not (listed := self._outcomes[t]):
            return self.source.draw(t, rng)
        return listed[0][listed[1].searchsorted(rng.random(), side="right")][0]

    def listed(self, t: int, node: Node) -> Branches | None:
        """What can follow a node of period `t`, or None where that is drawn. -1 is the start."""
        if (t, node) not in self._branches:
            pairs = self.source.branches(t + 1, node)
            self._branches[t, node] = Branches(pairs) if pairs else None
        return self._branches[t, node]

    def branches(self, t: int, node: Node, size: int, seed: int) -> Branches:
        """What is listed to follow a node, or else a sample of it."""
        draw = partial(self.source.draw, t + 1)
        return self.listed(t, node) or Sample(draw, size, generator(seed, Stream.NESTED, t + 1))

    def is_last(self, t: int, node: Node) -> bool:
        listed = self.listed(t, node)
        return listed is not None and listed.is_end

    def compiler(self, t: int, node: str) -> "Compiler":
        if (t, node) not in self._compilers:
            from relaxations.forms.stages.periods.period import Compiler

            self._compilers[t, node] = Compiler(
                self.source, self.carried, self.sense, (t, node), is_last=self.is_last(t, node)
            )
        return self._compilers[t, node]

    def period(self, t: int, arrival: Arrival) -> "Period":
        assert arrival.node is not None
        key = t, frozen(arrival)
        if period := self._kept.get(key) or self._recent.get(key):
            return period
        period = self.compiler(t, arrival.node).period(arrival.seen)
        (self._recent if self.outcomes(t) is None else self._kept)[key] = period
        if len(self._recent) > _RECENT:
            self._recent.popitem(last=False)
        return period

    def state(self, before: Sequence[float], arrival: Arrival) -> StageState:
        return StageState(Named(self.carried.names, before), arrival.seen, arrival.node)

    def start(self, outcome: Outcome) -> StageState:
        return self.state(self.carried.first, self.source.arrive(0, ONLY, outcome))

    def arrivals(self, t: int, state: StageState, outcomes: Sequence[Outcome]) -> list[Arrival]:
        """Those of the periods from `t` on, and then the end. No decision bears on them."""
        arrivals = [state.arrival]
        while (node := arrivals[-1].node) is not None:
            period = t + len(arrivals)
            arrivals.append(self.source.arrive(period, node, outcomes[period - 1]))
        return arrivals

    def decision(self, period: "Period", columns: Floats) -> Named:
        """The action that a period's columns are. Whole variables become ints."""
        numbers = zip(period.tidy(columns).tolist(), period.program.integer.tolist(), strict=True)
        values = [int(number) if is_whole else number for number, is_whole in numbers]
        return Named(period.names, values[period.carried :])

    def step(
        self, t: int, state: StageState, action: Named, outcome: Outcome
    ) -> tuple[StageState, float]:
        period, columns = self.period(t, state.arrival), columns_of(state, action)
        carried = columns[period.outgoing].tolist() or state.before.numbers
        successor = self.state(carried, self.source.arrive(t + 1, state.node, outcome))
        return successor, self.flip * period.cost(columns) + 0.0

    def require_state(self, state: object) -> StageState:
        if not isinstance(state, StageState) or state.before.names.flat != self.carried.names.flat:
            raise InputError(
                f"{state!r} is not a state of this problem. Make one with "
                "problem.state(before, seen), or problem.initial_state(rng)."
            )
        return state


class Stated(Problem):
    """A StageProblem, as its methods know it."""

    @abstractmethod
    def _compiled(self, *, afresh: bool = False) -> Model:
        """`afresh` first looks whether the problem has changed, and if so compiles it anew."""

    @abstractmethod
    def own_identity(self) -> str: ...


def compiled(problem: Stated, *, afresh: bool = False) -> Model:
    return problem._compiled(afresh=afresh)


def columns_of(state: StageState, action: Named) -> Floats:
    return np.array(state.before.numbers + action.numbers, dtype=float)
