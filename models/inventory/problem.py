"""The inventory as a coupled problem, which gives it its method."""

from dataclasses import asdict

import numpy as np

from models.inventory.simulator import InventorySimulator, Units
from models.inventory.values import ItemValues
from relaxations import CoupledProblem, FlowOracle, Penalty, SolverOptions
from relaxations.inner import digest


class Inventory(CoupledProblem, InventorySimulator):
    __doc__ = InventorySimulator.__doc__

    values_class = ItemValues

    def own_identity(self) -> str:
        items = [[*map(float, {**asdict(item), "demand": 0}.values())] for item in self.items]
        return digest(items, self._rates, self.capacity)

    def own_outcomes(self, rng: np.random.Generator) -> list[Units]:
        return list(map(tuple, rng.binomial(self._most, self._rates).tolist()))

    def own_oracle(self, penalty: Penalty, solver: SolverOptions) -> FlowOracle:
        return FlowOracle(self, penalty, solver=solver)
