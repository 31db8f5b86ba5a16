"""Primal-Dual Monte Carlo tree search: what should be done now?"""

from pdmcts.experiments.comparison import Design, compare_searches
from pdmcts.experiments.simulation import simulate
from pdmcts.search.decision import Decision
from pdmcts.search.planner import Planner
from pdmcts.search.rules import UCB1, Cautious, EpsilonGreedy, UniformCandidates, Widening
from pdmcts.search.settings import Settings

__version__ = "0.2.0"

__all__ = [
    "UCB1",
    "Cautious",
    "Decision",
    "Design",
    "EpsilonGreedy",
    "Planner",
    "Settings",
    "UniformCandidates",
    "Widening",
    "compare_searches",
    "simulate",
]
