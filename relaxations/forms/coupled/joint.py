"""A few small parts as one listed problem, which is what the long-run average needs."""

import itertools
import math
from collections.abc import Callable

from relaxations.forms.coupled.contract import CoupledState
from relaxations.forms.coupled.simulator import CoupledSimulator, arcs_of, situation, tables_of
from relaxations.problems.horizon import USE_A_DISCOUNT, phase
from relaxations.problems.method import Method
from relaxations.problems.problem import Action, State
from relaxations.problems.steps import Transitions
from relaxations.runtime.errors import TooLargeError

_MOST_STATES = 20_000  # Each has many joint actions and transitions, which Python lists one by one.


class JointMethod(Method[CoupledSimulator]):
    discounts = True

    def transitions(self) -> Callable[[int, State, Action], Transitions]:
        if tables_of(self.problem).joint_states > _MOST_STATES:
            raise TooLargeError(
                f"The long-run average needs a list of all joint states, and "
                f"{type(self.problem).__name__} has over {_MOST_STATES:,}. {USE_A_DISCOUNT}"
            )
        return self._transitions

    def _transitions(self, t: int, state: State, action: Action) -> Transitions:
        here = situation(self.problem, t, state)
        tables, arcs = here.tables, arcs_of(self.problem, here, state, action)
        arrays, calendar, later = tables.arrays, tables.calendar, phase(self.problem, t + 1)
        moves = arrays.first_move[arrays.sheet[here.t]] + arrays.move[arcs]
        each = [
            [
                (arrays.chance.item(n), names[arrays.successor[n]], arrays.gain.item(n))
                for n in range(*arrays.first_branch[move : move + 2])
            ]
            for move, names in zip(moves.tolist(), tables.states[later], strict=True)
        ]
        signals = zip(calendar.names[calendar.sheet[later]], calendar.chance[later], strict=False)
        certain, found = float(arrays.reward[arcs].sum()), []
        for (signal, chance), *branches in itertools.product(signals, *each):
            chances, parts, gains = zip(*branches, strict=True)
            if joint := chance * math.prod(chances):
                found.append(
                    (joint, CoupledState(parts, signal), tables.sign * (certain + sum(gains)))
                )
        return Transitions(*zip(*found, strict=True))
