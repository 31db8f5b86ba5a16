"""The means that a value penalty subtracts on each scenario, kept while that scenario is in use."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from relaxations.penalties.expectation import Means, OneStep
from relaxations.problems.nested import Weighted
from relaxations.problems.problem import Action, State
from relaxations.problems.scenario import Scenario, ScenarioCache
from relaxations.runtime.compiled import Floats
from relaxations.runtime.randomness import Stream, draws_nothing, generator
from relaxations.tables.tabled import Tabled

_BYTES_A_MEAN = 200
_BYTES_A_DRAW = 50


@dataclass
class _Kept:
    means: dict[int, Means] = field(default_factory=dict)
    draws: dict[int, Weighted] = field(default_factory=dict)
    size: int = 0


class NestedMeans:
    """Exact where they can be, and else over nested samples."""

    def __init__(self, one_step: OneStep, samples: int) -> None:
        self._one_step, self._samples = one_step, samples
        self._cache: ScenarioCache[_Kept] = ScenarioCache()

    @cached_property
    def has_fixed_start(self) -> bool:
        return draws_nothing(self._one_step.problem.initial_state)

    def means(
        self, scenario: Scenario, t: int, states: Sequence[State], actions: Sequence[Action]
    ) -> list[float]:
        if self._one_step.is_exact(t):
            return self._one_step.exact(t, states, actions)
        kept = self._cache.get(scenario) or _Kept()
        known = kept.means.setdefault(t, {})
        before = len(known)
        means = self._one_step.remembered(
            known, t, states, actions, lambda: self._draws(kept, scenario, t)
        )
        if len(known) > before:
            kept.size += _BYTES_A_MEAN * (len(known) - before)
            self._cache.put(scenario, kept, kept.size)
        return means

    def on_table(self, tabled: Tabled, start: int, scenario: Scenario) -> Floats:
        """Those of the table's posts in each period from `start` on, in one run."""
        kept, one_step = self._cache.get(scenario) or _Kept(), self._one_step
        means = [
            one_step.on_table(
                tabled, t, None if one_step.is_exact(t) else self._draws(kept, scenario, t)
            )
            for t in range(start, len(scenario.outcomes))
        ]
        self._cache.put(scenario, kept, kept.size)
        return np.concatenate(means)

    def _draws(self, kept: _Kept, scenario: Scenario, t: int) -> Weighted:
        if t in kept.draws:
            return kept.draws[t]
        # Fresh draws for every scenario: a shared sample would bias the bound.
        rng = generator(scenario.seed, Stream.NESTED, scenario.index, t + 1)
        draws = self._one_step.draw(t, self._samples, rng)
        if isinstance(scenario.outcomes[t], int | float | np.number):
            kept.size += _BYTES_A_DRAW * len(draws.chances)
        else:  # These may be of any size, so only the latest are kept.
            kept.draws.clear()
        kept.draws[t] = draws
        return draws
