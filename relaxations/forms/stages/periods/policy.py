"""What the policies of fitted values share: each decides once in a state."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from typing import Any

import numpy as np

from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.values import ModelValues, OwnValues
from relaxations.problems.problem import check_root
from relaxations.runtime.errors import ModelError
from relaxations.runtime.snapshots import current, is_inside_a_run, latest, running

_REMEMBERED = 4096


class StageValues(OwnValues):
    """Values of a StageProblem. `snapshot` is the problem as it was when they were made."""

    form = ModelValues.form
    snapshot: Model

    @property
    def model(self) -> Model:
        return latest(self.problem, Model)

    @abstractmethod
    def policy(self) -> "StagePolicy": ...

    @abstractmethod
    def penalty(self) -> Penalty: ...

    def meet(self, t: int, state: StageState) -> None:
        if not is_inside_a_run() and self.snapshot.is_touched(self.problem):
            self.require_unchanged()
        super().meet(t, state)

    def require_unchanged(self) -> None:
        with running(self.problem):
            is_unchanged = self.snapshot.holds(self.problem)
            current(self.problem, Model)
        if not is_unchanged:
            raise ModelError(
                "The problem has changed since its values were fitted, so their penalty could "
                "give a wrong bound. Fit it again."
            )


class StagePolicy(ABC):
    is_deterministic = True

    def __init__(self, values: StageValues) -> None:
        self.values = values  # Where a search's rollouts stop.
        self._chosen: OrderedDict[tuple[int, StageState], Named] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_chosen": OrderedDict()}

    def refresh(self) -> None:
        self.values.require_unchanged()
        self._chosen.clear()

    def __call__(self, t: int, state: StageState, rng: np.random.Generator | None = None) -> Named:
        check_root(self.values.problem, t, state)
        self.values.meet(t := self.values.snapshot.phase(t), state)
        if (decision := self._chosen.get((t, state))) is None:
            decision = self._chosen[t, state] = self.decide(t, state)
            if len(self._chosen) > _REMEMBERED:
                self._chosen.popitem(last=False)
        return decision

    @abstractmethod
    def decide(self, t: int, state: StageState) -> Named: ...
