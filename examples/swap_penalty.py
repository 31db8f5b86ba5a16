"""Four penalties on the same scenarios: none, a table of your own, that table tuned, and a fit."""

import numpy as np

from models.rideshare import RideShare, TableValues
from relaxations import FlowOracle, ValuePenalty, compare_bounds, fit_values, tune_penalty

problem = RideShare(instance="D10")  # The built-in made-up city.

# A rule of thumb: a period is worth $1.30, wherever the driver is.
periods_left = np.arange(problem.horizon, 0, -1)
table = np.outer(1.3 * periods_left, np.ones(len(problem.city.locations)))
rule_of_thumb = ValuePenalty(problem, TableValues(problem, table))

penalties = {
    "none": None,
    "rule of thumb": rule_of_thumb,
    "rule of thumb, tuned": tune_penalty(problem, rule_of_thumb, seed=1).penalty,
    "fitted": ValuePenalty(problem, fit_values(problem, seed=1)),
}
oracles = {name: FlowOracle(problem, penalty) for name, penalty in penalties.items()}
print(compare_bounds(oracles, paths=200, seed=2))
