"""Numbers by name: a period's decision, its prices, and what is carried into the period."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np

from relaxations.problems.problem import is_finite
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, ModelError
from relaxations.runtime.results import figure

_SHOWN = 6

#: A variable's name, and its index or None.
Label = tuple[str, Hashable]


class Names:
    """The names of a vector's entries. `flat` spells an indexed one as `flow[1,2]`.

    `leading` are the places of the entries that a short text shows first. `aliases` are further
    labels of some places, as `pyo.Reference` makes them. `expressions` name components that a
    decision works out on demand.
    """

    def __init__(
        self,
        labels: Iterable[Label],
        leading: Iterable[int] = (),
        aliases: Iterable[tuple[int, Label]] = (),
        expressions: Iterable[str] = (),
    ) -> None:
        self.labels, self.leading = tuple(labels), tuple(leading)
        self.expressions = frozenset(expressions)
        self.places: dict[str, int] = {}
        self.groups: dict[str, dict[Hashable, int]] = {}
        for place, (name, index) in (*enumerate(self.labels), *aliases):
            text = name
            if index is not None:
                self.groups.setdefault(name, {})[index] = place
                parts = index if isinstance(index, tuple) else (index,)
                text = f"{name}[{','.join(map(str, parts))}]"
            while text in self.places:  # As for the indices 1 and "1".
                text += "'"
            self.places[text] = place
        self.flat = tuple(self.places)[: len(self.labels)]

    def given(self, values: Mapping[str, Any]) -> dict[int, Any]:
        """The values by place. An indexed variable's may be a list or a dict. Raises KeyError."""
        found = {}
        for name, value in values.items():
            if name in self.places:
                found[self.places[name]] = value
            else:
                group = self.groups[name]
                found |= {group[index]: entry for index, entry in _entries(value)}
        return found

    def __deepcopy__(self, memo: object) -> Self:
        return self


class Origin(Protocol):
    """Where a decision was made. `state` is None once it has been pickled."""

    @property
    def state(self) -> object: ...

    @property
    def prices(self) -> tuple["Prices", "Prices"]:
        """The duals and the marginals."""

    @property
    def expressions(self) -> "Named": ...


class Named(Mapping[str, Any]):
    """Values that never change. `named["flow"]` is a dict if `flow` is indexed.

    It iterates over flat names, such as `flow[1,2]`, which are keys too. A decision also gives
    its model's named expressions, but does not iterate over them.
    """

    # Two underscores keep the origin out of fingerprints: it is no part of the value.
    __slots__ = ("__origin", "names", "numbers")

    def __init__(self, names: Names, numbers: Iterable[Any], origin: Origin | None = None) -> None:
        self.names, self.numbers, self.__origin = names, tuple(numbers), origin

    @property
    def origin(self) -> Origin | None:
        return self.__origin

    @property
    def duals(self) -> "Prices":
        """What one more unit on each constraint's right side adds to the objective."""
        return self._prices()[0]

    @property
    def marginals(self) -> "Prices":
        """What one more unit of each value in `before` adds to the objective."""
        return self._prices()[1]

    def _prices(self) -> tuple["Prices", "Prices"]:
        if self.origin is None:
            raise InputError(
                "These values have no prices. A fitted policy's action has them, and so has "
                "problem.decision(t, state, values)."
            )
        return self.origin.prices

    def __getitem__(self, name: str) -> Any:
        if name in self.names.places:
            return self.numbers[self.names.places[name]]
        if self.origin and any(is_entry(name, one) for one in self.names.expressions):
            return self.origin.expressions[name]
        return {index: self.numbers[place] for index, place in self.names.groups[name].items()}

    def __iter__(self) -> Iterator[str]:
        return iter(self.names.flat)

    def __len__(self) -> int:
        return len(self.numbers)

    def __hash__(self) -> int:
        return hash(self.numbers)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Named):
            return self.numbers == other.numbers and self.names.flat == other.names.flat
        return super().__eq__(other)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __str__(self) -> str:
        texts = self.texts()
        return ", ".join(texts[:_SHOWN] + ["..."] * (len(texts) > _SHOWN)) or "nothing"

    def texts(self, *, zeros: bool = False) -> list[str]:
        """`name = value` for the leading entries, and then for the others that are not 0."""
        others = (place for place, number in enumerate(self.numbers) if number or zeros)
        places = dict.fromkeys([*self.names.leading, *others])
        return [f"{self.names.flat[place]} = {figure(self.numbers[place])}" for place in places]

    def vector(self) -> Floats:
        return np.array(self.numbers, dtype=float)


