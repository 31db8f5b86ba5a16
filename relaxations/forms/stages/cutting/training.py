"""How long to make cuts."""

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from relaxations.forms.stages.cutting.cost_to_go import START, CostToGo
from relaxations.forms.stages.cutting.course import Course, Visit
from relaxations.forms.stages.cutting.passes import LONG, Passes
from relaxations.forms.stages.cutting.pilots import Pilots
from relaxations.forms.stages.cutting.team import Team
from relaxations.forms.stages.cutting.values import MAX_SAMPLE, CutValues
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.forms.stages.periods.model import compiled
from relaxations.penalties.episodes import walk
from relaxations.penalties.values import FITTED_ANEW, RAN_OUT
from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.endless import require_finite
from relaxations.problems.horizon import is_endless
from relaxations.problems.identity import same_problem
from relaxations.problems.method import Request
from relaxations.problems.problem import Policy
from relaxations.problems.scenario import Scenario, entered
from relaxations.processes.nearness import coordinates
from relaxations.runtime.budget import Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, Interrupted, SolverError, whole_number
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, generator

#: The default effort, in solves of small LPs.
_WORK = 520_000
_ENOUGH_PASSES, _WINDOW, _INTEGRAL_PASSES, _GUIDED_PASSES = 100, 30, 20, 10
# A pass that sweeps whole layers closes most of what is left, so there the bound's last rise is
# about the gap. It counts only after this share of the effort, so that small problems close fully.
_WIDE_RISE, _WIDE_SPENT = 0.003, 0.15
_SLOW, _LIFTS = 0.995, (2, 4, 8)  # Above this discount a pass leaves over half of the cuts' error.
_MOST_BYTES = 2**30
_SAMPLE, _WIDE_SAMPLE = 40, 100
_NEARLY_SPENT = 0.05
_FAR_OUT = 30
# Rises shrink as passes go on, so one below a twentieth of the gap will not add up to it.
_WORTHWHILE, _LEAST_TO_JUDGE = 0.05, 10


def train(
    problem: Stated,
    request: Request,
    starts: Sequence[Floats] = (),
    finish: Callable[[Pilots], CutValues] = Pilots.deepened,
) -> CutValues:
    """`rounds` is the number of passes, and `paths` the size of the sample of drawn noise.

    With integer variables, `finish` makes the most of the cuts.
    """
    seed, budget, began = request.seed, request.budget, time.monotonic()
    values = _beginning(problem, request)
    size, earlier, is_stopped = values.to_go.size, values.passes, False
    try:
        rng = generator(seed, Stream.FITTING, *[earlier] * bool(earlier))
        passes = Passes(values.to_go, Course(rng, starts), budget)
        with track("Making cuts", request.rounds) as advance:
            for _ in _schedule(values.to_go, passes, request, earlier):
                values.passes += 1
                is_stopped = request.watch(values)
                values.to_go.forget()  # What a pilot has solved.
                advance(1)
                if is_stopped:
                    break
        for cuts in values.to_go.cuts.values() if is_endless(problem) else ():
            cuts.prune()
        _require_finite(values.to_go, values, budget)
        if passes.integers and not is_stopped:
            values = finish(Pilots(values, passes.integers, request))
    except OutOfTimeError:
        pass
    except SolverError:  # Cuts that have exploded cannot be played, so a myopic policy stands in.
        _require_finite(values.to_go, CutValues(CostToGo(problem, size, seed), 0, 1), budget)
        raise
    except KeyboardInterrupt:
        raise Interrupted(values) from None
    if not values.passes:
        values.shortfalls += (
            "There was no time for one pass, so the policy is myopic and the bound loose.",
        )
    elif budget.left < _NEARLY_SPENT * (time.monotonic() - began):
        values.shortfalls += (RAN_OUT,)
    return values


def _beginning(problem: Stated, request: Request) -> CutValues:
    """A copy of the cuts to go on from, or else none."""
    start, seed = request.start, request.seed
    is_own = isinstance(start, CutValues) and same_problem(start.problem, problem)
    if isinstance(start, CutValues) and is_own and start.to_go.inner is start.to_go:
        if request.paths not in (None, start.to_go.size):
            raise InputError(
                f"These cuts rest on a sample of {start.to_go.size}, which cannot change. "
                "To go on from them, leave --fit-paths out."
            )
        if values := type(start).from_content(problem, start.content()):
            values.findings = ()
            return values
    size = whole_number("paths", request.paths or _sample_size(problem, seed), 1, MAX_SAMPLE)
    values = CutValues(CostToGo(problem, size, seed, request.budget.with_grace()), 0, 1)
    values.shortfalls += (FITTED_ANEW,) * (start is not None)
    return values


