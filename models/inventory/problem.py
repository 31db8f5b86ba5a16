"""The inventory as a coupled problem, which gives it its method."""

from dataclasses import asdict

import numpy as np

from models.inventory.simulator import InventorySimulator, Units
from models.inventory.values import ItemValues
from relaxations import CoupledProblem, FlowOracle, Penalty, SolverOptions
from relaxations.inner import CoupledMethod, digest


class _InventoryMethod(CoupledMethod["Inventory"]):
    def identity(self) -> str:
        problem = self.problem
        items = [[*map(float, {**asdict(item), "demand": 0}.values())] for item in problem.items]
        return digest(items, problem._rates, problem.capacity)

    def outcomes(self, rng: np.random.Generator) -> list[Units]:
        return list(map(tuple, rng.binomial(self.problem._most, self.problem._rates).tolist()))

    def oracle(self, penalty: Penalty, solver: SolverOptions) -> FlowOracle:
        return FlowOracle(self.problem, penalty, solver=solver)


class Inventory(CoupledProblem, InventorySimulator, method=_InventoryMethod):
    __doc__ = InventorySimulator.__doc__

    values_class = ItemValues
