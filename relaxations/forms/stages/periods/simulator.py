"""The simulator that a period's model makes. An outcome of period `t` decides what `t + 1` sees."""

from collections.abc import Sequence

import numpy as np

from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.model import compiled
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.state import StageState
from relaxations.problems.problem import Action, Outcome


class StageSimulator(Stated):
    def initial_state(self, rng: np.random.Generator) -> StageState:
        model = compiled(self)
        return model.start(model.sample(0, rng))

    def initial_states(self) -> Sequence[tuple[StageState, float]] | None:
        model = compiled(self)
        listed = model.outcomes(0)
        return listed and [(model.start(outcome), chance) for outcome, chance in listed]

    def actions(self, t: int, state: StageState) -> Sequence[Named]:
        from relaxations.forms.stages.periods.decisions import Decisions

        model = compiled(self)
        return () if model.is_over(t, state) else Decisions(model, t, state, self)

    def sample(self, t: int, rng: np.random.Generator) -> Outcome:
        return compiled(self).sample(t + 1, rng)

    def outcomes(self, t: int) -> Sequence[tuple[Outcome, float]] | None:
        return compiled(self).outcomes(t + 1)

    def step(
        self, t: int, state: StageState, action: Action, outcome: Outcome
    ) -> tuple[StageState, float]:
        from relaxations.forms.stages.periods.decisions import as_decision

        model = compiled(self)
        return model.step(t, state, as_decision(model, t, state, action), outcome)
