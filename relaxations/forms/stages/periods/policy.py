"""What the policies of fitted values share: each decides once in a state."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

import numpy as np

from relaxations.forms.stages.periods.marginals import Marginals, marginals_by_level
from relaxations.forms.stages.periods.model import Model
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.prices import Sensitivity, explained
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.values import ModelValues, OwnValues
from relaxations.problems.problem import check_root
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError, whole_number
from relaxations.runtime.files import PathLike
from relaxations.runtime.snapshots import current, is_inside_a_run, latest, running

_REMEMBERED, _A_PERIOD = 4096, 6  # Decisions. Over a long horizon the same few states recur.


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

    def marginals(
        self,
        name: str,
        *,
        levels: Iterable[float] | None = None,
        periods: Iterable[int] | None = None,
        paths: int = 5,
        seed: int = 0,
    ) -> Marginals:
        """What one more unit of a carried variable adds to the objective, by level and period.

        Each is a mean over `paths` episodes, which give the noise and the other carried values.
        The result has `to_rows()` and `plot()`.
        """
        paths, seed = whole_number("paths", paths, 1), whole_number("seed", seed)
        with running(self.problem):
            self.require_unchanged()
            asked = levels, periods
            return marginals_by_level(self, self.policy(), self.model, name, asked, paths, seed)

    def plot_marginals(self, name: str, path: PathLike | None = None, **options: Any) -> Any:
        """The picture of `marginals(name, **options)`, as a Figure. `path` saves it."""
        return self.marginals(name, **options).plot(path)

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
            decided, model = self.decide(t, state), self.values.model
            decision = self._chosen[t, state] = explained(model, t, state, decided, self.outlook)
            if len(self._chosen) > _REMEMBERED + _A_PERIOD * self.values.snapshot.periods:
                self._chosen.popitem(last=False)
        return decision

    @abstractmethod
    def decide(self, t: int, state: StageState) -> Named: ...

    def outlook(self, t: int, state: StageState, columns: Floats) -> Sensitivity | None:
        """That of what it solves in a state, with the integers of a decision's columns."""
        return None
