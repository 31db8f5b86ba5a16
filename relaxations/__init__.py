"""Information-relaxation bounds: how far from optimal is a policy?"""

from relaxations.analysis import bound_actions, compare_bounds, gap_by_period
from relaxations.bounds import Certificate, certify, estimate_bound, evaluate_policy
from relaxations.check import check_problem
from relaxations.errors import (
    InputError,
    Interrupted,
    ModelError,
    PdmctsError,
    SolverError,
    TooLargeError,
)
from relaxations.estimate import Estimate
from relaxations.exact import ExactSolution, solve_exact
from relaxations.fitting.fit import fit
from relaxations.fitting.simulation import fit_values
from relaxations.fitting.storage import load_values
from relaxations.fitting.tuning import tune_penalty
from relaxations.formulation import LinearPenalty, PyomoOracle
from relaxations.networks.network import Network, SideRows
from relaxations.oracles.contract import BoundOracle, Solution, SolverOptions
from relaxations.oracles.flow import FlowOracle
from relaxations.oracles.sweep import SweepOracle
from relaxations.penalties import Penalty, ValuePenalty
from relaxations.policies import GreedyPolicy, RollingHorizonPolicy
from relaxations.problem import Problem
from relaxations.protocols import ModelCommand, ModelValues
from relaxations.sampling.stopping import Until
from relaxations.scenario import Scenario

__all__ = [
    "BoundOracle",
    "Certificate",
    "Estimate",
    "ExactSolution",
    "FlowOracle",
    "GreedyPolicy",
    "InputError",
    "Interrupted",
    "LinearPenalty",
    "ModelCommand",
    "ModelError",
    "ModelValues",
    "Network",
    "PdmctsError",
    "Penalty",
    "Problem",
    "PyomoOracle",
    "RollingHorizonPolicy",
    "Scenario",
    "SideRows",
    "Solution",
    "SolverError",
    "SolverOptions",
    "SweepOracle",
    "TooLargeError",
    "Until",
    "ValuePenalty",
    "bound_actions",
    "certify",
    "check_problem",
    "compare_bounds",
    "estimate_bound",
    "evaluate_policy",
    "fit",
    "fit_values",
    "gap_by_period",
    "load_values",
    "solve_exact",
    "tune_penalty",
]
