"""The inventory model: its simulator, with its fast methods attached."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from models.inventory.candidates import candidates
from models.inventory.fitting import fit_items
from models.inventory.simulator import InventorySimulator, Units
from models.inventory.values import ItemValues
from relaxations import BoundOracle, Penalty, SolverOptions
from relaxations.inner import Policy, Values, digest


class Inventory(InventorySimulator):
    __doc__ = InventorySimulator.__doc__

    def own_identity(self) -> str:
        items = [[*map(float, {**asdict(item), "demand": 0}.values())] for item in self.items]
        return digest(items, self._rates, self.capacity)

    def own_outcomes(self, rng: np.random.Generator) -> list[Units]:
        return list(map(tuple, rng.binomial(self._most, self._rates).tolist()))

    def own_oracle(self, penalty: Penalty, solver: SolverOptions) -> BoundOracle:
        from models.inventory.formulation import lot_sizing_oracle

        return lot_sizing_oracle(self, penalty, solver)

    def own_values(
        self, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
    ) -> Values | None:
        return fit_items(self, rounds, paths, seed) if policy is None else None

    def own_values_from(self, content: Mapping[str, Any]) -> Values:
        return ItemValues(self, content["tables"])

    def own_penalty(self, values: Values) -> Penalty:
        from models.inventory.formulation import slot_penalty

        return slot_penalty(self, values)

    def own_candidates(
        self, t: int, state: Units, policy: Policy, rng: np.random.Generator
    ) -> Iterable[Units]:
        return candidates(self, t, state, policy, rng)
