"""Information-relaxation bounds: how far from optimal is a policy?"""

from relaxations.backtests.backtest import backtest
from relaxations.estimators.analysis import bound_actions, compare_bounds, gap_by_period
from relaxations.estimators.bounds import estimate_bound, evaluate_policy
from relaxations.estimators.certificates import Certificate, certify
from relaxations.estimators.comparison import compare_policies
from relaxations.estimators.stopping import Until
from relaxations.fitting.fit import fit
from relaxations.fitting.storage import load_values
from relaxations.fitting.tuning import tune_penalty
from relaxations.fitting.values import fit_values
from relaxations.forms.coupled.problem import CoupledProblem
from relaxations.forms.stages.problem import StageProblem
from relaxations.forms.transitions import TransitionProblem
from relaxations.judges.check import check_problem
from relaxations.judges.exact import ExactSolution, solve_exact
from relaxations.networks.network import Network, SideRows
from relaxations.oracles.contract import BoundOracle, Solution
from relaxations.oracles.flow import FlowOracle
from relaxations.oracles.formulation.oracle import PyomoOracle
from relaxations.oracles.formulation.penalty import LinearPenalty
from relaxations.oracles.rolling import RollingHorizonPolicy
from relaxations.oracles.sweep import SweepOracle
from relaxations.penalties.penalty import Penalty, ValuePenalty
from relaxations.penalties.policies import GreedyPolicy
from relaxations.penalties.values import ModelValues
from relaxations.problems.command import ModelCommand
from relaxations.problems.horizon import Endless, Periods
from relaxations.problems.problem import Problem
from relaxations.problems.risk import CVaR
from relaxations.problems.scenario import Scenario
from relaxations.processes.chain import MarkovChain
from relaxations.processes.fitted.fit import fit_process
from relaxations.processes.fitted.storage import load_process
from relaxations.processes.process import Process
from relaxations.runtime.errors import (
    InputError,
    Interrupted,
    ModelError,
    PdmctsError,
    SolverError,
    TooLargeError,
)
from relaxations.runtime.estimate import Estimate
from relaxations.solver.options import SolverOptions
from relaxations.views.episodes import episodes
from relaxations.views.losses import gap_by_state
from relaxations.views.table import policy_table

__all__ = [
    "BoundOracle",
    "CVaR",
    "Certificate",
    "CoupledProblem",
    "Endless",
    "Estimate",
    "ExactSolution",
    "FlowOracle",
    "GreedyPolicy",
    "InputError",
    "Interrupted",
    "LinearPenalty",
    "MarkovChain",
    "ModelCommand",
    "ModelError",
    "ModelValues",
    "Network",
    "PdmctsError",
    "Penalty",
    "Periods",
    "Problem",
    "Process",
    "PyomoOracle",
    "RollingHorizonPolicy",
    "Scenario",
    "SideRows",
    "Solution",
    "SolverError",
    "SolverOptions",
    "StageProblem",
    "SweepOracle",
    "TooLargeError",
    "TransitionProblem",
    "Until",
    "ValuePenalty",
    "backtest",
    "bound_actions",
    "certify",
    "check_problem",
    "compare_bounds",
    "compare_policies",
    "episodes",
    "estimate_bound",
    "evaluate_policy",
    "fit",
    "fit_process",
    "fit_values",
    "gap_by_period",
    "gap_by_state",
    "load_process",
    "load_values",
    "policy_table",
    "solve_exact",
    "tune_penalty",
]
