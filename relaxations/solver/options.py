"""What a user may ask of the solver, and the words in which it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from relaxations.runtime.errors import InputError, finite_number

OPTIMAL = "optimal"
INFEASIBLE = "infeasible"
UNPROVED = "made of numbers too far apart for HiGHS to prove a bound"
GAP_LIMIT, TIME_LIMIT, OTHER_LIMIT = "gap limit", "time limit", "limit"


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """How HiGHS solves each inner problem. Every choice gives a valid bound.

    `relax` solves the LP relaxation of a MILP; None means the MILP, unless the model is too large
    by its own judgement. `time_limit` is in seconds for one inner problem, `gap` is the relative
    gap at which a MILP may stop, and `highs` has HiGHS options by name.
    """

    relax: bool | None = None
    time_limit: float | None = None
    gap: float = 0.0
    highs: Mapping[str, bool | int | float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            finite_number("time_limit", self.time_limit, positive=True)
        if finite_number("gap", self.gap) < 0:
            raise InputError(f"gap must be at least 0, not {self.gap!r}.")


def with_defaults(chosen: SolverOptions, defaults: SolverOptions) -> SolverOptions:
    """A user's options, with a model's `relax` and `highs` where the user made no choice."""
    relax = defaults.relax if chosen.relax is None else chosen.relax
    return replace(chosen, relax=relax, highs={**defaults.highs, **chosen.highs})


def solver_options(solver: object) -> SolverOptions:
    """What `solver=` was given."""
    if solver is None or isinstance(solver, SolverOptions):
        return solver or SolverOptions()
    raise InputError(
        f"solver= takes SolverOptions, such as SolverOptions(time_limit=10), not {solver!r}. The "
        "solver is always HiGHS. For another, write an inner problem with "
        'oracle.model(...).write("a.lp").'
    )
