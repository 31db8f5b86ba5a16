"""The process that `fit_process` returns."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.processes.fitted.autoregression import Autoregression
from relaxations.processes.fitted.findings import Findings
from relaxations.processes.fitted.picture import draw_futures
from relaxations.processes.fitted.residuals import Residuals
from relaxations.processes.fitted.seasons import inverse
from relaxations.processes.process import Memory, OwnProcess
from relaxations.records.history import History
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.files import PathLike, write_document
from relaxations.runtime.naming import digest
from relaxations.runtime.numbers import frozen
from relaxations.runtime.results import plain

FORMAT, KIND = 1, "pdmcts process"

_CACHED_ENTRIES = 200_000  # Of one phase's matrix of forecasts: 150 MB over 96 phases.
_CACHED_STEPS = 48  # They are cached in multiples of this, so that few horizons need a new matrix.


@dataclass(frozen=True, eq=False, repr=False)
class FittedProcess(OwnProcess):
    """A season, an autoregression and the history's own residuals. Print it to see which.

    The memory is `(clock, lags)`: the rows since period 0 modulo `season`, and the values of the
    last `depth` rows, oldest first. The season is read from the clock, and never from `t`.
    """

    model: Autoregression
    residuals: Residuals
    tail: History
    findings: Findings

    is_continuous = True

    def __post_init__(self) -> None:
        arrays = [*vars(self.model).values(), *vars(self.residuals).values(), self.tail.values]
        for array in (*arrays, *self.residuals.tables):
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

    @cached_property
    def season(self) -> int:
        return len(self.model.means)

    @property
    def depth(self) -> int:
        """The longest lag."""
        return self.model.depth

    @property
    def names(self) -> tuple[Any, ...] | None:
        return self.tail.names

    def start(self) -> Memory:
        return 0, tuple(self.tail.values[len(self.tail) - self.depth :].ravel().tolist())

    def outcomes(self, t: int, memory: Memory) -> list[tuple[Any, float]]:
        rows = self._values(memory, slice(None)).tolist()
        return [(self._seen(row), 1 / len(rows)) for row in rows]

    def draw(self, t: int, memory: Memory, rng: np.random.Generator) -> Any:
        return self.advance(t, memory, rng.random())[0]

    def update(self, t: int, memory: Memory, seen: Any) -> Memory:
        return self._after(memory, self._row(seen))

    def advance(self, t: int, memory: Memory, luck: float) -> tuple[Any, Memory]:
        count = len(self.residuals.tables[memory[0] % len(self.residuals.tables)])
        row = self._values(memory, min(int(luck * count), count - 1)).tolist()
        return self._seen(row), self._after(memory, row)

    def forecasts(self, t: int, memories: Sequence[Memory], steps: int) -> Floats:
        clock, model, count = memories[0][0], self.model, len(memories)
        lags = np.frombuffer(b"".join([self._packing.pack(*one[1]) for one in memories]))
        lags = lags.reshape(count, self.depth, self._width)
        means, scales = model.season_at(np.arange(clock - self.depth, clock + steps))
        past = (lags - means[: self.depth]) * inverse(scales[: self.depth])
        if (matrix := self._matrix(clock % len(model.coefficients), steps)) is None:
            ahead = model.ahead(past.swapaxes(0, 1), np.full(count, clock), steps).swapaxes(0, 1)
        else:
            ahead = (past.reshape(count, -1) @ matrix).reshape(count, steps, self._width)
        forecasts: Floats = means[self.depth :] + scales[self.depth :] * ahead
        if any(self.residuals.cut):
            is_cut = (lags.min(axis=1, keepdims=True, initial=0) >= 0) & self.residuals.cut
            return np.where(is_cut, np.maximum(forecasts, 0), forecasts)
        return forecasts

    def identity(self) -> str:
        return self._identity

    def after(self, t: int, memory: Memory, seens: Sequence[Any]) -> Memory:
        clock, lags = memory
        newest = [x for seen in seens[max(len(seens) - self.depth, 0) :] for x in self._row(seen)]
        return (clock + len(seens)) % self.season, (*lags[len(newest) :], *newest)

    def resumed(self, memory: Memory) -> Memory:
        return memory

    def memory_before(self, t: int, known: int) -> Memory:
        if t != 0 and known < self.depth:
            raise InputError(
                f"This process remembers {self.depth:,} periods. Give the last {self.depth:,} "
                f"values, not {known:,}, or all that were seen since the history it was fitted on."
            )
        return t % self.season, self.start()[1]

    def period_at(self, time: np.datetime64) -> int | None:
        last, step = self.tail.last, self.tail.step
        if last is None or step is None:
            return None
        if (unit := np.datetime_data(step.dtype)[0]) in ("M", "Y"):  # They differ in length.
            time, last = time.astype(f"M8[{unit}]"), last.astype(f"M8[{unit}]")
        return int((time - last) // step) - 1

    def save(self, path: PathLike) -> None:
        """Write it as JSON, which `load_process` reads."""
        if frozen(plain(self.names)) != self.names:
            raise InputError(f"Only columns named by text or numbers can be saved: {self.names}.")
        last, step = self.tail.last, self.tail.step
        rest = {
            "last": None if last is None else str(last),
            "step": None
            if step is None
            else [int(step.astype(int)), np.datetime_data(step.dtype)[0]],
            "tail": self.tail.values.tolist(),
            "findings": self.findings.to_dict(),
            "digest": self.identity(),
        }
        write_document(path, {"format": FORMAT, "kind": KIND, **self._content(), **rest})

    def plot(self, path: PathLike | None = None) -> Any:
        """A Matplotlib figure of drawn futures beside the end of the history, saved at `path`."""
        return draw_futures(self, self.tail, path)

    def __repr__(self) -> str:
        return f"<FittedProcess of {self._width} series: season {self.season}, depth {self.depth}>"

    def __str__(self) -> str:
        return str(self.findings)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self.findings._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.residuals, self.tail, self.findings)

    def _values(self, memory: Memory, which: int | slice) -> Floats:
        """These outcomes, by series."""
        clock, lags = memory[0], np.frombuffer(self._packing.pack(*memory[1]))
        intercepts, weights, bases, table = self._maps.get(clock) or self._map(clock)
        means, slopes = intercepts + weights.dot(lags), self.residuals.slopes
        if not any(self.residuals.cut):
            return np.asarray(means + (bases + slopes * means) * table[which])
        values: Floats = table * (bases + slopes * np.abs(means)) + means
        for series, mean in enumerate(means.tolist()):
            column = values[:, series]
            # A series that has been seen below zero has shown that it can go there.
            if self.residuals.cut[series] and column.min() < 0 <= lags[series :: self._width].min():
                total = np.maximum(column, 0, out=column).sum()
                column *= mean * len(column) / total if mean > 0 else 0.0
        return np.asarray(values[which])

    def _map(self, clock: int) -> tuple[Floats, ...]:
        bases, tables = self.residuals.bases * self.model.scales[clock], self.residuals.tables
        self._maps[clock] = (*self.model.affine_map(clock), bases, tables[clock % len(tables)])
        return self._maps[clock]

    def _matrix(self, phase: int, steps: int) -> Floats | None:
        """What each of the last deviations adds to each of the next. None if that is too large."""
        size, columns = self.depth * self._width, steps * self._width
        if not 0 < size * max(size, columns) <= _CACHED_ENTRIES:
            return None
        if phase not in self._matrices or self._matrices[phase].shape[1] < columns:
            units = np.eye(size).reshape(size, self.depth, -1).swapaxes(0, 1)
            ahead = self.model.ahead(units, np.full(size, phase), steps + -steps % _CACHED_STEPS)
            self._matrices[phase] = ahead.swapaxes(0, 1).reshape(size, -1)
        return self._matrices[phase][:, :columns]

    def _after(self, memory: Memory, row: list[float]) -> Memory:
        clock, lags = memory
        return (clock + 1) % self.season, lags[len(row) :] + tuple(row) if lags else ()

    def _seen(self, row: list[float]) -> Any:
        if self.names is not None:
            return dict(zip(self.names, row, strict=True))
        return row[0] if len(row) == 1 else tuple(row)

    def _row(self, seen: Any) -> list[float]:
        try:
            if self.names is not None and hasattr(seen, "keys"):
                given = [seen[name] for name in self.names]
            else:
                given = seen if hasattr(seen, "__len__") and np.ndim(seen) == 1 else [seen]
            if len(given) == self._width and all(map(math.isfinite, given)):
                return [float(one) for one in given]
        except (KeyError, OverflowError, TypeError, ValueError):
            pass
        wanted = "a finite number" if self._width == 1 else f"{self._width} finite numbers"
        keys = "" if self.names is None else f", in a dict with the keys {list(self.names)}"
        raise InputError(f"In each period this process sees {wanted}{keys}, not {seen!r}.")

    def _content(self) -> dict[str, Any]:
        parts = {
            field.name: getattr(part, field.name)
            for part in (self.model, self.residuals)
            for field in fields(part)
        }
        return dict(plain(parts | {"terms": [*map(list, self.model.terms)], "names": self.names}))

    @cached_property
    def _identity(self) -> str:
        return digest(self._content(), self.start())

    @cached_property
    def _width(self) -> int:
        return int(self.model.means.shape[1])

    @cached_property
    def _packing(self) -> struct.Struct:
        """It turns a tuple into an array three times as fast as NumPy does."""
        return struct.Struct(f"{self.depth * self._width}d")

    @cached_property
    def _maps(self) -> dict[int, tuple[Floats, ...]]:
        return {}

    @cached_property
    def _matrices(self) -> dict[int, Floats]:
        return {}
