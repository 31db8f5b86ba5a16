"""Examining a problem's draws: that they come from `rng`, and follow their listing."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from relaxations.problems.guards.effort import Effort
from relaxations.problems.guards.findings import IGNORES_RNG, Finding, Reliance
from relaxations.problems.guards.generators import Generators, seeds_a_generator
from relaxations.problems.guards.steps import Point
from relaxations.problems.horizon import period_count
from relaxations.problems.problem import Problem, distribution
from relaxations.runtime.errors import ModelError
from relaxations.runtime.fingerprints import content_of

_PERIODS = 40
_BATCH = 50
_TWINS = 4
_FALSE_ALARM = 1e-9
_NEGLIGIBLE = 1e-3  # A listing may cut off a tail, or round its probabilities, by this much.


@dataclass
class _Source:
    """One period's outcome, or with `t` None the initial state."""

    t: int | None
    draw: Callable[[np.random.Generator], Any]
    listing: Callable[[], Any]
    pairs: list[tuple[Any, float]] | None = None
    drawn: list[Any] = field(default_factory=list)
    contents: list[Hashable] = field(default_factory=list)  # Of what is drawn.
    uses_rng: bool = False

    def keep(self, draws: list[Any]) -> None:
        self.drawn += draws
        self.contents += map(content_of, draws)

    @property
    def names(self) -> tuple[str, str]:
        if self.t is None:
            return "initial_state()", "initial_states()"
        return f"sample(t={self.t})", f"outcomes(t={self.t})"


