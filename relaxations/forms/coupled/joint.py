"""A few small parts as one listed problem, which is what the long-run average needs."""

import itertools
import math
from collections.abc import Callable

from relaxations.forms.coupled.recording import RecordingMethod
from relaxations.forms.coupled.simulator import CoupledSimulator, arcs_of, as_seen, tables_of
from relaxations.problems.horizon import USE_A_DISCOUNT, phase
from relaxations.problems.problem import Action, State
from relaxations.problems.steps import Transitions
from relaxations.runtime.errors import TooLargeError

_MOST_STATES = 20_000  # Each has many joint actions and transitions, which Python lists one by one.


class JointMethod(RecordingMethod[CoupledSimulator]):
    def transitions(self) -> Callable[[int, State, Action], Transitions]:
        tables = tables_of(self.problem)
        if tables.joint_states * tables.memories > _MOST_STATES:
            raise TooLargeError(
                f"The long-run average needs a list of all joint states, and "
                f"{type(self.problem).__name__} has over {_MOST_STATES:,}. {USE_A_DISCOUNT}"
            )
        return self._transitions

    def _transitions(self, t: int, state: State, action: Action) -> Transitions:
        here = as_seen(self.problem, t, state)
        tables, arcs = here.tables, arcs_of(self.problem, here, state, action)
        arrays, calendar = tables.arrays, tables_of(self.problem).calendar
        moves = arrays.first_move[arrays.sheet[here.t]] + arrays.move[arcs]
        each = [
            [
                (arrays.chance.item(n), names[arrays.successor[n]], arrays.gain.item(n))
                for n in range(*arrays.first_branch[move : move + 2])
            ]
            for move, names in zip(moves.tolist(), tables.states[here.t + 1], strict=True)
        ]
        signals = calendar.onward(phase(self.problem, t + 1), here.memory)
        certain, found = float(arrays.reward[arcs].sum()), []
        for (signal, chance), *branches in itertools.product(signals, *each):
            chances, parts, gains = zip(*branches, strict=True)
            if joint := chance * math.prod(chances):
                found.append(
                    (joint, calendar.state(parts, signal), tables.sign * (certain + sum(gains)))
                )
        return Transitions(*zip(*found, strict=True))
