"""A network as a Pyomo flow model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from relaxations.networks.network import Network
from relaxations.runtime.compiled import Ints


def flow_model(network: Network, *, relax: bool = False) -> Any:
    """The model with variables `flow[arc]`, rows `balance[node]` and `side[row]`, and `total`.

    Without side rows the LP has whole-number solutions, so no variable is declared integer.
    """
    arcs = np.arange(len(network.tail))
    model = pyo.ConcreteModel(name="inner_problem")
    model.flow = pyo.Var(arcs.tolist(), domain=pyo.NonNegativeReals)
    flows = list(model.flow.values())
    if network.rows is not None and not relax:
        for column in np.flatnonzero(np.broadcast_to(network.integer, arcs.shape)):
            flows[column].domain = pyo.NonNegativeIntegers
        # The balance rows imply these bounds, but HiGHS is far quicker once it knows its binaries.
        for flow, most in zip(flows, _most_units(network).tolist(), strict=True):
            flow.setub(most)

    terms = map(MonomialTermExpression, zip(network.reward.tolist(), flows, strict=True))
    model.total = pyo.Objective(
        expr=LinearExpression([float(network.constant), *terms]),
        sense=pyo.maximize if network.sense == "max" else pyo.minimize,
    )

    ends = np.concatenate([network.tail, network.head])
    incidence = csr_array(
        (np.repeat([1.0, -1.0], len(arcs)), (ends, np.tile(arcs, 2))),
        shape=(network.nodes, len(arcs)),
    )[: network.sink]
    supply = np.bincount(network.sources, minlength=network.nodes)[: network.sink].astype(float)
    model.balance = _constraints(incidence, supply, supply, flows)
    if (rows := network.rows) is not None:
        model.side = _constraints(rows.matrix, rows.lower, rows.upper, flows)
    return model


def _most_units(network: Network) -> Ints:
    """For each arc, the units that start in the part of the network that it is joined to."""
    inner = network.head != network.sink
    links = (np.ones(inner.sum()), (network.tail[inner], network.head[inner]))
    count, part = connected_components(csr_array(links, shape=(network.nodes, network.nodes)))
    units: Ints = np.bincount(part[network.sources], minlength=count)[part[network.tail]]
    return units


def _constraints(matrix: Any, lower: Any, upper: Any, flows: list[Any]) -> Any:
    """`lower <= matrix @ flows <= upper`, without the rows that cannot bind."""
    empty = np.diff(matrix.indptr) == 0
    idle = (empty & (lower <= 0) & (upper >= 0)) | (np.isinf(lower) & np.isinf(upper))
    starts, columns, weights = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()

    def row(_: Any, number: int) -> tuple[Any, ...]:
        terms = [
            flows[columns[k]]
            if weights[k] == 1
            else MonomialTermExpression((weights[k], flows[columns[k]]))
            for k in range(starts[number], starts[number + 1])
        ]
        # An empty row that cannot hold stays, so that the model is infeasible.
        body = LinearExpression(
            terms or [MonomialTermExpression((0.0, flow)) for flow in flows[:1]]
        )
        low, high = float(lower[number]), float(upper[number])
        if low == high:
            return body, low
        return low if low > -np.inf else None, body, high if high < np.inf else None

    return pyo.Constraint(np.flatnonzero(~idle).tolist(), rule=row)
