"""Problems whose files are in `stored/`. A change here would make those files another problem's."""

import math
from dataclasses import dataclass

from relaxations import Problem, StageProblem
from tests.relaxations.forms.stages.problems import Reservoir


class Offers(Problem):
    """Sell once, at a price that wanders. It pays to wait, and sell at the end or never."""

    horizon, optimum = 3, 1 / math.sqrt(math.pi)

    def initial_state(self, rng):
        return "unsold", 0.0

    def actions(self, t, state):
        return ["keep", "sell"] if state[0] == "unsold" else []

    def sample(self, t, rng):
        return rng.normal()

    def step(self, t, state, action, shock):
        return (("sold", 0.0), state[1]) if action == "sell" else (("unsold", state[1] + shock), 0)


@dataclass(frozen=True)
class Weather:
    rain: float
    kind: str


class DrawnWeather(Reservoir):
    noise = StageProblem.noise

    def draw(self, t, rng):
        return Weather(rain := float(rng.uniform(0, 100)), "wet" if rain > 50 else "dry")

    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen.rain)


class ListedWeather(Reservoir):
    def noise(self, t):
        return [({"rain": [rain]}, 1 / 6) for rain in (0, 50, 100) * 2]

    def stage(self, model, t, before, seen):
        super().stage(model, t, before, seen["rain"][0])
