"""Values that are the cost of solving ahead, and their policy."""

from collections.abc import Mapping
from typing import Any, Self

from relaxations.forms.stages.carrying.problem import Carrying
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.forecasting.forecaster import Forecaster
from relaxations.forms.stages.forecasting.penalty import DualSlopes, ForecastPenalty
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.named import Named
from relaxations.forms.stages.periods.policy import StagePolicy, StageValues
from relaxations.forms.stages.periods.prices import Sensitivity
from relaxations.forms.stages.periods.state import StageState
from relaxations.penalties.penalty import Penalty
from relaxations.runtime.budget import UNLIMITED
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import finite_number, whole_number

FORMAT, METHOD = 1, "lookaheads"
MOST_PERIODS, MOST_FUTURES = 800, 24


class ForecastValues(StageValues):
    """The LP relaxation of `length` periods on the mean forecast, and `rate` for each later one.

    The policy solves them on the forecast too, or with several `futures` on drawn ones.
    """

    #: Where noise moves only right-hand sides: the cuts whose duals give the penalty's slopes.
    cuts: CutValues | None = None

    def __init__(self, forecaster: Forecaster, length: int, futures: int, rate: float) -> None:
        self.forecaster, self.length, self.futures, self.rate = forecaster, length, futures, rate
        self.problem, self.snapshot = forecaster.problem, forecaster.snapshot
        self._policy = ForecastPolicy(self)

    def __call__(self, t: int, state: StageState) -> float:
        forecaster, length = self.forecaster, self.length
        if forecaster.model.is_over(whole_number("The time t", t), state):
            return 0.0
        self.meet(t, state)
        while not (plan := forecaster.plan(t, state, length)) and length > 1:
            length //= 2
        cost = plan.cost if plan else forecaster.cost_now(t, state)
        return self.snapshot.flip * (cost + self.rate * forecaster.weight_after(t, length)) + 0.0

    def policy(self) -> "ForecastPolicy":
        return self._policy

    def penalty(self) -> Penalty:
        penalty = ForecastPenalty(self, self.forecaster, self.length, self.rate)
        return DualSlopes(penalty, self.cuts) if self.cuts else penalty

    def move_start(self) -> bool:
        return self.cuts is None or self.cuts.move_start()

    @property
    def can_go_on(self) -> bool:
        return self.cuts is not None

    @property
    def rounds_before_a_pilot(self) -> int:
        """Each decision of a pilot solves many periods, and passes improve only the penalty."""
        return 40

    def notes(self) -> list[str]:
        on = "the mean forecast" if self.futures == 1 else f"{self.futures} drawn futures"
        return [
            "The process has too many memories for cuts, so values are lookaheads on its forecast.",
            f"The policy solves {self.length} periods ahead, on {on}.",
            *self.shortfalls,
        ]

    def content(self) -> dict[str, Any]:
        self.require_unchanged()
        numbers = {"length": self.length, "futures": self.futures, "rate": self.rate}
        cuts = {"cuts": self.cuts.content()} if self.cuts else {}
        return {"format": FORMAT, "method": METHOD, **numbers, **cuts}

    @classmethod
    def from_content(cls, problem: Stated, content: Mapping[str, Any]) -> Self | None:
        if content["format"] != FORMAT:
            raise ValueError(f"its lookaheads have format {content['format']!r}; upgrade pdmcts")
        values = cls(
            Forecaster(problem),
            whole_number("length", content["length"], 1, MOST_PERIODS),
            whole_number("futures", content["futures"], 1, MOST_FUTURES),
            finite_number("rate", content["rate"]),
        )
        if "cuts" in content:
            like = Carrying.of(values.snapshot, UNLIMITED, forgetful=True)
            values.cuts = CutValues.from_content(like, content["cuts"]) if like else None
        return values if values.cuts or "cuts" not in content else None


class ForecastPolicy(StagePolicy):
    values: ForecastValues

    def decide(self, t: int, state: StageState) -> Named:
        values = self.values
        return values.forecaster.decide(t, state, values.length, values.futures)

    def outlook(self, t: int, state: StageState, columns: Floats) -> Sensitivity | None:
        values = self.values
        return values.forecaster.sensitivity(t, state, values.length, values.futures, columns)
