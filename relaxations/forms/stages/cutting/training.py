"""How long to make cuts, and how far their policy should look."""

import math
from collections.abc import Iterator

import numpy as np

from relaxations.estimators.workers import shared_out
from relaxations.forms.stages.cutting.future import START, Future
from relaxations.forms.stages.cutting.passes import Passes, Visit
from relaxations.forms.stages.cutting.penalty import CutControl
from relaxations.forms.stages.cutting.values import MAX_SAMPLE, CutValues
from relaxations.forms.stages.periods.model import Stated, compiled
from relaxations.forms.stages.periods.noise import coordinates
from relaxations.penalties.episodes import Player, walk
from relaxations.problems.problem import Policy
from relaxations.problems.scenario import Scenario
from relaxations.runtime import budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import Interrupted, whole_number
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, derive, generator

#: The default effort, in solves of small LPs.
_WORK = 520_000
_ENOUGH_PASSES, _WINDOW, _WHOLE_PASSES, _GUIDED_PASSES = 100, 30, 20, 10
_MOST_BYTES = 2**30
_SAMPLE, _WIDE_SAMPLE = 40, 100
#: Each depth, and how far above the cuts' bound the policy must be for it to be tried.
_DEPTHS = {2: 0.002, 4: 0.005, 8: 0.05}
_PILOT_STEPS, _PILOT_PATHS = 300, 40
_CLOSE, _LEAST_PILOT = 0.002, 4
_MOST_INTEGERS = 400


def train(
    problem: Stated, policy: Policy | None, rounds: int | None, paths: int | None, seed: int
) -> CutValues:
    """`rounds` is the number of passes, and `paths` the size of the sample of drawn noise."""
    compiled(problem, afresh=True)
    size = whole_number("paths", paths or _sample_size(problem, seed), 1, MAX_SAMPLE)
    future = Future(problem, size, seed)
    future.choose_unit()
    values, passes = CutValues(future, 0, 1), Passes(future, generator(seed, Stream.FITTING))
    try:
        with track("Making cuts", rounds) as advance:
            for _ in _schedule(future, passes, policy, rounds):
                values.passes += 1
                advance(1)
        if passes.integers:
            _choose_depth(values, passes.integers, rounds, derive(seed, Stream.PILOT))
    except KeyboardInterrupt:
        if not values.passes:
            raise
        raise Interrupted(values) from None
    return values


def _sample_size(problem: Stated, seed: int) -> int:
    model, rng = compiled(problem), generator(seed, Stream.CHECK)
    drawn = [model.sample(t, rng) for t in range(model.horizon) if model.outcomes(t) is None]
    return _WIDE_SAMPLE if drawn and coordinates(drawn).shape[1] > 1 else _SAMPLE


def _schedule(
    future: Future, passes: Passes, policy: Policy | None, rounds: int | None
) -> Iterator[None]:
    """Make the passes, one at a time. With whole variables the last ones keep them whole."""
    gains = [passes.run()]
    yield
    wholes = min(_WHOLE_PASSES, 4 + 200 // passes.integers) if passes.integers else 0
    wholes = wholes if rounds is None else min(wholes, rounds // 4)
    guided = 0 if policy is None else _GUIDED_PASSES
    with budget.share(0.5 if passes.integers else 0.97):
        while not _is_done(future, passes, gains, None if rounds is None else rounds - wholes):
            if policy is not None and len(gains) <= guided:
                gains.append(passes.backward(_visits(future, policy, len(gains)), whole=True))
            else:
                gains.append(passes.run(evenly=len(gains) % 5 == 0))
            yield
    with budget.share(0.2):
        for _ in range(wholes):
            if budget.seconds_left() > 0:
                passes.run(whole=True)
                yield


def _is_done(future: Future, passes: Passes, gains: list[float], rounds: int | None) -> bool:
    """The gap that is accepted grows with the work done, so a small problem closes fully."""
    if (left := budget.seconds_left()) <= 0:
        return True
    if rounds is not None:
        return len(gains) >= rounds
    spent = passes.work / _WORK if left == math.inf else 0.0
    window = max(_WINDOW, len(gains) // 3, 2 * future.widest)
    accepted = (1e-9 + (0.02 if passes.integers else 0.002) * spent**2) * abs(future.bound)
    if len(gains) > window and np.mean(gains[-window:]) <= accepted:
        return True
    if 4 * sum(cuts.pieces.nbytes for cuts in future.cuts.values()) > _MOST_BYTES:
        return True
    return spent >= (1 if len(gains) >= _ENOUGH_PASSES else 3)  # A large model gets longer.


def _visits(future: Future, policy: Policy, index: int) -> list[Visit]:
    """Where a given policy goes on one scenario."""
    problem = future.problem
    scenario = Scenario.draw(problem, future.seed, index)
    rng = generator(future.seed, Stream.POLICY, index)
    visits = [Visit(START, scenario.start.before.vector())]
    for step in walk(problem, policy, (0, scenario.start), scenario, rng):
        if (step.t, step.state.node) in future.cuts:
            visits.append(Visit((step.t, step.state.node), step.successor.before.vector()))
    return visits


def _choose_depth(values: CutValues, integers: int, rounds: int | None, seed: int) -> None:
    """Look further for as long as that clearly pays on pilot scenarios."""
    future = values.future
    problem = future.problem
    affordable = _PILOT_STEPS // (problem.horizon * (1 + integers // 15))
    paths = max(_LEAST_PILOT, min(affordable, _PILOT_PATHS, rounds or _PILOT_PATHS))
    control = CutControl(future)

    margin = _CLOSE * abs(future.bound)

    def costs(depth: int) -> Floats:
        """Each scenario's cost less its control, for as many as there is time."""
        player, found = Player(problem, values.policy(depth), control), []

        def cost(index: int) -> float:
            scenario, rng = Scenario.draw(problem, seed, index), generator(seed, Stream.POLICY)
            return player(0, scenario.start, scenario, rng) - control.at_start(scenario)

        with track(f"Trying a depth of {depth}", paths) as advance:
            for one in shared_out(cost, paths if budget.seconds_left() else 0):
                found.append(future.model.flip * one)
                advance(1)
                if not budget.seconds_left():
                    break
        return np.array(found)

    best = costs(1)
    for depth in (depth for depth in _DEPTHS if depth // 2 < problem.horizon):
        excess = best.mean() - future.bound if len(best) else 0.0
        if excess <= _DEPTHS[depth] * abs(future.bound) or depth * integers > _MOST_INTEGERS:
            return
        tried = costs(depth)
        both = min(len(best), len(tried))
        if both >= _LEAST_PILOT and (best[:both] - tried[:both]).mean() > margin:
            values.depth, best = min(depth, problem.horizon), tried
        elif depth > 2 * values.depth:
            return
