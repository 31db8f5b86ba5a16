"""The inner door: what `pdmcts` and the built-in models use beyond the public names.

Nothing here is promised to other programs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from relaxations.backtests.backtest import HistoryWarning, read_for
from relaxations.estimators.bounds import describe
from relaxations.estimators.certificates import certify_pair
from relaxations.estimators.checkpoint import check_checkpoint, stored_seed
from relaxations.estimators.comparison import PolicyComparison, compared
from relaxations.estimators.run import Run, RunOptions
from relaxations.fitting.learning.survey import Survey
from relaxations.fitting.scaling import best_scale, scaled_penalty, survey_of
from relaxations.fitting.steering.checkpoint import seed_of_fit
from relaxations.fitting.steering.history import Reading, plot_history
from relaxations.fitting.steering.steering import Controls, Steering
from relaxations.fitting.storage import load_fit, save_fit
from relaxations.forms.coupled.problem import CoupledMethod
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
from relaxations.penalties.episodes import Player, Rollout, ask, begin, legal, require_policy
from relaxations.penalties.penalty import as_penalty, charged, model_terms
from relaxations.penalties.policies import Foresight, RandomPolicy, default_policy, greedy_values
from relaxations.penalties.preparation import (
    afresh,
    fit_on,
    prepared,
    refresh,
    values_in,
    version_of,
)
from relaxations.penalties.values import RAN_OUT, FittedValues, OwnValues
from relaxations.problems.choices import as_offered
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import draws_repeat
from relaxations.problems.guards.probe import DRAWS, STEPS, require_fit
from relaxations.problems.horizon import check_time, discount_of, is_average, is_endless
from relaxations.problems.method import HasMethod, Method, Request, method_of
from relaxations.problems.problem import (
    Action,
    Policy,
    State,
    Values,
    check_root,
    count,
    final_value,
    gym_hint,
    is_illegal,
    offered,
    random_action,
    sign,
    take_step,
    validate,
)
from relaxations.problems.risk import require_mean
from relaxations.problems.scenario import (
    JumpingScenarios,
    ScenarioCache,
    entered,
    factors_of,
    lazy_scenario,
)
from relaxations.records.grid import DAY
from relaxations.records.history import History, as_history
from relaxations.records.spelling import DateOrder, plain_name
from relaxations.runtime.budget import UNLIMITED, Budget, fit_budget
from relaxations.runtime.canvas import (
    CHOSEN,
    GREY,
    OTHER,
    check_picture,
    drawing,
    save_figure,
    wrapped,
)
from relaxations.runtime.columns import Columns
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
from relaxations.runtime.fingerprints import content_of
from relaxations.runtime.naming import digest
from relaxations.runtime.progress import Advance, listening, plainly, status, track, tracked
from relaxations.runtime.randomness import Stream, choose_seed, derive, draws_nothing, generator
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
from relaxations.runtime.snapshots import unguarded
from relaxations.runtime.workers import Workers, in_order, meanwhile, width_of

if TYPE_CHECKING:
    from relaxations.records.formats import open_table
    from relaxations.records.table import OVERLONG, HeaderScores, Table, numbers, text, values
    from relaxations.records.times import Times, read_times
    from relaxations.solver.kept import KeptProgram

_HEAVY = {
    "records.formats": ("open_table",),
    "records.table": ("OVERLONG", "HeaderScores", "Table", "numbers", "text", "values"),
    "records.times": ("Times", "read_times"),
    "solver.kept": ("KeptProgram",),
}


def __getattr__(name: str) -> Any:
    """HiGHS and Polars are loaded only for those who ask for them."""
    for module, names in _HEAVY.items():
        if name in names:
            return getattr(import_module(f"relaxations.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
