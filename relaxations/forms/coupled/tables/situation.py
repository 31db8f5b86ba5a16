"""One joint state, as the tables know it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relaxations.forms.coupled.tables.diagrams import DEAD, ROUNDING, Diagrams, follow_edge
from relaxations.forms.coupled.tables.signals import Key
from relaxations.forms.coupled.tables.tables import Tables
from relaxations.problems.problem import Action
from relaxations.runtime.compiled import Floats, Ints, kernel, signed
from relaxations.runtime.errors import ModelError

_NAMED = 8


class Situation:
    """A period, the number of its signal, and the number of each part's state.

    A joint action is an array with one arc for each part.
    """

    def __init__(self, tables: Tables, t: int, signal: int, states: Sequence[int] | Ints) -> None:
        self.tables, self.t, self.signal, self.states = tables, t, signal, np.array(states)
        #: The problem's own period, and the number of the memory that its signal leaves.
        self.period, self.memory = t, tables.calendar.memory_after(t, signal)
        #: Kept by those who work them out: how many joint actions there are, and the last one.
        self.choices: int | None = None
        self.last: tuple[Action, Ints] | None = None

    @property
    def pages(self) -> Ints:
        pages: Ints = self.tables.arrays.page[self.tables.arrays.sheet[self.t], self.signal]
        return pages

    @property
    def cells(self) -> Ints:
        cells: Ints = self.tables.arrays.first_cell[self.pages] + self.states
        return cells

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        calendar = self.tables.calendar
        rule = calendar.rule[self.t, self.signal]
        return calendar.lower[rule], calendar.upper[rule]

    def menus(self) -> tuple[Ints, Ints]:
        """Each part's first arc, and how many it has."""
        first_arc, cells = self.tables.arrays.first_arc, self.cells
        first = first_arc[cells].astype(np.int64)
        return first, first_arc[cells + 1] - first

    def every_arc(self) -> tuple[Ints, Ints]:
        """The part and the number of each arc that leaves this state."""
        first, sizes = self.menus()
        part = np.repeat(np.arange(len(first)), sizes)
        return part, (first - np.cumsum(sizes) + sizes)[part] + np.arange(len(part))

    def arcs_for(self, actions: Any) -> Ints | None:
        """The arcs of the parts' actions, or None if a part has no such action."""
        cells, places = self.cells, self.tables.places_in
        try:
            plain = [a.item() if type(a) is np.ndarray and not a.ndim else a for a in actions]
            found = [places[cell][one] for cell, one in zip(cells.tolist(), plain, strict=True)]
        except (KeyError, TypeError, ValueError):
            return None
        arcs: Ints = self.tables.arrays.first_arc[cells] + np.array(found)
        return arcs

    def actions_of(self, arcs: Ints) -> tuple[Action, ...]:
        return tuple(map(self.tables.actions.__getitem__, arcs.tolist()))

    def usage(self, part: Ints | slice, arcs: Ints) -> Floats:
        arrays = self.tables.arrays
        usage: Floats = arrays.usage[arrays.first_slot[self.pages[part]] + arrays.slot[arcs]]
        return usage

    def allows(self, arcs: Ints) -> Any:
        """Whether a joint action keeps within the limits. Without a diagram, also rows of them."""
        if (diagrams := self.tables.diagrams) is not None:
            which = diagrams.number[self.t, self.signal]
            return _is_path(diagrams, which, self.tables.arrays.slot[arcs])
        usage, (lower, upper) = self.usage(slice(None), arcs), self.bounds
        total, rounding = usage.sum(axis=-2), ROUNDING * np.abs(usage).sum(axis=-2)
        return ((total >= lower - rounding) & (total <= upper + rounding)).all(axis=-1)

    def fault_of(self, actions: Any) -> str:
        """The limit that the parts' actions break, in a sentence."""
        if not isinstance(actions, tuple) or (arcs := self.arcs_for(actions)) is None:
            return "Give a tuple with one of each part's actions."
        total, (lower, upper) = self.usage(slice(None), arcs).sum(axis=0), self.bounds
        k = int(np.maximum(total - upper, lower - total).argmax())
        side = f"at most {upper[k]:g}" if total[k] > upper[k] else f"at least {lower[k]:g}"
        limit = list(self.tables.calendar.limits)[k]
        return f"It uses {total[k]:g} of {limit!r}, which allows {side}."

    def dead_end(self) -> ModelError:
        """The error for a state in which no joint action keeps within the limits."""
        calendar = self.tables.calendar
        signal = calendar.names[calendar.sheet[self.t]][self.signal]
        seen = "" if signal is None else f", signal={signal!r}"
        return ModelError(
            f"No action keeps within the limits at t={self.period}{seen}. {self._obstacle()} Give "
            "the parts an action that always fits, or add a part that buys what is lacking."
        )

    def _obstacle(self) -> str:
        tables, (part, arcs), (lower, upper) = self.tables, self.every_arc(), self.bounds
        starts, usage = np.flatnonzero(np.diff(part, prepend=-1)), self.usage(part, arcs)
        least, most = np.minimum.reduceat(usage, starts), np.maximum.reduceat(usage, starts)
        named = [
            f"part {name!r} in state {states[number]!r}"
            for name, states, number in zip(
                tables.parts, tables.states[self.t], self.states, strict=True
            )
        ]
        for limit, k in tables.calendar.limits.items():
            if least[:, k].sum() > upper[k]:
                return (
                    f"The parts need {least[:, k].sum():g} of {limit!r}, and {upper[k]:g} is the "
                    f"most allowed: {named[least[:, k].argmax()]} needs {least[:, k].max():g}."
                )
            if most[:, k].sum() < lower[k]:
                return (
                    f"The parts can use {most[:, k].sum():g} of {limit!r}, and {lower[k]:g} is the "
                    f"least allowed: {named[most[:, k].argmin()]} can use {most[:, k].min():g}."
                )
        stated = [repr(limit) for limit, k in tables.calendar.limits.items() if usage[:, k].any()]
        others = " and others" * (len(named) > _NAMED)
        return f"No amounts meet {' and '.join(stated)}, with {', '.join(named[:_NAMED])}{others}."


class Unlisted(Situation):
    """A state whose signal the problem's tables lack. It is the start of tables of one period."""

    def __init__(self, tables: Tables, period: int, key: Key, memory: int) -> None:
        super().__init__(tables, 0, 0, [0] * len(tables.parts))
        self.period, self.memory, self.key = period, memory, key


@kernel
def _is_path(diagrams: Diagrams, which: int, slots: Ints) -> bool:
    node = signed(0)
    for part in range(len(slots)):
        node = follow_edge(diagrams, which, part, node, slots[part])
        if node == DEAD:
            return False
    return True
