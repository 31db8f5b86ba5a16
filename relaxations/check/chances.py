"""Statistical checks: that draws follow their listing, and that a penalty has mean zero."""

import dataclasses
import enum
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from relaxations.check.findings import Finding
from relaxations.errors import ModelError
from relaxations.estimate import Estimate
from relaxations.penalties import Penalty, ValuePenalty, charged
from relaxations.problem import Action, Problem, State, distribution, listed_outcomes, take_step
from relaxations.scenario import Scenario

_DRAWS = 4000
_FALSE_ALARM = 1e-7


def fingerprint(value: Any) -> Hashable:
    """A hashable picture of a value's content, also for lists, arrays and plain objects."""
    if isinstance(value, np.ndarray | np.generic):
        return fingerprint(value.tolist())
    if isinstance(value, float) and math.isnan(value):
        return "nan"
    if isinstance(value, list | tuple):
        return tuple(map(fingerprint, value))
    if isinstance(value, set | frozenset):
        return frozenset(map(fingerprint, value))
    if isinstance(value, Mapping):
        return frozenset((key, fingerprint(item)) for key, item in value.items())
    if dataclasses.is_dataclass(value):
        return fingerprint([getattr(value, field.name) for field in dataclasses.fields(value)])
    if hasattr(value, "__dict__") and not isinstance(value, enum.Enum) and not callable(value):
        return fingerprint(vars(value))
    return value if isinstance(value, Hashable) else repr(value)


def check_listing(
    draw: Callable[[np.random.Generator], Any],
    listing: Callable[[], Sequence[tuple[Any, float]] | None],
    names: tuple[str, str],
    rng: np.random.Generator,
) -> Iterator[Finding]:
    """Compare a sampler with the list of what it can draw."""
    from scipy.stats import binom

    sampler, lister = names
    try:
        twins = np.random.default_rng(0), np.random.default_rng(0)
        if any(fingerprint(draw(twins[0])) != fingerprint(draw(twins[1])) for _ in range(30)):
            problem = f"{sampler} gives two results for one seed."
            yield Finding(kind="draws ignore rng", problem=problem, cure="Draw from rng alone.")
        pairs = distribution(listing(), lister)
        seen = Counter(fingerprint(draw(rng)) for _ in range(_DRAWS if pairs else 0))
    except ModelError as error:
        problem, _, cure = str(error).partition(". ")
        yield Finding(kind="probabilities", problem=f"{problem}.", cure=cure)
        return
    except Exception as error:
        problem = f"{sampler} or {lister} raised {type(error).__name__}: {error}."
        yield Finding(kind="error", problem=problem, cure="Both must work in every period.")
        return
    chances: dict[Hashable, float] = dict.fromkeys(seen, 0.0)
    for item, chance in pairs or ():
        chances[fingerprint(item)] = chances.get(fingerprint(item), 0.0) + chance
    times, expected = np.array([seen[k] for k in chances]), np.minimum(list(chances.values()), 1)
    tails = np.minimum(binom.cdf(times, _DRAWS, expected), binom.sf(times - 1, _DRAWS, expected))
    if pairs and tails.min() < _FALSE_ALARM / len(tails):
        item = list(chances)[int(tails.argmin())]
        yield Finding(
            kind="sample and outcomes disagree",
            problem=f"{sampler} drew {item!r} in {seen[item] / _DRAWS:.1%} of {_DRAWS:,} draws, "
            f"and {lister} gives it {chances[item]:.1%}.",
            cure="Make the two describe one distribution.",
        )


def check_penalty(
    problem: Problem, penalty: Penalty, points: Sequence[tuple[int, State, Action]], seed: int
) -> Iterator[Finding]:
    """A quick look at each point, and a long one where that raises a doubt."""
    scenario = cache(lambda index: Scenario.draw(problem, seed, index))

    def mean_charge(t: int, state: State, action: Action, *, long: bool) -> Estimate:
        listed = listed_outcomes(problem, t)
        listed = listed if listed and len(listed) <= 200 else None
        first = 300 * long  # The long look has scenarios of its own.
        size = (200 if long else 3) if listed else (6000 if long else 300)
        means = []
        for drawn in map(scenario, range(first, first + size)):
            charge, pairs = penalty.on(drawn), listed or [(drawn.outcomes[t], 1.0)]
            means.append(sum(p * charged(charge, t, state, action, o) for o, p in pairs))
        return Estimate.of(means)

    for t, state, action in points:
        where: dict[str, Any] = {"t": t, "state": state, "action": action}
        try:
            rounding = 1e-7 * _size(problem, penalty, (t, state, action), map(scenario, range(20)))
            for long, errors in ((False, 2.0), (True, 5.5)):
                mean = mean_charge(t, state, action, long=long)
                if abs(mean.mean) <= errors * mean.stderr + rounding:
                    break
            else:
                yield Finding(
                    kind="penalty mean is not zero",
                    problem=f"The penalty's mean over the outcome is {mean.brief()}, so a bound "
                    "made with it is invalid.",
                    cure="Subtract that mean, or use a ValuePenalty.",
                    **where,
                )
                return
        except ModelError as error:
            yield Finding(kind="penalty not finite", problem=str(error), cure="", **where)
            return


def _size(
    problem: Problem,
    penalty: Penalty,
    point: tuple[int, State, Action],
    scenarios: Iterator[Scenario],
) -> float:
    """The size of the numbers from which a charge is made, to judge its rounding by."""
    sizes = [1e-3]
    for scenario in scenarios:
        step = (*point, scenario.outcomes[point[0]])
        sizes += [charged(penalty.on(scenario), *step), take_step(problem, *step)[1]]
    sizes += [p.values(*point[:2]) for _, p in penalty.terms if isinstance(p, ValuePenalty)]
    return max(map(abs, sizes))
