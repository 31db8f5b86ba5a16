"""How far to look, and whether to look at several futures: both are tried on pilot scenarios."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np

from relaxations.forms.stages.carrying.problem import Carrying
from relaxations.forms.stages.cutting.training import train
from relaxations.forms.stages.cutting.values import CutValues
from relaxations.forms.stages.forecasting.forecaster import Forecaster
from relaxations.forms.stages.forecasting.values import MOST_FUTURES, MOST_PERIODS, ForecastValues
from relaxations.forms.stages.periods.compilation import Stated
from relaxations.penalties.episodes import Player, Step, walk
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.values import FITTED_ANEW
from relaxations.problems.horizon import is_endless
from relaxations.problems.method import Request
from relaxations.problems.scenario import Scenario, mean_length
from relaxations.runtime.budget import UNLIMITED, OutOfTimeError
from relaxations.runtime.errors import Interrupted, ModelError, SolverError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.progress import tracked
from relaxations.runtime.randomness import Stream, derive, generator

_SHORTEST, _UNTRIED, _LONG = 6, 48, 192
_STATES, _NEGLIGIBLE = 96, 1e-3  # The second is a share of what a myopic decision loses.
_FAN_PERIODS, _LEAST_FUTURES = 600, 8  # A fan of so many periods takes about 20 ms.
_PILOT_STEPS, _PILOT_LENGTH = 768, 48
_CUT_PERIODS = 4000  # In all passes: about 20 seconds.
_NO_TIME = "There was no time to try how far and how widely the policy should look."


def fit_lookaheads(problem: Stated, request: Request) -> ForecastValues:
    forecaster = Forecaster(problem, request.budget)
    values, start = _untried(forecaster), request.start
    try:
        if isinstance(start, ForecastValues) and start.problem is problem:
            values = ForecastValues(forecaster, start.length, start.futures, start.rate)
            values.cuts = start.cuts
        else:
            values = rolling_forecast(forecaster)
            values = _better(values, derive(request.seed, Stream.PILOT))
            values.shortfalls += (FITTED_ANEW,) * (start is not None)
        values.cuts = _cuts_for_slopes(problem, values, request) or values.cuts
    except OutOfTimeError:
        values.shortfalls += (_NO_TIME,)
    except KeyboardInterrupt:
        raise Interrupted(values) from None
    finally:
        forecaster.budget = UNLIMITED
    return values


def _cuts_for_slopes(problem: Stated, values: ForecastValues, request: Request) -> CutValues | None:
    def whole(cuts: CutValues) -> ForecastValues:
        forecaster = Forecaster(problem)
        so_far = ForecastValues(forecaster, values.length, values.futures, values.rate)
        so_far.cuts = cuts
        return so_far

    old = values.cuts
    like: Any = old.problem if old else Carrying.of(values.snapshot, request.budget, forgetful=True)
    if not like:
        return None
    rounds = request.rounds
    if not (rounds or request.gap or (old and request.budget.is_limited)):
        usual = int(np.clip(_CUT_PERIODS / mean_length(like), 3, 100))
        rounds = max(usual - (old.passes if old else 0), 1)
    try:
        return train(like, replace(request.for_part(old, whole), rounds=rounds))
    except (ModelError, SolverError):  # It is only like the problem, which may yet be sound.
        return None


def _untried(forecaster: Forecaster) -> ForecastValues:
    model = forecaster.snapshot
    length = max(_UNTRIED, min(2 * model.periods, _LONG) * is_endless(model))
    return ForecastValues(forecaster, forecaster.within(0, length), 1, 0.0)


def rolling_forecast(forecaster: Forecaster) -> ForecastValues:
    """It looks twice as far as is needed to decide as well as with a very long look."""
    model = forecaster.snapshot
    longest = max(_LONG, 2 * model.periods) if is_endless(model) else model.periods
    longest = longest if longest <= MOST_PERIODS else 2 * _LONG
    if not forecaster.is_affine(0, longest + _STATES):
        values, longest = _untried(forecaster), 0
    else:
        values = ForecastValues(forecaster, longest, 1, 0.0)
    lengths = [1, *(n for n in (_SHORTEST * 2 ** np.arange(7)).tolist() if 2 * n < longest)]
    losses, rates = np.zeros(len(lengths)), []
    for t, state, *_ in islice(_steps(values), _STATES if lengths[1:] else _SHORTEST):
        if not (best := forecaster.plan(t, state, values.length)):
            continue
        spanned = model.discount ** np.arange(forecaster.within(t, values.length))
        rates.append(best.cost / spanned.sum())
        plans = [forecaster.plan(t, state, n) for n in lengths] if lengths[1:] else []
        window = next(forecaster.windows(t, [state.arrival], values.length))
        for k, plan in enumerate(plans):
            losses[k] += window.cost_of(plan.columns) - best.cost if plan else np.inf
    myopic = losses[np.isfinite(losses)].max(initial=0.0)
    matters = myopic > 1e-9 * np.abs(rates).sum() or not np.isfinite(losses[0])
    too_short = np.flatnonzero(losses > _NEGLIGIBLE * myopic)
    enough = lengths[too_short[-1] + 1 :] if matters and len(too_short) else []
    length = 2 * enough[0] if enough else values.length
    return ForecastValues(forecaster, length, 1, float(np.mean(rates or [0.0])))


def _steps(values: ForecastValues) -> Iterator[Step]:
    """The seed is fixed, so a back-test's forecast looks just as far as a fit's."""
    for index in count():
        scenario = Scenario.draw(values.problem, derive(0, Stream.PILOT), index)
        start, rng = (0, scenario.start), generator(0, Stream.POLICY)
        yield from walk(values.problem, values.policy(), start, scenario, rng)


def _better(values: ForecastValues, seed: int) -> ForecastValues:
    """The forecast ignores risk, as of running out. Several futures see it, and add noise."""
    forecaster, problem = values.forecaster, values.problem
    if not forecaster.is_affine(0, values.length):
        return values
    futures = int(np.clip(_FAN_PERIODS // values.length, _LEAST_FUTURES, MOST_FUTURES))
    fanned = ForecastValues(forecaster, values.length, futures, values.rate)
    players = [Player(problem, one.policy(), Penalty()) for one in (values, fanned)]
    length, savings = forecaster.within(0, _PILOT_LENGTH), []
    for index in tracked("Trying several futures", range(_PILOT_STEPS // length)):
        scenario, rng = Scenario.draw(problem, seed, index), generator(seed, Stream.POLICY)
        plain, wide = (one(0, scenario.start, scenario, rng, (length, values)) for one in players)
        savings.append(values.snapshot.flip * (plain - wide))
        saving = Estimate.of(np.array(savings) - 1e-9 * abs(plain))
        if len(savings) * length >= _PILOT_STEPS / 4 and saving.mean + saving.stderr < 0:
            break
    return fanned if saving.mean > 2 * saving.stderr else values
