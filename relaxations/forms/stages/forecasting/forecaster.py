"""Solving ahead on the mean forecast of a problem's own noise."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relaxations.forms.stages.forecasting.window import Plan, Window
from relaxations.forms.stages.periods.affine import AffinePeriod, affine_period
from relaxations.forms.stages.periods.chain import Chain
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.decisions import decide, settle
from relaxations.forms.stages.periods.model import Model, compiled
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import Arrival, Node
from relaxations.forms.stages.periods.period import Period
from relaxations.forms.stages.periods.prices import Sensitivity
from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.periods.state import StageState
from relaxations.processes.linear import Linearised
from relaxations.processes.nearness import Nearness
from relaxations.processes.process import OwnProcess, typical_step
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.numbers import NotOnlyNumbers, numbers_in, shaped_like

_KEPT_COLUMNS = 400_000  # In all windows: about 200 MB.
_LINEARISED = 200  # The most numbers in a memory on which a forecast is regressed.
_EXAMPLES, _STEPS = 20, 64


class Forecaster:
    """Everything here is in costs, and in the money of the period that is asked about."""

    def __init__(self, problem: Stated, budget: Budget = UNLIMITED) -> None:
        self.problem, self.snapshot, self.budget = problem, compiled(problem), budget
        self._known: dict[int, tuple[Node, Nearness]] = {}
        self._windows: OrderedDict[tuple[int, int, int, bool], Window] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_windows": OrderedDict()}

    @property
    def model(self) -> Model:
        return compiled(self.problem)

    def decide(self, t: int, state: StageState, length: int, futures: int = 1) -> Named:
        """The first decision of so many periods: on the forecast, or on several drawn futures."""
        model, before = self.model, state.before.vector()
        period, length = model.period(t, state.arrival), self.within(t, length)
        window = self._deciding(t, state, length, futures)
        if (plan := window.solve(before)) and period.allows(period.tidy(plan.columns)):
            return model.decision(period, plan.columns)
        if length > 1:  # The forecast has no plan. If the fault is this period's, it will be named.
            return self.decide(t, state, length // 2)
        return decide(model, t, state, Chain([period], before))

    def sensitivity(
        self, t: int, state: StageState, length: int, futures: int, columns: Floats
    ) -> Sensitivity | None:
        """That of what `decide` solves, with the integers of a decision's columns."""
        length = self.within(t, length)
        found = self._deciding(t, state, length, futures).sensitivity(columns)
        return (
            found if found or length == 1 else self.sensitivity(t, state, length // 2, 1, columns)
        )

    def _deciding(self, t: int, state: StageState, length: int, futures: int) -> Window:
        window, affine = self._window(t, length, futures, integer=True), self.affine(t)
        period = self.model.period(t, state.arrival)
        if window and affine and affine.gives(period, np.array(numbers_in(state.seen))):
            window.restart()
            window.see(self._futures(t, state.arrival, length, futures))
            return window
        return Window(self._chain(t, state.arrival, length), integer=True)

    def plan(self, t: int, state: StageState, length: int) -> Plan | None:
        """That of the LP relaxation."""
        return next(self.windows(t, [state.arrival], length)).solve(state.before.vector())

    def windows(self, t: int, arrivals: Sequence[Arrival], length: int) -> Iterator[Window]:
        """The LP on each arrival's forecast. Solve one before the next is asked for."""
        length = self.within(t, length)
        if window := self._window(t, length, 1, integer=False):
            window.restart()
            for future in self._forecasts(t, arrivals, length):
                window.see(future)
                yield window
        else:
            yield from (Window(self._chain(t, one, length), integer=False) for one in arrivals)

    def within(self, t: int, length: int) -> int:
        return int(min(length, self.snapshot.horizon - t))

    def weight_after(self, t: int, length: int) -> float:
        """That of all the periods which so many from `t` on leave out."""
        discount, rest = self.snapshot.discount, self.snapshot.horizon - t - self.within(t, length)
        return discount**length * (rest if discount == 1 else (1 - discount**rest) / (1 - discount))

    def cost_now(self, t: int, state: StageState) -> float:
        """That of the period alone. It raises if there is no solution."""
        alone = Chain([self.model.period(t, state.arrival)], state.before.vector())
        return settle(self.model, t, state, alone, relax=True).bound

    def is_affine(self, t: int, length: int) -> bool:
        return all(map(self.affine, range(t, t + self.within(t, length))))

    def affine(self, t: int) -> AffinePeriod | None:
        self.budget.require()
        return affine_period(self.model, t)

    @cached_property
    def has_integers(self) -> bool:
        return any(period.program.integer.any() for period in self.model.some_periods())

    def _window(self, t: int, length: int, futures: int, *, integer: bool) -> Window | None:
        self.budget.require()
        key = self.snapshot.phase(t), length, futures, integer and self.has_integers
        if key not in self._windows:
            periods = [*filter(None, map(self.affine, range(t, t + length)))]
            if len(periods) < length or len({len(one.centre) for one in periods}) > 1:
                return None
            chain = self._chained([one.period for one in periods])
            self._windows[key] = Window(chain, periods, futures, integer=key[-1])
            # A window takes as much memory as 500 columns, however small it is.
            while len(self._windows) > max(2, _KEPT_COLUMNS // (500 + futures * len(chain.cost))):
                self._windows.popitem(last=False)
        self._windows.move_to_end(key)
        return self._windows[key]

    def _chained(self, periods: list[Period]) -> Chain:
        weights = self.snapshot.discount ** np.arange(len(periods))
        return Chain(periods, np.array(self.snapshot.carried.first), weights.tolist())

    @cached_property
    def _means(self) -> OwnProcess | Linearised:
        """A user's process with many memories is too slow to ask for each forecast."""
        model, process = self.snapshot, self.snapshot.process
        is_known = process.identity() is not None or model.source.process is None
        if is_known or model.listed(-1, ONLY) is not None:
            return process
        return Linearised.of(process, model, _LINEARISED) or process

    def _forecasts(self, t: int, arrivals: Sequence[Arrival], length: int) -> Floats:
        """What is seen now and then the means: by arrival, period and number."""
        now = np.array([[numbers_in(seen)] for _, seen in arrivals], dtype=float)
        if length == 1:
            return now
        memories = [self.snapshot.source.memory_of(node) for node, _ in arrivals]
        return np.concatenate([now, self._means.forecasts(t + 1, memories, length - 1)], axis=1)

    def _futures(self, t: int, arrival: Arrival, length: int, count: int) -> Floats:
        """Several are a Latin hypercube of luck, which is the same at every decision."""
        if count == 1:
            return self._forecasts(t, [arrival], length)
        process, futures = self.snapshot.process, []
        spots = np.tile((np.arange(count) + 0.5) / count, (length - 1, 1))
        for lucks in np.random.default_rng(0).permuted(spots, axis=1).T.tolist():
            seens, memory = [arrival.seen], self.snapshot.source.memory_of(arrival.node)
            for period, luck in enumerate(lucks, t + 1):
                seen, memory = process.advance(period, memory, luck)
                seens.append(seen)
            futures.append(numbers_in(seens))
        return np.array(futures, dtype=float).reshape(count, length, -1)

    def _chain(self, t: int, arrival: Arrival, length: int) -> Chain:
        """The slow way, for a model that does more than arithmetic on what it sees."""
        model = self.model
        try:
            memories = [model.source.memory_of(arrival.node)]
            means = self._means.forecasts(t + 1, memories, length - 1)[0] if length > 1 else []
        except (NotOnlyNumbers, ValueError):  # The periods do not all see as many numbers.
            later, memory = [], model.source.memory_of(arrival.node)
            for u in range(t + 1, t + length):
                seen, memory = typical_step(model.process, u, memory)
                later.append(model.period(u, Arrival(self._examples(u)[0], seen)))
        else:
            later = [self._period_near(u, mean) for u, mean in enumerate(means, t + 1)]
        return self._chained([model.period(t, arrival), *later])

    def _period_near(self, t: int, mean: Floats) -> Period:
        """The mean is rounded, so that compiled periods serve again."""
        node, examples = self._examples(t)
        step = np.ptp(examples.numbers, axis=0) / _STEPS
        rounded = np.round(np.divide(mean, step, out=0 * mean, where=step > 0)) * step
        seen = shaped_like(examples.values[0], np.where(step > 0, rounded, mean))
        try:
            return self.model.period(t, Arrival(node, seen))
        except (ArithmeticError, LookupError, TypeError, ValueError):  # It takes only its own.
            return self.model.period(t, Arrival(node, examples.values[examples.nearest(seen)]))

    def _examples(self, t: int) -> tuple[Node, Nearness]:
        if (t := self.snapshot.phase(t)) not in self._known:
            arrivals = self.model.into(t, _EXAMPLES)
            self._known[t] = arrivals[0].node, Nearness([seen for _, seen in arrivals])
        return self._known[t]
