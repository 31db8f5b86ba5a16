"""Values by simulation: of hindsight, of a policy, and of better policies."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from relaxations.fitting.exploration import Visits, add_neighbours, explore, repeats
from relaxations.fitting.values import GenericValues, Period
from relaxations.networks.builder import Unrolled
from relaxations.penalties.episodes import ask, begin, require_policy
from relaxations.penalties.expectation import OneStep
from relaxations.penalties.nested import Weighted, draw_pool, thin
from relaxations.penalties.penalty import Penalty
from relaxations.penalties.policies import GreedyPolicy, RandomPolicy
from relaxations.penalties.preparation import prepared
from relaxations.penalties.values import FittedValues
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.versions import version_of
from relaxations.problems.problem import (
    Action,
    Outcome,
    Policy,
    Problem,
    State,
    Values,
    count,
    listed_actions,
    offered,
    sign,
    take_step,
    validate,
)
from relaxations.problems.scenario import Scenario
from relaxations.problems.shortcuts import own
from relaxations.runtime.errors import whole_number
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, choose_seed, derive, generator

ROUNDS = 2
PATHS = 300
_LEAST_PATHS = 20
_STEPS_A_ROUND = 30_000
_DRAWS_A_VISIT = 32
_DRAWS_A_PERIOD = 4096
_CALLS_A_STATE = 32


def fit_values(
    problem: Problem,
    policy: Policy | None = None,
    seed: int | None = None,
    *,
    rounds: int | None = None,
    paths: int | None = None,
    guard: bool = True,
) -> Values:
    """Value estimates `nu(t, state)` for a penalty and a greedy policy. They have `save(path)`.

    With `rounds=0` they are the policy's own values, or with no policy mean hindsight values. Each
    round then simulates the greedy policy and takes its values. `paths` is the number of scenarios
    in a round. Both default to what suits the model. No scenario here is one that a bound with the
    same seed reports.
    """
    validate(problem)
    if policy is not None:
        require_policy(policy)
    rounds = None if rounds is None else whole_number("rounds", rounds)
    paths = None if paths is None else whole_number("paths", paths, 1)
    seed = choose_seed(seed)
    own_seed, fit = derive(seed, Stream.FITTING), own(problem, "values")
    with prepared(problem, Reliance.FIT, guard, [policy]):
        values: Values | None = fit(policy, rounds, paths, own_seed) if fit else None
        if values is None:
            paths = paths or min(PATHS, max(_LEAST_PATHS, _STEPS_A_ROUND // problem.horizon))
            values = _fit(problem, policy, ROUNDS if rounds is None else rounds, paths, own_seed)
        if isinstance(values, FittedValues):
            values.seed, values.fitted_for = seed, version_of(problem)
    return values


def _fit(problem: Problem, policy: Policy | None, rounds: int, paths: int, seed: int) -> Values:
    """A round works backward and is greedy on the later values that it has just fitted.

    So earlier rounds matter only through the states that they lead it to, and the starting values
    are not computed unless they are the answer.
    """
    guide, stages = policy or RandomPolicy(problem), max(rounds, 1)
    with track("Fitting values", stages * problem.horizon) as advance:
        for stage in range(stages):
            rng = generator(seed, Stream.POLICY, stage)
            scenarios = [Scenario.draw(problem, seed, stage * paths + n) for n in range(paths)]
            visits = explore(problem, guide, scenarios, rng)
            add_neighbours(problem, visits, scenarios)
            values = GenericValues(problem)
            targets: Callable[[int], Sequence[float]]
            if rounds or policy:
                targets = _Returns(values, None if rounds else policy, visits, scenarios, rng)
            else:
                targets = _hindsight(problem, visits, scenarios).__getitem__
            for t in reversed(range(problem.horizon)):
                if visits[t]:
                    values.set_period(t, _fit_period(values, t, visits[t], targets(t)))
                advance(1)
            guide = GreedyPolicy(problem, values, samples=8)
    return values


def _fit_period(
    values: GenericValues, t: int, visits: Sequence[tuple[int, State]], targets: Sequence[float]
) -> Period:
    states = [state for _, state in visits]
    period = Period.regress(values.features(t, states), np.array(targets))
    if repeats(visits):
        by_state = defaultdict(list)
        for state, target in zip(states, targets, strict=True):
            by_state[state].append(target)
        period.table = {state: sum(seen) / len(seen) for state, seen in by_state.items()}
    return period


def _hindsight(
    problem: Problem, visits: Visits, scenarios: Sequence[Scenario]
) -> list[list[float]]:
    """The hindsight value of each visit. A state in a table is averaged over every scenario."""
    tabled = [{s: 0.0 for _, s in period} if repeats(period) else {} for period in visits]
    own_visits: list[dict[int, State]] = [{} for _ in scenarios]
    for t, period in enumerate(visits):
        for number, state in () if tabled[t] else period:
            own_visits[number][t] = state
    alone: dict[tuple[int, int], float] = {}
    for number, scenario in enumerate(scenarios):
        roots = {t: list(table) for t, table in enumerate(tabled) if table}
        roots |= {t: [state] for t, state in own_visits[number].items()}
        if not roots:
            continue
        unrolled = Unrolled(problem, Penalty(), scenario, roots)
        worth = unrolled.values().tolist()
        for t, table in enumerate(tabled):
            for state in table:
                table[state] += worth[unrolled.node[t, state]] / len(scenarios)
        alone |= {(number, t): worth[unrolled.node[t, s]] for t, s in own_visits[number].items()}
    return [
        [tabled[t][state] if tabled[t] else alone[number, t] for number, state in period]
        for t, period in enumerate(visits)
    ]


class _Returns:
    """A policy's simulated returns from each visit, to be asked for from the last period back.

    The later values serve as a control variate: a return is the step's expected worth under them,
    plus what the rest of the path earns beyond them. With no policy, the greedy one is simulated.
    """

    def __init__(
        self,
        values: GenericValues,
        policy: Policy | None,
        visits: Visits,
        scenarios: Sequence[Scenario],
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._values, self._policy = values.problem, values, policy
        self._visits, self._scenarios, self._rng = visits, scenarios, rng
        self._one_step = OneStep(self._problem, values)
        self._draws: dict[int, list[Outcome]] = {}
        self._times = [
            Counter(s for _, s in period) if repeats(period) else {} for period in visits
        ]
        self._greedy: dict[tuple[int, State], tuple[Action, float]] = {}
        self._known: dict[tuple[int, int, State], float] = {}

    def __call__(self, t: int) -> list[float]:
        return [self._from(number, t, state) for number, state in self._visits[t]]

    def _from(self, number: int, t: int, state: State) -> float:
        """Walk on until the path ends, or meets a table or a path already walked."""
        problem, outcomes = self._problem, self._scenarios[number].outcomes
        if self._policy:
            begin(self._policy, self._rng)
        walked, beyond = [], 0.0
        while True:
            action, worth = self._decide(t, state)
            walked.append((t, state, worth))
            state, _ = take_step(problem, t, state, action, outcomes[t])
            t += 1
            if not count(offered(problem, t, state)) or state in self._times[t]:
                break
            if (number, t, state) in self._known:
                beyond = self._known[number, t, state] - self._values(t, state)
                break
        for t, state, worth in reversed(walked):
            self._known[number, t, state] = total = worth + beyond
            beyond = total - self._values(t, state)
        return total

    def _decide(self, t: int, state: State) -> tuple[Action, float]:
        """The action, and its `E[r + nu(t+1, s')]`."""
        if (t, state) in self._greedy:
            return self._greedy[t, state]
        times = self._times[t].get(state, 0)
        if self._policy:  # It may be random, so a state in a table is asked about many times.
            calls = _CALLS_A_STATE // times + 1 if times else 1
            chosen = [ask(self._problem, self._policy, t, state, self._rng) for _ in range(calls)]
            tally = Counter(chosen)
            worths = self._worths(t, state, list(tally), calls)
            return chosen[0], float(np.dot(worths, list(tally.values()))) / calls
        actions = listed_actions(self._problem, t, state, "fit_values")
        worths = self._worths(t, state, actions, 8 * times or 1)
        best = int(np.argmax(sign(self._problem.sense) * np.array(worths)))
        if times:
            self._greedy[t, state] = actions[best], worths[best]
        return actions[best], worths[best]

    def _worths(self, t: int, state: State, actions: Sequence[Action], shares: int) -> list[float]:
        worths: list[float] = []
        draws = None
        for action in actions:
            worth = self._one_step.exact(t, state, action)
            if worth is None:
                draws = draws or self._some_draws(t, shares * _DRAWS_A_VISIT)
                worth = self._one_step.mean(t, state, action, draws)
            worths.append(worth)
        return worths

    def _some_draws(self, t: int, size: int) -> Weighted:
        """Different draws for each visit, so that their errors average out in the fit."""
        if t not in self._draws:
            pooled = min(_DRAWS_A_PERIOD, _DRAWS_A_VISIT * len(self._scenarios))
            self._draws[t] = draw_pool(self._problem, t, pooled, self._rng)
        return thin(self._draws[t], size, self._rng)
