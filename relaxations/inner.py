"""The inner door: what `pdmcts` and the built-in models use beyond the public names.

Nothing here is promised to other programs.
"""

from typing import TYPE_CHECKING, Any

from relaxations.estimators.bounds import certificate_of, certified, controlled, describe, reach_of
from relaxations.estimators.checkpoint import check_checkpoint, stored_seed
from relaxations.estimators.run import Run, RunOptions
from relaxations.estimators.workers import in_order, meanwhile, team, width_of
from relaxations.fitting.fit import scaled_penalty
from relaxations.fitting.learning.learner import Request
from relaxations.fitting.values import requested_values
from relaxations.forms.coupled.simulator import CoupledSimulator
from relaxations.forms.coupled.values.values import PartValues, by_node
from relaxations.judges.check import CheckReport
from relaxations.judges.exact import MAX_STATES, require_action
from relaxations.networks.contract import Networks
from relaxations.networks.shortlist import (
    SINK,
    Shortlist,
    begin_shortlist,
    end_shortlist,
    next_place,
    offer_arcs,
)
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.episodes import Player, Rollout, ask, begin, require_policy, walk
from relaxations.penalties.penalty import as_penalty, charged, model_terms
from relaxations.penalties.policies import Foresight, RandomPolicy, default_policy, greedy_values
from relaxations.penalties.preparation import refresh, reliance_of
from relaxations.penalties.values import FittedValues
from relaxations.problems.choices import as_offered
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import draws_repeat, guarded, unguarded
from relaxations.problems.guards.versions import DRAWS, STEPS, Version, require_fit, version_of
from relaxations.problems.problem import (
    Action,
    Policy,
    State,
    Values,
    check_root,
    count,
    final_value,
    is_illegal,
    offered,
    random_action,
    sign,
    take_step,
    validate,
)
from relaxations.problems.scenario import ScenarioCache, draw_outcomes
from relaxations.problems.shortcuts import own
from relaxations.runtime.budget import limited
from relaxations.runtime.canvas import (
    CHOSEN,
    GREY,
    OTHER,
    check_picture,
    drawing,
    save_figure,
    wrapped,
)
from relaxations.runtime.compiled import Flags, Floats, Ints, kernel, signed
from relaxations.runtime.errors import finite_number, whole_number
from relaxations.runtime.files import (
    PathLike,
    check_writable,
    decoded,
    read_document,
    read_text,
    replacing,
    write_text,
)
from relaxations.runtime.naming import digest
from relaxations.runtime.progress import Advance, listening, plainly, track, tracked
from relaxations.runtime.randomness import Stream, choose_seed, derive, generator
from relaxations.runtime.results import (
    Result,
    Row,
    action_text,
    figure,
    hidden,
    html_table,
    plain,
    text_table,
)
from relaxations.solver.options import with_defaults

if TYPE_CHECKING:
    from relaxations.solver.kept import KeptProgram

__all__ = [
    "CHOSEN",
    "DRAWS",
    "GREY",
    "MAX_STATES",
    "OTHER",
    "SINK",
    "STEPS",
    "Action",
    "Advance",
    "CheckReport",
    "CoupledSimulator",
    "FittedValues",
    "Flags",
    "Floats",
    "Foresight",
    "Ints",
    "KeptProgram",
    "Networks",
    "PartValues",
    "PathLike",
    "Player",
    "Policy",
    "RandomPolicy",
    "Reliance",
    "Request",
    "Result",
    "Rollout",
    "Row",
    "Run",
    "RunOptions",
    "ScenarioCache",
    "Shortlist",
    "State",
    "Stream",
    "Values",
    "Version",
    "action_text",
    "as_offered",
    "as_penalty",
    "ask",
    "begin",
    "begin_shortlist",
    "by_node",
    "certificate_of",
    "certified",
    "charged",
    "check_checkpoint",
    "check_picture",
    "check_root",
    "check_writable",
    "choose_seed",
    "controlled",
    "count",
    "decoded",
    "default_oracle",
    "default_policy",
    "derive",
    "describe",
    "digest",
    "draw_outcomes",
    "drawing",
    "draws_repeat",
    "end_shortlist",
    "figure",
    "final_value",
    "finite_number",
    "generator",
    "greedy_values",
    "guarded",
    "hidden",
    "html_table",
    "in_order",
    "is_illegal",
    "kernel",
    "limited",
    "listening",
    "meanwhile",
    "model_terms",
    "next_place",
    "offer_arcs",
    "offered",
    "own",
    "plain",
    "plainly",
    "random_action",
    "reach_of",
    "read_document",
    "read_text",
    "refresh",
    "reliance_of",
    "replacing",
    "requested_values",
    "require_action",
    "require_fit",
    "require_policy",
    "save_figure",
    "scaled_penalty",
    "sign",
    "signed",
    "stored_seed",
    "take_step",
    "team",
    "text_table",
    "track",
    "tracked",
    "unguarded",
    "validate",
    "version_of",
    "walk",
    "whole_number",
    "width_of",
    "with_defaults",
    "wrapped",
    "write_text",
]


def __getattr__(name: str) -> Any:
    """HiGHS is loaded only for those who ask for it."""
    if name == "KeptProgram":
        from relaxations.solver.kept import KeptProgram

        return KeptProgram
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