class Prices(Named):
    """Slopes of the objective, in the problem's sense and in the money of their period.

    Unless it `includes_future`, that is the objective of this period alone. With `integers_fixed`
    they are the slopes of the LP that is left when integer variables keep their values.
    """

    __slots__ = ("includes_future", "integers_fixed")

    def __init__(
        self, names: Names, numbers: Iterable[float], *, includes_future: bool, integers_fixed: bool
    ) -> None:
        super().__init__(names, numbers)
        self.includes_future, self.integers_fixed = includes_future, integers_fixed

    def __getitem__(self, name: str) -> Any:
        try:
            return super().__getitem__(name)
        except KeyError as error:
            known = ", ".join(dict.fromkeys(label for label, _ in self.names.labels))
            error.add_note(f"There are prices for: {known or 'nothing'}.")
            raise

    def __repr__(self) -> str:
        return super().__repr__() + self._caveat()

    def __str__(self) -> str:
        return super().__str__() + self._caveat()

    def _caveat(self) -> str:
        caveats = ["for this period alone"] * (not self.includes_future)
        caveats += ["with the integer variables fixed"] * self.integers_fixed
        return f" ({', '.join(caveats)})" if caveats else ""


class Carried:
    """A problem's `carried`: its names and first values, and its shape for other values."""

    def __init__(self, carried: object) -> None:
        if not isinstance(carried, Mapping) or not all(isinstance(name, str) for name in carried):
            raise ModelError(
                f"carried must be a dict from names to first values, not {carried!r}. "
                'Write, for example, carried = {"volume": 200}.'
            )
        labels, first = [], []
        self._shapes: dict[str, tuple[int, ...] | None] = {}
        for name, value in carried.items():
            entries = list(_entries(value))
            if not all(is_finite(entry) for _, entry in entries):
                raise ModelError(
                    f"carried[{name!r}] is {value!r}. Give a finite number, or a list or dict of "
                    "them if the variable is indexed."
                )
            self._shapes[name] = None if hasattr(value, "items") else np.shape(value)
            labels += [(name, index) for index, _ in entries]
            first += [float(entry) for _, entry in entries]
        self.names, self.first = Names(labels, range(len(labels))), tuple(first)

    def __len__(self) -> int:
        return len(self.first)

    def shaped(self, entries: Sequence[Any]) -> dict[str, Any]:
        """A dict like `carried` itself, with these entries."""
        shaped: dict[str, Any] = {}
        for name, shape in self._shapes.items():
            group = {i: entries[place] for i, place in self.names.groups.get(name, {}).items()}
            if shape == ():
                shaped[name] = entries[self.names.places[name]]
            elif shape is None:
                shaped[name] = group
            elif len(shape) == 1:
                shaped[name] = list(group.values())
            else:
                shaped[name] = table = np.empty(shape, dtype=object)
                for index, entry in group.items():
                    table[index] = entry  # type: ignore[call-overload]
        return shaped


def is_entry(flat: object, name: str) -> bool:
    """Whether a flat name is this one, or that of one of its entries."""
    return isinstance(flat, str) and (flat == name or flat.startswith(f"{name}["))


def _entries(value: Any) -> Iterable[tuple[Hashable, Any]]:
    """The indices and entries of a dict, a list or a table. A number's index is None."""
    if hasattr(value, "items"):
        return list(value.items())
    table = np.array(value, dtype=object)
    if not table.ndim:
        return [(None, table.item())]
    return [
        (index if table.ndim > 1 else index[0], table[index]) for index in np.ndindex(table.shape)
    ]
