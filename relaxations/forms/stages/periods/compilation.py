"""A problem's periods and noise, as arrays and listings."""

import math
from abc import abstractmethod
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from itertools import islice
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relaxations.forms.stages.periods.named import Carried, Named
from relaxations.forms.stages.periods.noise import After, Arrival, Branches, Key, Node, Sample
from relaxations.forms.stages.periods.source import ONLY, Source
from relaxations.problems.guards.endless import later_periods, require_repeated
from relaxations.problems.horizon import (
    USE_A_DISCOUNT,
    discount_of,
    is_average,
    is_endless,
    period_count,
    phase,
    timing,
)
from relaxations.problems.method import HasMethod
from relaxations.problems.problem import Outcome, sign, validate
from relaxations.problems.risk import stated_risk
from relaxations.processes.independent import Independent
from relaxations.processes.nearness import coordinates
from relaxations.processes.process import OwnProcess
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, ModelError, TooLargeError
from relaxations.runtime.fingerprints import fingerprint
from relaxations.runtime.randomness import Stream, generator
from relaxations.runtime.snapshots import Question, Snapshot

if TYPE_CHECKING:
    from relaxations.forms.stages.periods.compiler import Compiler
    from relaxations.forms.stages.periods.period import Period
    from relaxations.oracles.formulation.tracing import Tracer

_RECENT = 4096
_DRAWS, _DRAWS_FOR_BOUNDS = 3, 20  # Stored digests rest on the first.
_BUILT_ONE_BY_ONE = 6  # A template takes four builds, so for so few outcomes it saves nothing.
_FEW_PERIODS = 50  # With no more, one template for them all saves less than a fifth of a second.
_SOME = 12
_TRIED = 66  # Periods held against their cycle, at a millisecond each: a year of weeks, and more.


class Stated(HasMethod):
    """A StageProblem, as its methods know it."""

    carried: Mapping[str, Any] = MappingProxyType({})

    @abstractmethod
    def _source(self) -> Source: ...


class _Noise(NamedTuple):
    """What a period was said to bring. `fingerprint` is that of its listing, or of a few draws."""

    listed: list[tuple[Outcome, float]] | None
    ends: Floats
    fingerprint: Hashable


