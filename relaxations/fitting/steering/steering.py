"""One fit from its start to its end: it watches each pass or round, and decides when to stop."""

import logging
import math
import time
from dataclasses import dataclass, replace

from relaxations.fitting.learning.survey import Survey
from relaxations.fitting.scaling import best_scale, scaled_penalty, survey_of, values_budget
from relaxations.fitting.steering.checkpoint import Ending, Progress, resumed
from relaxations.fitting.steering.history import Pilot, Reading
from relaxations.fitting.steering.pilots import FAIR, FULL, GLANCE, measure, reaches
from relaxations.fitting.storage import values_in_document
from relaxations.fitting.values import requested_values
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.policies import default_policy
from relaxations.penalties.values import FittedValues, OwnValues, document_of
from relaxations.problems.method import Request
from relaxations.problems.problem import Problem, Values
from relaxations.runtime.budget import Budget
from relaxations.runtime.errors import (
    InputError,
    Interrupted,
    SolverError,
    TooLargeError,
    finite_number,
)
from relaxations.runtime.files import PathLike, check_writable, write_document
from relaxations.runtime.naming import digest
from relaxations.runtime.progress import set_status
from relaxations.runtime.results import figure
from relaxations.solver.options import SolverOptions

_log = logging.getLogger(__name__)

_PILOTS_SHARE = 0.1  # Of a timed fit: for the pilots on the way, and again for the last one.
_SPACING = 1.4  # Of the rounds at which pilots are made. A fit overshoots by a fifth on average.
_LEAST_SECONDS, _WRITES = 0.5, 20  # Between two writes; so writing takes a twentieth of the time.


@dataclass(frozen=True, kw_only=True)
class Controls:
    """What a user gives beyond the `Request`. `is_plotted` asks for pilots in any case."""

    seconds: float | None = None
    checkpoint: PathLike | None = None
    samples: int | None = None
    solver: SolverOptions | None = None
    is_plotted: bool = False


