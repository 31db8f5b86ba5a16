"""The states at which values are fitted: wherever an inner problem or a policy may go."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, repeat
from itertools import count as counting

import numpy as np

from relaxations.penalties.episodes import ask, begin
from relaxations.problems.horizon import is_endless, period_count, phase
from relaxations.problems.problem import (
    Action,
    Outcome,
    Policy,
    Problem,
    State,
    count,
    offered,
    random_action,
    take_step,
)
from relaxations.problems.scenario import Scenario, shown_periods, spread_scenarios
from relaxations.problems.steps import take_steps
from relaxations.runtime.budget import Budget, OutOfTimeError

_AT_ONCE = 64
_STRESS = 1.6
_MOST_ACTIONS = 256
_TRIES_TO_CARRY_ON = 8
_GUIDED = 300
_FIRST_PATHS = 8
_LAPS_ALIKE = 20  # States of one endless scenario are alike, so more laps call for more of them.
_DETOUR_CHANCE = 0.15
_TURNS = 3  # Successors met beside each step of a policy. They cost far less than its choice.


def scenarios(
    problem: Problem, rng: np.random.Generator, end: int, budget: Budget, *, fair: bool
) -> Iterator[Scenario]:
    """Scenarios for fitting, without end. Unless `fair`, every fourth has unusually wide draws.

    A rare price is where a fit would guess worst, and an inner problem makes the most of that.
    """
    for size in (min(2**n, 4 * _AT_ONCE) for n in counting(0 if budget.is_limited else 4)):
        usual = spread_scenarios(problem, rng, 3 * size, end, 1.0, budget)
        wide = spread_scenarios(problem, rng, size, end, 1.0 if fair else _STRESS, budget)
        yield from chain.from_iterable(zip(usual[::3], usual[1::3], wide, usual[2::3], strict=True))


class Visits:
    """For each period, the states with actions that were met, each with its scenario's number.

    Half of them make up whole networks. The rest come from single paths, which meet more kinds of
    scenario for as many states. `ended` has some states without actions.
    """

    def __init__(
        self,
        problem: Problem,
        guide: Policy | None,
        rng: np.random.Generator,
        root: tuple[int, State] | None,
    ) -> None:
        self._problem, self._guide, self._rng, self._root = problem, guide, rng, root
        self.states: list[list[State]] = [[] for _ in range(period_count(problem))]
        self.numbers: list[list[int]] = [[] for _ in range(period_count(problem))]
        self.ended: list[dict[State, None]] = [{} for _ in range(period_count(problem))]
        self.scenarios: list[Scenario] = []
        self._end = shown_periods(problem) + (root[0] if root and is_endless(problem) else 0)
        self._walks = 0

    def explore(self, size: int, paths: int | None, budget: Budget, *, fair: bool) -> None:
        """Take so many `paths`, or as many as give some period `size` states, or as time allows."""
        most, self._budget, cycle = 0, budget, len(self.states)
        laps = shown_periods(self._problem) // cycle
        size *= math.ceil(laps / _LAPS_ALIKE)
        with suppress(OutOfTimeError):
            for scenario in islice(
                scenarios(self._problem, self._rng, self._end, budget, fair=fair), paths or size
            ):
                start = self._root or (0, scenario.start)
                self.scenarios.append(scenario)
                # A network may take all the time there is, so a few paths come first.
                if most < size / 2 and not (
                    budget.is_limited and len(self.scenarios) <= _FIRST_PATHS
                ):
                    self._network(*start, scenario, math.ceil(size / 8 / laps))
                else:
                    self._path(*start, scenario)
                if (most := max(map(len, self.states))) >= size and not paths:
                    break

    def follow(
        self, size: int, greedy: Callable[[int, list[State]], list[list[Action]]], budget: Budget
    ) -> None:
        """Add states near a policy's paths, until a period has `size`. `greedy` ranks actions.

        With no bound to serve, values matter where the policy goes and where it might turn. The
        earlier states stay (Ross, Gordon and Bagnell, 2011), or it would swing from one error
        of the values to the next.
        """
        problem, self._budget = self._problem, budget
        laps = shown_periods(problem) // len(self.states)
        lacking = size * math.ceil(laps / _LAPS_ALIKE) - max(map(len, self.states))
        paths = max(math.ceil(lacking / laps / (1 + _TURNS)), 0)
        drawn = islice(scenarios(problem, self._rng, self._end, budget, fair=True), paths)
        with suppress(OutOfTimeError):
            while some := list(islice(drawn, _AT_ONCE)):
                numbered = enumerate(some, len(self.scenarios))
                self.scenarios += some
                at = {n: self._root[1] if self._root else one.start for n, one in numbered}
                for t in budget.watch(range(self._root[0] if self._root else 0, self._end)):
                    if not (at := {n: state for n, state in at.items() if self._meet(t, state, n)}):
                        break
                    for n, ranked in zip(at, greedy(t, list(at.values())), strict=True):
                        at[n] = self._turn(t, at[n], ranked, n)

    def _turn(self, t: int, state: State, ranked: list[Action], number: int) -> State:
        """Meet some successors, and go on to the best, the guide's, or now and then another."""
        problem, rng, outcome = self._problem, self._rng, self.scenarios[number].outcomes[t]
        for place in rng.permutation(len(ranked))[: _TURNS * (t + 1 < self._end)].tolist():
            self._meet(t + 1, take_step(problem, t, state, ranked[place], outcome)[0], number)
        action = ranked[0]
        if rng.random() < _DETOUR_CHANCE * (number % 3):
            action = ranked[int(len(ranked) * rng.random() ** 2)]
        elif self._guide and number % 4 == 0 and not hasattr(self._guide, "start"):
            action = ask(problem, self._guide, t, state, rng)
        return take_step(problem, t, state, action, outcome)[0]

    def _meet(self, t: int, state: State, number: int) -> bool:
        self._note(t, state, actions := count(offered(self._problem, t, state)), number)
        return actions > 0

    def _network(self, first: int, root: State, scenario: Scenario, width: int) -> None:
        """Every state that a scenario can reach, up to `width` of them in a period."""
        problem, layer = self._problem, [root]
        for t, outcome in enumerate(scenario.outcomes[first:], first):
            if len(layer) > width:  # The first and the last are often the extremes.
                kept = {0, len(layer) - 1, *self._rng.permutation(len(layer))[:width].tolist()}
                layer = [layer[place] for place in sorted(kept)]
            states, actions = list[State](), list[Action]()
            for state in layer:
                offer = offered(problem, t, state)
                if count(offer) > _MOST_ACTIONS:
                    offer = [random_action(offer, self._rng) for _ in range(_MOST_ACTIONS)]
                self._note(t, state, len(offer))
                states += repeat(state, len(offer))
                actions.extend(offer)
            if not actions:
                return
            layer = list(
                dict.fromkeys(take_steps(problem, t, states, actions, [outcome], self._budget)[0])
            )

    def _path(self, first: int, state: State, scenario: Scenario) -> None:
        """Follow the guide with detours, or else keep for a while to one end of the actions."""
        problem, rng, walk = self._problem, self._rng, self._walks
        guide = self._guide if walk % 2 == 0 and walk < 2 * _GUIDED else None
        self._walks += 1
        if guide:
            begin(guide, rng)
        change = _DETOUR_CHANCE * (walk % 3) if guide else (2 / self._end, 0.2, 1.0)[walk % 3]
        dice, leanings = rng.random((2, self._end)).tolist()
        leaning, offer = leanings[0], offered(problem, first, state)
        for t, outcome in enumerate(self._budget.watch(scenario.outcomes[first:]), first):
            self._note(t, state, size := count(offer))
            if not size:
                return
            leaning = leanings[t] if dice[t] < change else leaning
            place = min(max(int((1.4 * leaning - 0.2) * size), 0), size - 1)
            tries = (offer[(place + n) % size] for n in range(min(size, _TRIES_TO_CARRY_ON)))
            guided = [ask(problem, guide, t, state, rng)] if guide and dice[t] >= change else []
            state, offer = self._carry_on(t, state, chain(guided, tries), outcome)

    def _carry_on(
        self, t: int, state: State, actions: Iterator[Action], outcome: Outcome
    ) -> tuple[State, Sequence[Action]]:
        """An action that ends the episode would leave later periods without data."""
        for action in actions:
            successor = take_step(self._problem, t, state, action, outcome)[0]
            if count(offer := offered(self._problem, t + 1, successor)):
                break
        return successor, offer

    def _note(self, t: int, state: State, actions: int, number: int | None = None) -> None:
        t = phase(self._problem, t)
        if actions:
            self.states[t].append(state)
            self.numbers[t].append(len(self.scenarios) - 1 if number is None else number)
        elif len(self.ended[t]) < 16:
            self.ended[t][state] = None
