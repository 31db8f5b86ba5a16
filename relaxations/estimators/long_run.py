"""The long-run average, for which a scenario is a window of some periods.

All rests on the optimal gain `g` and the relative values `h` of the problem's table. Whatever the
values `nu` at its end, a window of `n` periods from `s` is worth at least
`n g + h(s) - max(h - nu)` to the best policy, so its inner optimum bounds `g`.
"""

from collections.abc import Iterable, Iterator
from itertools import count, islice

import numpy as np

from relaxations.penalties.episodes import ask, walk
from relaxations.penalties.penalty import Penalty, ValuePenalty, as_penalty
from relaxations.problems.horizon import period_count, phase
from relaxations.problems.problem import (
    Action,
    Policy,
    Problem,
    State,
    listed_starts,
    offered,
    sign,
)
from relaxations.problems.scenario import Scenario, length_of
from relaxations.runtime.budget import UNLIMITED
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.tables.induction import Induction
from relaxations.tables.listing import tabulate
from relaxations.tables.policy_iteration import evaluated, process_of
from relaxations.tables.reach import average_table, room_for

_WINDOWS = 5  # Of a policy that must be simulated. The first lets it forget its start.
_LAPS = 2000  # A rule by the calendar may act otherwise only once in hundreds of periods.
SIMULATED = (
    "The policy draws, keeps state or reads t, so its average is that of periods {:,} to {:,}. "
    "A plain function of the state is judged exactly."
)


class LongRun:
    """Judges oracles and policies from the start, or from a `root`."""

    def __init__(
        self, problem: Problem, root: tuple[int, State] | None, parts: Iterable[object]
    ) -> None:
        self._problem, self._root, room = problem, root, room_for(problem, UNLIMITED)
        table = average_table(problem)
        if root is not None and table.row(*root) is None:
            table = tabulate(problem, root[0], [root[1]], table.outcomes.__getitem__, room)
        self._optimal = Induction(table, room).tabled
        self.gain, self.window = self._optimal.gain, length_of(problem, 0, 0)
        policies: list[Policy] = [part for part in parts if callable(part)]
        self._gains = [(policy, self._exact_gain(policy)) for policy in policies]
        self._slacks: list[tuple[Penalty, float]] = []

    def is_exact(self, policy: Policy) -> bool:
        return any(one is policy and gain is not None for one, gain in self._gains)

    def caveat(self, policy: Policy) -> tuple[str, ...]:
        return (
            ()
            if self.is_exact(policy)
            else (SIMULATED.format(self.window, _WINDOWS * self.window),)
        )

    def relative_bound(self, penalty: Penalty, t: int, inner: Floats | float) -> Floats | float:
        """A bound on the relative value of whatever has this inner optimum."""
        if not any(one is penalty for one, _ in self._slacks):
            table, t = self._optimal.table, phase(self._problem, t)
            excess, direction = self._optimal.values[table.places(t)], sign(self._problem.sense)
            for weight, part in as_penalty(penalty).terms:
                if isinstance(part, ValuePenalty):
                    excess = excess - weight * part.one_step.lookahead.values(t, table.states_at(t))
            self._slacks.append((penalty, direction * float((direction * excess).max())))
        slack = next(slack for one, slack in self._slacks if one is penalty)
        return inner + slack - self.window * self.gain

    def bound(self, penalty: Penalty, t: int, state: State, inner: float) -> float:
        excess = self.relative_bound(penalty, t, inner) - self._bias(t, state)
        return self.gain + float(excess) / self.window

    def average(
        self, policy: Policy, t: int, state: State, scenario: Scenario, rng: np.random.Generator
    ) -> float:
        """A policy's own: the optimal one, less what its actions lose on average."""
        for one, gain in self._gains:
            if one is policy and gain is not None:
                return gain
        losses = self._losses(policy, (t, state), scenario, rng, _WINDOWS * self.window)
        return self.gain + float(np.mean(losses[self.window :]))

    def relative_value(
        self, policy: Policy, t: int, state: State, scenario: Scenario, rng: np.random.Generator
    ) -> float:
        """That of following a policy for one window, and the optimal one after it."""
        return self._bias(t, state) + sum(
            self._losses(policy, (t, state), scenario, rng, self.window)
        )

    def _losses(
        self,
        policy: Policy,
        start: tuple[int, State],
        scenario: Scenario,
        rng: np.random.Generator,
        periods: int,
    ) -> list[float]:
        unending, losses = Scenario.draw(self._problem, scenario.seed, scenario.index), []
        for t, state, action, _, _ in islice(
            walk(self._problem, policy, start, unending, rng), periods
        ):
            best, q_values = self._bias(t, state) + self.gain, self._optimal.means_at(t, state)
            assert q_values is not None
            losses.append(q_values[self._place(t, state, action)] - best)
        return losses

    def _bias(self, t: int, state: State) -> float:
        if (bias := self._optimal.value(t, state)) is None:
            raise InputError(
                f"The long-run average needs every state to be listed, and {state!r} is not. Give "
                "the problem initial_states(), and outcomes() that has all that sample() draws."
            )
        return bias

    def _place(self, t: int, state: State, action: Action) -> int:
        return next(n for n, one in enumerate(offered(self._problem, t, state)) if one == action)

    def _exact_gain(self, policy: Policy) -> float | None:
        """That of the policy's own chain. None if it draws, keeps state, or reads the lap."""
        if hasattr(policy, "start"):
            return None
        problem, table, rng = self._problem, self._optimal.table, np.random.default_rng(0)
        starts = [(self._root[1], 1.0)] if self._root else listed_starts(problem)
        untouched, first = rng.bit_generator.state, self._root[0] if self._root else 0
        starts = starts or [(problem.initial_state(rng), 1.0)]
        process, chosen = process_of(table), np.zeros(len(table.states), np.int64)
        met = {table.row(first, state) or 0: first for state, _ in starts}
        actions: dict[int, Action] = {}
        for row in (queue := list(met)):
            t, state = met[row], table.states[row]
            actions[row] = ask(problem, policy, t, state, rng)
            chosen[row] = pair = process.first_pair[row] + self._place(t, state, actions[row])
            entries = slice(*process.first_entry[pair : pair + 2])
            for successor in process.successor[entries].tolist():
                if successor not in met:
                    met[successor] = t + 1
                    queue.append(successor)
        for row, lap in _later_laps(queue):
            t = met[row] + lap * period_count(problem)
            is_same = ask(problem, policy, t, table.states[row], rng) == actions[row]
            if not is_same or rng.bit_generator.state != untouched:
                return None
        found = evaluated(process, chosen, np.array(queue))[0]
        gains = dict(zip(queue, found.tolist(), strict=True))
        return sign(problem.sense) * sum(p * gains[table.row(first, s) or 0] for s, p in starts)


def _later_laps(rows: list[int]) -> Iterator[tuple[int, int]]:
    """Where to ask a policy again: each row in a near and a far lap, and some row in every lap."""
    yield from ((row, lap) for row in rows for lap in (1 + row % 7, 10**6 + row))
    yield from zip(np.random.default_rng(0).choice(rows, _LAPS).tolist(), count(1))