class Steering:
    """`values` are the latest, and `history` includes that of the calls that this one carries on.

    Pilots are placed by counts unless there is a deadline, so one seed gives one result.
    """

    def __init__(self, problem: Problem, request: Request, controls: Controls) -> None:
        self._problem, self._request, self._controls = problem, request, controls
        self.values, gap, path = request.start, request.gap, controls.checkpoint
        if gap is not None and not 0 < finite_number("The fit's gap", gap) < 1:
            raise InputError(
                f"The fit's gap is a share of the bound, between 0 and 1, and not {gap!r}. "
                "For one per cent give 0.01."
            )
        self._keeps_start = self.values is not None and gap is None and controls.seconds is None
        if self._keeps_start and path is not None:
            raise InputError(
                "Given values are taken as they are, so there is no fit for a checkpoint to keep. "
                "To go on from them give seconds= or gap= (--fit-seconds or --fit-gap)."
            )
        if request.regressor is not None and path is not None:
            raise InputError(
                "Values of your own regressor cannot be saved. Leave out checkpoint= or regressor=."
            )
        is_steered = path is not None or (self.values is not None and not self._keeps_start)
        self._has_pilots = bool(gap or controls.is_plotted or (is_steered and request.for_bounds))
        self._began, self._piloted, self._write_at = time.monotonic(), 0.0, 0.0
        self._notes: list[str] = []
        self._pilot: Pilot | None = None
        self._is_reached = self._has_warned = False
        self._progress = self._opened()
        self.history = self._progress.history
        spent, self._rounds = self.history[-1][:2] if self.history else (0.0, 0)
        self._began, self._pilot_at = self._began - spent, self._rounds * _SPACING
        self._budget = Budget(request.budget.ends - spent)

    def _opened(self) -> Progress:
        """The checkpoint's progress and values, or else a beginning."""
        problem, request, path = self._problem, self._request, self._controls.checkpoint
        start = self.values if isinstance(self.values, FittedValues) else None
        # A user's own values need not name their problem.
        if start and not self._keeps_start and getattr(start, "problem", problem) is not problem:
            self.values = values_in_document(problem, document_of(start), "values=")
        origin = {
            "seed": request.seed,
            "first values": digest(start.content()) if start and path is not None else None,
            "paths": request.paths,
        }
        seconds, gap = (x and float(x) for x in (self._controls.seconds, request.gap))
        goal = {"gap": gap, "seconds": seconds, "rounds": request.rounds}
        progress = Progress(origin, goal)
        if path is not None and (found := resumed(problem, path, origin)):
            stored, self.values = found
            progress = stored if stored.goal == goal else replace(stored, goal=goal, ending=None)
        if path is not None and not progress.ending:
            check_writable(path)
        return progress

    def run(self, *, scales: bool = True) -> Ending:
        """Fit, inside a run on the problem. Without `scales` it may leave the scale open."""
        if self._progress.ending:
            return self._progress.ending
        try:
            self.values = values = self._fitted()
        except Interrupted as interrupt:
            self.values = interrupt.partial
            if self._rounds:
                self._write(interrupt.partial)
            raise
        scale, request = None, self._request
        if scales or self._has_pilots:
            budget = self._budget.share(0.5 if self._has_pilots else 1)
            scale, note = best_scale(
                self._problem, values, request.seed, self._controls.samples, budget
            )
            self._notes += filter(None, [note])
        if not self._is_reached:
            self._read(
                values, FAIR * self._has_pilots, self._budget, 1.0 if scale is None else scale
            )
        self._notes += [self._verdict()] if self._has_pilots else []
        if self._controls.checkpoint is not None and not isinstance(values, FittedValues):
            self._notes.append("These values cannot be saved, so no checkpoint was written.")
        reached = None if request.gap is None else self._is_reached
        self._progress.ending = Ending(scale, reached, tuple(self._notes))
        self._write(values)
        return self._progress.ending

    def survey(self, values: Values, budget: Budget | None = None) -> Survey:
        """It tells whether the values can give a bound."""
        return survey_of(self._problem, values, self._request.seed, budget or self._budget)

    def _fitted(self) -> Values:
        start, request = self.values, self._request
        if start is not None:
            if self._keeps_start:
                return start
            if not (isinstance(start, OwnValues) and start.can_go_on):
                why = (
                    "are exact" if getattr(start, "is_exact", False) else "cannot be fitted further"
                )
                self._notes.append(f"The values to go on from {why}, so they are as they were.")
                return start
            if request.gap is not None:
                self._read(start, GLANCE, self._budget.share(_PILOTS_SHARE))
            is_counted_out = request.rounds is not None and self._rounds >= request.rounds
            if self._is_reached or is_counted_out or not self._budget.left:
                return start
        budget = values_budget(self._problem, self._budget)
        asked = replace(
            request,
            start=start,
            watch=self._watch,
            rounds=request.rounds and request.rounds - self._rounds,
            budget=budget.share(1 - _PILOTS_SHARE) if self._has_pilots else budget,
        )
        try:
            return requested_values(self._problem, asked)
        finally:
            set_status("")

    def _watch(self, values: Values) -> bool:
        self._rounds += 1
        if not isinstance(values, OwnValues) or values.problem is not self._problem:
            return False
        has_time = self._piloted <= _PILOTS_SHARE * (time.monotonic() - self._began)
        is_due = (
            self._has_pilots
            and (has_time or not self._budget.is_limited)
            and self._rounds >= max(self._pilot_at, values.rounds_before_a_pilot)
        )
        if is_due:
            self._pilot_at = self._rounds * _SPACING
        bound = self._read(values, GLANCE * is_due, self._budget.share(0.5)).bound
        known = [] if bound is None else [f"bound {figure(bound)}"]
        if self._pilot:
            known = [*(known or [f"bound {figure(self._pilot.bound)}"]), f"gap {self._pilot}"]
        set_status(", ".join(known))
        if time.monotonic() >= self._write_at:
            self._write(values)
        return self._is_reached

    def _read(self, values: Values, paths: int, budget: Budget, scale: float = 1.0) -> Reading:
        """Add to the history, with a pilot of at least so many `paths`."""
        problem, request, began, pilot = self._problem, self._request, time.monotonic(), None
        try:
            if paths and not self.survey(values, budget).no_bound:
                penalty = scaled_penalty(problem, values, self._controls.samples, scale)
                oracle = default_oracle(problem, penalty, self._controls.solver)
                policy = default_policy(problem, values)
                pilot = measure(oracle, policy, request.seed, request.gap, paths, budget)
        except (SolverError, TooLargeError) as error:  # Early values may give no finite bound.
            self._notes += [f"A pilot scenario failed: {error}"] * (paths == FAIR)
        self._piloted += time.monotonic() - began
        if pilot:
            _log.debug("Round %d: bound %s, gap %s", self._rounds, figure(pilot.bound), pilot)
            self._pilot = pilot
            self._is_reached = request.gap is not None and reaches(pilot, request.gap)
        bound = values.own_bound() if isinstance(values, OwnValues) else None
        bound = bound if bound is not None and math.isfinite(bound) else None
        self.history.append(Reading(time.monotonic() - self._began, self._rounds, bound, pilot))
        return self.history[-1]

    def _verdict(self) -> str:
        pilot, gap = self.history[-1].pilot, self._request.gap
        found = f"On {pilot.paths} pilot scenarios the gap is {pilot}." if pilot else ""
        found = found or "The gap of the last values was not measured."
        if gap is None:
            return found
        asked = f"The gap of {100 * gap:.3g}% was"
        if self._is_reached:
            return f"{asked} reached. {found}"
        if not pilot or (pilot.share() <= gap and pilot.paths < FULL):
            return f"{asked} NOT shown to be reached. {found}"
        has_limit = self._budget.is_limited or self._request.rounds is not None
        why = "within the fit's limits" if has_limit else "when the fit could gain little more"
        return f"{asked} NOT reached {why}. {found}"

    def _write(self, values: Values) -> None:
        path, began = self._controls.checkpoint, time.monotonic()
        if path is None or not isinstance(values, FittedValues):
            return
        document = self._progress.document(values)
        try:
            write_document(path, document)
        except InputError as error:
            if not self._has_warned:
                _log.warning("Warning: %s The fit goes on, and will try again.", error)
            self._has_warned = True
        ended = time.monotonic()
        self._write_at = ended + max(_LEAST_SECONDS, _WRITES * (ended - began))