def _require_finite(to_go: CostToGo, values: CutValues, budget: Budget) -> None:
    """The policy is played at length only if passes went far beyond the model's own numbers."""
    model = to_go.model
    if is_endless(model) and (visits := [x for cuts in to_go.cuts.values() for x in cuts.visited]):
        usual = next(model.some_periods()).box(_FAR_OUT, np.array(model.carried.first) * _FAR_OUT)
        if len(usual) and (np.abs(visits) > usual).any():
            require_finite(to_go.problem, values.policy(), Effort(10**6, budget=budget))


def _sample_size(problem: Stated, seed: int) -> int:
    model, rng = compiled(problem), generator(seed, Stream.CHECK)
    drawn = [model.sample(t, rng) for t in range(model.periods) if model.outcomes(t) is None]
    return _WIDE_SAMPLE if drawn and coordinates(drawn).shape[1] > 1 else _SAMPLE


def _schedule(to_go: CostToGo, passes: Passes, request: Request, earlier: int) -> Iterator[None]:
    """Make the passes, one at a time. With integer variables the last ones keep them so."""
    gains, policy, rounds = [passes.run()], request.policy, request.rounds
    yield
    integral = min(_INTEGRAL_PASSES, 4 + 200 // passes.integers) if passes.integers else 0
    integral = integral if rounds is None else min(integral, rounds // 4)
    rounds, bounds = None if rounds is None else rounds - integral, [to_go.bound]
    budget = request.budget.share(0.5 if passes.integers else 0.97)

    def is_over() -> bool:
        if rounds is not None:
            return len(gains) >= rounds
        is_done = _is_done(to_go, passes, gains, bounds, earlier, budget)
        return _is_full(to_go) or (is_done and not _still_gains(bounds, request.gap))

    team = Team(to_go, passes, request.workers)
    while budget.left and not is_over():
        if policy is not None and len(gains) <= _GUIDED_PASSES:
            gains.append(passes.backward(_visits(to_go, policy, len(gains)), integer=True))
        else:
            gains.append(team.run(budget, (rounds or math.inf) - len(gains)))
        if len(gains) in _LIFTS and is_endless(to_go.model) and to_go.model.discount > _SLOW:
            to_go.add_floor(request.budget)
        bounds.append(to_go.bound)
        yield
    budget = request.budget.share(0.2)
    for _ in range(integral):
        if budget.left:
            passes.run(integer=True)
            yield


def _is_done(
    to_go: CostToGo,
    passes: Passes,
    gains: list[float],
    bounds: list[float],
    earlier: int,
    budget: Budget,
) -> bool:
    """The gap that is accepted grows with the work done, so a small problem closes fully."""
    work = passes.work * (1 + earlier / len(gains))
    spent = 0.0 if budget.is_limited else work / _WORK
    paths = len(gains) * passes.breadth
    window = max(_WINDOW, paths // 3, 2 * to_go.widest)
    samples = passes.breadth * max(1, to_go.model.periods // LONG)  # A long path is many.
    window = max(1, window // (samples if spent > _WIDE_SPENT else min(samples, 3)))
    accepted = (1e-9 + (0.02 if passes.integers else 0.002) * spent**2) * abs(to_go.bound)
    if len(gains) > window and np.mean(gains[-window:]) <= accepted:
        return True
    if passes.breadth > 1 and spent > _WIDE_SPENT and not is_endless(to_go.model):
        lately = bounds[-1] - bounds[max(-len(bounds), -1 - _WINDOW // passes.breadth)]
        if lately <= _WIDE_RISE * abs(to_go.bound):
            return True
    paths += earlier * passes.breadth
    return spent >= (1 if paths >= _ENOUGH_PASSES else 3)  # A large model gets longer.


def _is_full(to_go: CostToGo) -> bool:
    return 4 * sum(cuts.nbytes for cuts in to_go.cuts.values()) > _MOST_BYTES


def _still_gains(bounds: list[float], gap: float | None) -> bool:
    """Whether the last third of the passes raised the bound by enough to matter for a gap."""
    if gap is None or len(bounds) <= _LEAST_TO_JUDGE:
        return gap is not None
    lately = bounds[-1] - bounds[-1 - max(len(bounds) // 3, _LEAST_TO_JUDGE)]
    return lately > _WORTHWHILE * gap * abs(bounds[-1])


def _visits(to_go: CostToGo, policy: Policy, index: int) -> list[Visit]:
    """Where a given policy goes on one scenario."""
    problem = to_go.problem
    scenario = entered(problem, 0, Scenario.draw(problem, to_go.seed, index))
    rng = generator(to_go.seed, Stream.POLICY, index)
    visits = [Visit(START, scenario.start.before.vector())]
    for step in walk(problem, policy, (0, scenario.start), scenario, rng):
        if (place := (to_go.model.phase(step.t), step.state.node)) in to_go.cuts:
            visits.append(Visit(place, step.successor.before.vector()))
    return visits