class Draws:
    """`findings` are the faults of `sample`, `initial_state` and their listings."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, effort: Effort, points: Sequence[Point]
    ) -> None:
        self._problem, self._rng, self._effort, self._points = problem, rng, effort, points
        self.findings: list[Finding] = []
        distinct = period_count(problem)
        periods = rng.choice(distinct, min(distinct, _PERIODS), replace=False)
        sources = [_Source(None, problem.initial_state, problem.initial_states)] + [
            _Source(t, partial(problem.sample, t), partial(problem.outcomes, t))
            for t in periods.tolist()
        ]
        self._others, self._twin = Generators(problem), np.random.default_rng(0)
        sound = [source for source in sources if effort.spend(4 * _TWINS) and self._open(source)]
        self._look_for_seeding([source for source in sound if source.t is not None])
        listed = [source for source in sound if source.pairs]
        self._draw_from([s for s in listed if s.uses_rng or len(set(s.contents)) > 1])
        for group in _by_listing(listed):
            self._compare(group)
        if (
            problem.stationary
            and len(list(_by_listing([s for s in listed if s.t is not None]))) > 1
        ):
            fault, cure = "outcomes() changes with t.", "Remove stationary = True."
            self._note(listed[-1], "not stationary", fault, cure, Reliance.STATIONARITY)

    def _note(
        self, at: _Source, kind: str, problem: str, cure: str, spoils: Reliance = Reliance.NONE
    ) -> None:
        finding = Finding(kind=kind, t=at.t or 0, problem=problem, cure=cure, spoils=spoils)
        there = [{"state": s, "action": a} for t, s, a in self._points if t == at.t]
        self.findings.append(replace(finding, **there[0]) if there else finding)

    def _open(self, source: _Source) -> bool:
        """Draw twice from each of a few seeds, and read the listing. False if that fails."""
        sampler, lister = source.names
        try:
            source.pairs = distribution(source.listing(), lister)
            self._others.have_moved()
            repeats = True
            for _ in range(_TWINS):
                self._twin.bit_generator.state = seed = self._rng.bit_generator.state
                source.keep([source.draw(self._rng)])
                repeats &= _are_alike(source.draw(self._twin), source.drawn[-1])
                source.uses_rng |= self._rng.bit_generator.state != seed
        except ModelError as error:
            problem, _, cure = str(error).partition(". ")
            self._note(source, "probabilities", f"{problem}.", cure)
            return False
        except Exception as error:
            problem = f"{sampler} or {lister} raised {type(error).__name__}: {error}."
            self._note(source, "error", problem, "Both must work in every period.")
            return False
        if self._others.have_moved() or not repeats:
            problem = f"{sampler} draws from another generator than rng, so no seed repeats a run."
            self._note(source, IGNORES_RNG, problem, "Draw from rng alone.")
        return True

    def _look_for_seeding(self, sources: list[_Source]) -> None:
        """A constant is a sound outcome. One that comes from a freshly seeded generator is not."""
        if any(s.uses_rng or len(set(s.contents)) > 1 for s in sources):
            return
        for source in sources[:3]:
            if len(source.pairs or ()) != 1 and seeds_a_generator(partial(source.draw, self._rng)):
                self._note(
                    source,
                    IGNORES_RNG,
                    f"{source.names[0]} seeds a generator of its own, and so gives "
                    f"{source.drawn[0]!r} in every scenario.",
                    "Draw from rng alone, and give the seed to the toolkit's call.",
                    Reliance.DRAWS,
                )
                return

    def _draw_from(self, sources: list[_Source]) -> None:
        while sources and not self._effort.is_spent:
            for source in sources:
                if self._effort.spend(_BATCH):
                    try:
                        source.keep([source.draw(self._rng) for _ in range(_BATCH)])
                    except Exception:  # Such as recorded draws that have run out.
                        return

    def _compare(self, group: list[_Source]) -> None:
        """Each period is judged alone, and those with one listing also together."""
        whole = replace(group[0], drawn=[], contents=[])
        for source in group:
            whole.drawn += source.drawn
            whole.contents += source.contents
        sampler, lister = whole.names
        listed = {content_of(item) for item, _ in whole.pairs or ()}
        strays = [
            whole.drawn[n] for n, content in enumerate(whole.contents) if content not in listed
        ]
        kind, cure = "sample and outcomes disagree", "Make the two describe one distribution."
        for source in [whole, *group] if group[1:] else group:
            if fault := _disagreement(source, content_of):
                spoils = Reliance.MEANS
                if source.uses_rng and len(strays) < len(whole.drawn) / 2:
                    spoils |= Reliance.LISTING  # Otherwise the listing is a model of its own.
                if strays and self._act_alike(source):
                    spoils = Reliance.NONE
                (event, share, chance), (sampler, lister) = fault, source.names
                problem = (
                    f"{sampler} drew {event} in {share:.1%} of its draws, and {lister} gives that "
                    f"{chance:.1%}."
                )
                return self._note(source, kind, problem, cure, spoils)
        if strays:
            self._note(whole, kind, f"{sampler} drew {strays[0]!r}, which {lister} lacks.", cure)

    def _act_alike(self, source: _Source) -> bool:
        """Whether `step` cannot tell the draws from the listed outcomes that stand for them."""
        points = [point for point in self._points if point[0] == source.t][:8]

        def effect(outcome: Any) -> Hashable:
            return content_of([self._problem.step(*point, outcome) for point in points])

        try:
            some = replace(source, contents=list(map(effect, source.drawn[:500])))
            return bool(points) and not _disagreement(some, effect)
        except Exception:
            return False


def _are_alike(one: Any, other: Any) -> bool:
    with suppress(ValueError):  # Arrays inside.
        if (one == other) is True:
            return True
    return content_of(one) == content_of(other)


def _by_listing(sources: list[_Source]) -> Iterator[list[_Source]]:
    groups: dict[Hashable, list[_Source]] = {}
    for source in sources:
        listing = frozenset(map(content_of, source.pairs or ()))
        groups.setdefault((source.t is None, listing), []).append(source)
    yield from groups.values()


def _disagreement(
    source: _Source, content: Callable[[Any], Hashable]
) -> tuple[str, float, float] | None:
    """An event that is drawn too often or too seldom to be chance, with its share and chance."""
    chances: Counter[Hashable] = Counter()
    for item, chance in source.pairs or ():
        chances[content(item)] += chance  # type: ignore[assignment]
    seen, size = Counter(source.contents), len(source.contents)
    items = list(chances)
    times, expected = np.array([[seen[item], chances[item]] for item in items], float).T
    # Each outcome, each run of outcomes from the first, and all that is not listed.
    shares = np.concatenate([times, times.cumsum(), [size - times.sum()]]) / size
    listed = np.concatenate([expected, expected.cumsum(), [0.0]])
    nearest = np.clip(shares, listed - _NEGLIGIBLE, listed + _NEGLIGIBLE)
    surprise = size * _divergence(shares, nearest)
    if surprise.max() < math.log(2 * len(shares) / _FALSE_ALARM):
        return None
    worst = int(np.argmax(surprise >= 0.999 * surprise.max()))
    if surprise[-1] >= 0.999 * surprise.max():
        stray = next(draw for draw in source.drawn if content(draw) not in chances)
        return f"what is not listed, such as {stray!r},", shares[-1], 0.0
    name = f"{items[worst]!r}" if worst < len(items) else f"up to {items[worst - len(items)]!r}"
    return name, shares[worst], listed[worst]


def _divergence(share: Any, chance: Any) -> Any:
    """By Chernoff's bound, `n` draws stray this far with a chance under `exp(-n * divergence)`."""
    share, chance = np.clip([share, chance], 1e-15, 1 - 1e-15)
    return share * np.log(share / chance) + (1 - share) * np.log((1 - share) / (1 - chance))