class Compilation(Snapshot):
    """Everything here is compiled when it is first needed, and then kept, by its phase."""

    is_compiled = True

    def __init__(self, problem: Stated) -> None:
        validate(problem)
        if is_average(problem):
            raise TooLargeError(
                "The long-run average needs a list of all states, and a StageProblem has none. "
                + USE_A_DISCOUNT
            )
        self.source, self.carried = problem._source(), Carried(problem.carried)
        self.horizon, self.sense, self.flip = problem.horizon, problem.sense, -sign(problem.sense)
        self.discount, self.periods = discount_of(problem), period_count(problem)
        self.risk = stated_risk(problem)
        self.affine: dict[int, Any] = {}  # What `affine_period` has found.
        self._keys: dict[int, set[tuple[str, Key]]] = {}
        self._shared: dict[int, tuple[object, Branches]] = {}
        self._may_be_false = is_endless(problem) and not self.source.is_fixed  # Its cycle.
        self._noise: dict[int, _Noise] = {}
        self._branches: dict[tuple[int, Node], Branches | None] = {}
        self._compilers: dict[int, dict[str, Compiler]] = defaultdict(dict)
        self._timeless: Tracer[Period] | None = None
        self._kept: dict[int, dict[tuple[Node, Key], tuple[Arrival, Period]]] = defaultdict(dict)
        self._recent: OrderedDict[Hashable, Period] = OrderedDict()
        self._bounds: list[Floats] = []
        self._relies_on_bounds: set[int] = set()
        super().__init__(problem)

    def __getstate__(self) -> dict[str, Any]:
        return {
            **vars(self),
            "_compilers": defaultdict(dict),
            "_timeless": None,
            "_recent": OrderedDict(),
            "_shared": {},
        }

    def questions(self, problem: Stated) -> Sequence[Question]:
        @cache
        def fresh() -> Compilation:
            model = Compilation(problem)
            model._may_be_false = False
            return model

        periods = () if self.source.is_fixed else sorted(self._noise)
        return [
            lambda: fresh().frame == self.frame and self.source.is_like(fresh().source),
            *(partial(self._is_as, fresh, t) for t in periods),
        ]

    @property
    def frame(self) -> tuple[Any, ...]:
        aim = (*timing(self), *([("CVaR", self.risk.tail, self.risk.weight)] if self.risk else []))
        return self.periods, self.sense, self.carried.names.flat, self.carried.first, *aim

    @cached_property
    def process(self) -> OwnProcess:
        """The model of what the periods see."""
        cycle = self.periods if is_endless(self) else None
        return self.source.process or Independent(self.outcomes, self.source.draw, cycle)

    def phase(self, t: int) -> int:
        """The first period that is like `t`. The start, -1, is like no other."""
        return phase(self, t) if t >= 0 else t

    def _is_as(self, fresh: Callable[[], "Compilation"], t: int) -> bool:
        """Whether a period's noise and models are as they were. What is not compared is let go."""
        from relaxations.oracles.formulation.tracing import are_alike

        self._compilers.pop(t, None)
        self._recent.clear()
        self._timeless = None
        then, now, today = self._noise[t], fresh()._noise_of(t), {}
        if bool(then.listed) != bool(now.listed) or not np.array_equal(then.ends, now.ends):
            return False
        if then.fingerprint != now.fingerprint:
            if now.fingerprint == self._ask(t).fingerprint:
                return False
            # The outcomes are new objects at each call, so only their models can be compared.
            for (old, _), (new, _) in zip(then.listed or (), now.listed or (), strict=True):
                today[self.period(t, Arrival(ONLY, old))] = Arrival(ONLY, new)
        pairs = [(one, fresh().period(t, today.get(one, at))) for at, one in self._kept[t].values()]
        return all(a.names.flat == b.names.flat and are_alike(a, b) for a, b in pairs)

    def _ask(self, t: int) -> _Noise:
        listed = self.source.outcomes(t)
        seens = [seen for seen, _ in listed] if listed else self.drawn(t)
        return _Noise(listed, np.cumsum([p for _, p in listed or ()])[:-1], fingerprint(seens))

    def _noise_of(self, t: int) -> _Noise:
        t = self.phase(t)
        return self._noise.get(t) or self._noise.setdefault(t, self._ask(t))

    def outcomes(self, t: int) -> list[tuple[Outcome, float]] | None:
        """The outcomes on the way into period `t`, or None where they are drawn."""
        return self._noise_of(t).listed

    def sample(self, t: int, rng: np.random.Generator) -> Outcome:
        listed, ends, _ = self._noise_of(t)
        return (
            listed[ends.searchsorted(rng.random(), side="right")][0]
            if listed
            else self.source.draw(t, rng)
        )

    def drawn(self, t: int, size: int = _DRAWS) -> list[Arrival]:
        """A few draws, which are always the same."""
        return self.source.drawn(t, size)

    def listed(self, t: int, node: Node) -> Branches | None:
        """What can follow a node of period `t`, or None where that is drawn. -1 is the start."""
        if (t := self.phase(t), node) not in self._branches:
            pairs = self.source.branches(t + 1, node, self.outcomes(t + 1))
            self._branches[t, node] = self._branches_of(t + 1, pairs) if pairs else None
        return self._branches[t, node]

    def _branches_of(self, t: int, pairs: list[tuple[Arrival, float]]) -> Branches:
        """A chain gives one list for all periods. If nothing in it merges, they share this too."""
        if id(pairs) in self._shared:
            return self._shared[id(pairs)][1]
        branches = Branches(pairs, partial(self._stamp, t))
        if type(pairs[0][0].node) is After and len({one.node for one, _ in pairs}) == len(pairs):
            self._shared[id(pairs)] = pairs, branches
        return branches

    def branches(self, t: int, node: Node, size: int, seed: int) -> Branches:
        """What is listed to follow a node, or else a sample of it."""
        draw, rng = partial(self.source.draw, t + 1), generator(seed, Stream.NESTED, t + 1)
        return self.listed(t, node) or Sample(draw, size, rng, partial(self._stamp, t + 1))

    def _stamp(self, t: int, arrival: Arrival) -> Hashable:
        period = self.period(t, arrival)
        return period.names.flat, (np.concatenate(period.vectors()) + 0.0).tobytes()

    def into(self, t: int, draws: int = _DRAWS) -> list[Arrival]:
        """All that can arrive in a period, or some draws of it."""
        t = self.phase(t)
        listings = [self.listed(*place) for place in self._leading_to(t)]
        each = (one.arrivals if one else self.drawn(t, draws) for one in listings)
        distinct = {id(arrival): arrival for arrivals in each for arrival in arrivals}
        return [arrival for arrival in distinct.values() if arrival.node is not None]

    def _leading_to(self, t: int) -> list[tuple[int, Node]]:
        """The nodes that a period follows. A cycle's first follows its last, and the start."""
        earlier = [t - 1, self.periods - 1] if is_endless(self) and not t else [t - 1]
        return [(u, node) for u in earlier for node in self.source.nodes(u)]

    def _listed_keys(self, t: int) -> set[tuple[str, Key]]:
        """The model and the noise of all that is listed to arrive in a period."""
        if t not in self._keys:
            source = self.source  # `listed` would compile periods, which asks for these keys.
            each = (source.branches(u + 1, n, self.outcomes(t)) for u, n in self._leading_to(t))
            distinct = {
                id(one): one for pairs in each for one, _ in pairs or () if one.node is not None
            }
            self._keys[t] = {
                (source.model_of(t, node), Key(seen)) for node, seen in distinct.values()
            }
        return self._keys[t]

    def compiler(self, t: int, node: Node, bounds: Floats | None = None) -> "Compiler":
        """One that is given the `bounds` of what is carried in is not kept."""
        t = self.phase(t)
        name = self.source.model_of(t, node)
        if bounds is None and name in self._compilers[t]:
            return self._compilers[t][name]
        from relaxations.forms.stages.periods.compiler import Compiler
        from relaxations.oracles.formulation.tracing import Tracer

        if bounds is not None:
            return Compiler(self, t, name, bounds.copy, math.inf)
        listed = sum(other == name for other, _ in self._listed_keys(t))
        patience = 2 * _BUILT_ONE_BY_ONE if 0 < listed <= _BUILT_ONE_BY_ONE else 0
        if self._timeless is None and self.periods > _FEW_PERIODS and not self.source.is_fixed:
            self._timeless = Tracer(0)
        made = Compiler(self, t, name, partial(self._rely_on_bounds, t), patience, self._timeless)
        return self._compilers[t].setdefault(name, made)

    def period(self, t: int, arrival: Arrival) -> "Period":
        assert arrival.node is not None
        kept = self._kept[t := self.phase(t)]
        for known, found in (
            kept.values() if len(kept) <= _BUILT_ONE_BY_ONE and self.outcomes(t) else ()
        ):
            if known.seen is arrival.seen and known.node == arrival.node:  # It spares the key.
                return found
        key = self.source.model_of(t, arrival.node), Key(arrival.seen)
        if period := kept[key][1] if key in kept else self._recent.get((t, key)):
            return period
        compiler, listed = self.compiler(t, arrival.node), self._listed_keys(t)
        try:
            period = compiler.period(arrival.seen)
        except Exception as error:
            if arrival.seen is None and all(seen is not None for _, seen in self.into(t)):
                raise InputError(
                    f"Period {t} decides on what it has seen, and this state has seen nothing. "
                    f"Give problem.state(before, seen=...), such as {self.into(t)[0].seen!r}."
                ) from error
            raise
        if key in listed or len(kept) < len(listed) + _DRAWS:
            kept[key] = arrival, period
        else:
            self._recent[t, key] = period
        if len(self._recent) > _RECENT:
            self._recent.popitem(last=False)
        if self._may_be_false:
            self._require_cycle()
        return period

    def _require_cycle(self) -> None:
        from relaxations.forms.stages.periods.compiler import Compiler

        def noise(t: int) -> object:
            return self.source.outcomes(t) or self.source.draw(t, np.random.default_rng(0))

        def numbers(seen: Any, t: int) -> object:
            compiler = Compiler(self, t, ONLY, partial(self.bounds, t), math.inf)
            return compiler.afresh(seen).vectors()

        self._may_be_false = False
        try:
            for t in islice(later_periods(self.periods), _TRIED):
                require_repeated(self, t, "its noise", noise)
                require_repeated(self, t, "stage()", partial(numbers, self.into(t)[-1].seen))
        except ModelError:
            self._may_be_false = True
            self._kept.clear()
            raise

    def some_periods(self) -> Iterator["Period"]:
        """A few from first to last, each for an outcome that is far from zero."""
        for t in np.unique(np.linspace(0, self.periods - 1, _SOME).astype(int)).tolist():
            arrivals = self.into(t)
            sizes = np.abs(coordinates([seen for _, seen in arrivals]))
            yield self.period(t, arrivals[(sizes > 0).sum(axis=1).argmax()])

    def carried_units(self) -> Floats | None:
        return self._carried_units

    @cached_property
    def _carried_units(self) -> Floats | None:
        from relaxations.forms.stages.periods.chain import carried_units

        return carried_units(list(self.some_periods()), np.array(self.carried.first))

    def bounds(self, t: int) -> Floats:
        """The least and the most of each value that is carried into a period, as two rows."""
        first = np.array([self.carried.first] * 2)
        t, endless = self.phase(t), is_endless(self)
        while (u := len(self._bounds)) <= t:
            last = (u - 1) % self.periods if endless else max(u - 1, 0)
            arrivals = self.into(last, _DRAWS_FOR_BOUNDS)
            if u:
                periods = [self.period(last, arrival) for arrival in arrivals]
            else:  # A plan may begin with any values that the first period could carry on.
                periods = [
                    self.compiler(last, node, first).period(seen)
                    for node, seen in arrivals[: None if endless else 1]
                ]
            each = np.array(
                [np.array(p.program.limits[2:])[:, p.outgoing] for p in periods if len(p.outgoing)]
                or [first]
            )
            varies = not self.outcomes(last) and (each != each[0]).any(axis=0)
            if not u:
                each = np.array([first, *np.where(np.isfinite(each) | endless, each, first)])
            bounds = np.array([each[:, 0].min(axis=0), each[:, 1].max(axis=0)])
            self._bounds.append(np.where(varies, [[-np.inf], [np.inf]], bounds))
        return self._bounds[t]

    def _rely_on_bounds(self, t: int) -> Floats:
        self._relies_on_bounds.add(t)
        return self.bounds(t)

    def require_within_bounds(self, t: int, arrival: Arrival, before: Named) -> None:
        """Refuse carried values that lie outside bounds which the period's model has read."""
        if self.source.model_of(t, arrival.node) not in self._compilers[t]:
            self.period(t, arrival)
        if t in self._relies_on_bounds:
            values, bounds = before.vector(), self.bounds(t)
            if not np.allclose(values, values.clip(*bounds), 1e-6, 0):
                raise InputError(
                    f"The model of period {t} rests on the bounds of what can be carried in, "
                    f"{bounds.T.tolist()}, and {before} is outside them. Widen those bounds."
                )
