"""The simulator that a problem's compiled periods make."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from relaxations.forms.stages.periods.compilation import Compilation, Stated
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.noise import Arrival, Node
from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.periods.state import StageState, TotalledState, columns_of
from relaxations.problems.problem import Outcome
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.snapshots import latest

if TYPE_CHECKING:
    from relaxations.forms.stages.periods.period import Period


class Model(Compilation):
    """States, decisions and steps."""

    def state(
        self, before: Sequence[float], arrival: Arrival, total: float | None = None
    ) -> StageState:
        named = Named(self.carried.names, before)
        if total is None:
            return StageState(named, arrival.seen, arrival.node)
        return TotalledState(named, arrival.seen, arrival.node, so_far=total)

    def start(self, outcome: Outcome, node: Node = ONLY) -> StageState:
        arrival = self.source.arrive(0, node, outcome)
        return self.state(self.carried.first, arrival, 0.0 if self.risk else None)

    def arrivals(self, t: int, state: StageState, outcomes: Sequence[Outcome]) -> list[Arrival]:
        """Those from period `t` on, and then what follows the last. No decision bears on them."""
        arrivals = [state.arrival]
        while (node := arrivals[-1].node) is not None and (period := t + len(arrivals)) <= len(
            outcomes
        ):
            arrivals.append(self.source.arrive(period, node, outcomes[period - 1]))
        return arrivals

    def decision(self, period: "Period", columns: Floats) -> Named:
        """The action that a period's columns are. Integer variables become ints."""
        numbers = zip(period.tidy(columns).tolist(), period.program.integer.tolist(), strict=True)
        values = [int(number) if is_integer else number for number, is_integer in numbers]
        return Named(period.names, values[period.carried :])

    def step(
        self, t: int, state: StageState, action: Named, outcome: Outcome
    ) -> tuple[StageState, float]:
        period, columns = self.period(t, state.arrival), columns_of(state, action)
        carried = columns[period.outgoing].tolist() or state.before.numbers
        arrival = self.source.arrive(t + 1, state.node, outcome)
        successor = self.state(carried, arrival, self.total_after(t, state, action))
        return successor, self.flip * period.cost(columns) + 0.0

    def total_after(self, t: int, state: StageState, action: Named) -> float | None:
        """The next state's `total`. Without a risk it would only keep like states apart."""
        if not self.risk or (t and state.total is None):
            return None
        cost = self.period(t, state.arrival).cost(columns_of(state, action))
        return (state.total or 0.0) + self.discount**t * self.flip * cost

    def is_over(self, t: int, state: object) -> bool:
        """Whether the episode has ended. What is no state of this period is refused."""
        if not isinstance(state, StageState) or state.before.names.flat != self.carried.names.flat:
            raise InputError(
                f"{state!r} is not a state of this problem. Make one with "
                "problem.state(before, seen), or problem.initial_state(rng)."
            )
        if t >= self.horizon or state.node is None:
            return True
        t = self.phase(t)
        if state.t is not None and self.process.is_continuous and self.phase(state.t) != t:
            raise InputError(
                f"This state was observed in period {state.t}, and is asked about in another. "
                "Ask with t=state.t, or give problem.state() the t of its last value."
            )
        self.require_within_bounds(t, state.arrival, state.before)
        return False


def compiled(problem: Stated) -> Model:
    return latest(problem, Model)
