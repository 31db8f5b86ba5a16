"""Signals with a past, and signals that were recorded."""

import itertools
import math
import pickle
from functools import cache

import numpy as np
import pytest

from pdmcts import Planner
from relaxations import (
    CoupledProblem,
    Endless,
    FlowOracle,
    GreedyPolicy,
    InputError,
    MarkovChain,
    ModelError,
    Penalty,
    Periods,
    Process,
    Scenario,
    SweepOracle,
    TooLargeError,
    ValuePenalty,
    certify,
    check_problem,
    fit,
    load_values,
    solve_exact,
)
from relaxations.forms.coupled.contract import Draw
from relaxations.forms.coupled.simulator import tables_of
from relaxations.forms.coupled.values import prices
from relaxations.forms.coupled.values.values import PartValues
from relaxations.penalties.episodes import Player, walk
from relaxations.problems.method import method_of
from relaxations.problems.scenario import Replay
from tests.horizons import Judge, covers, cycle_of, is_valid, way
from tests.problems import Unlisted
from tests.relaxations.forms.coupled.parts import Machines, joint_actions
from tests.relaxations.forms.coupled.test_discounts import CyclicParts

HORIZONS = [3, Endless(0.6), Periods(3, 0.8), Endless(0.7, cycle=2)]


def random_chain(rng):
    """Two of its nodes show the same signal, and one never comes first."""
    matrix = rng.dirichlet(np.ones(3) / 2, 3)
    matrix[0] = 0.3, 0.0, 0.7
    return MarkovChain(["calm", "busy", "calm"], matrix, [0.4, 0.6, 0.0])


class TwoLags(Process):
    def __init__(self, rng, cycle):
        self.busy = rng.uniform(0.1, 0.9, (cycle, 2, 2))

    def start(self):
        return 0, 1

    def outcomes(self, t, memory):
        chance = self.busy[t % len(self.busy)][memory]
        return [("busy", chance), ("calm", 1 - chance)]

    def update(self, t, memory, seen):
        return memory[1], int(seen == "busy")


def random_problem(seed, horizon=None):
    horizon, rng = horizon or HORIZONS[seed % 4], np.random.default_rng(seed)
    problem = CyclicParts(seed // 2 + 3 * (seed % 2), horizon)
    problem.signals = TwoLags(rng, cycle_of(horizon)) if seed % 3 else random_chain(rng)
    return problem


def following(process, t, memory):
    """Each `(signal, memory, chance)`, without the toolkit's own list of them."""
    if isinstance(process, MarkovChain):
        row = process._chances[-1 if memory is None else memory]
        return [(process._values[node], node, p) for node, p in enumerate(row) if p]
    return [(seen, process.update(t, memory, seen), p) for seen, p in process.outcomes(t, memory)]


class ProcessJudge(Judge):
    def actions(self, t, state):
        return joint_actions(self.problem, t, *state[:2])

    def branches(self, t, state, action):
        problem, (parts, signal, memory), found = self.problem, state, []
        each = zip(problem.parts, parts, action, strict=True)
        onward = following(problem.signals, t + 1, memory) if t + 1 < self.horizon else None
        for moves in itertools.product(*(problem.part_transitions(t, *p, signal) for p in each)):
            chances, after, rewards = zip(*moves, strict=True)
            for seen, left, chance in onward or [(None, None, 1.0)]:
                found.append((math.prod(chances) * chance, (after, seen, left), sum(rewards)))
        return [branch for branch in found if branch[0]]

    def terminal_value(self, state):
        return sum(map(self.problem.part_terminal_value, self.problem.parts, state[0]))

    def at_start(self):
        process, starts = self.problem.signals, (0,) * len(self.problem.parts)
        first = following(process, 0, process.start())
        return sum(chance * self(0, (starts, seen, memory)) for seen, memory, chance in first)


def poor_values(problem, seed):
    rng, good = np.random.default_rng(seed), PartValues(problem)
    nodes = good.laid_on(good._plain).level.shape[1]
    return PartValues(problem, rng.normal(size=good.prices.table.shape), rng.normal(size=nodes))


def cells(chances):
    """The middle and the width of each interval into which some chances cut (0, 1)."""
    ends = sorted({0.0, 1.0, *(round(float(end), 14) for end in chances)})
    return [((low + high) / 2, high - low) for low, high in itertools.pairwise(ends)]


def signal_cells(problem, t):
    """Within each, every memory makes one signal of a uniform number."""
    calendar = tables_of(problem).calendar
    if (t := calendar.phase(t)) >= problem.horizon:
        return cells([])
    rows = [calendar.onward(t, memory) for memory in range(len(calendar.memories[t]))]
    return cells(end for row in rows for end in np.cumsum([chance for _, chance in row]))


def all_outcomes(problem, t):
    each = [*[cells([0.3, 0.6])] * len(problem.parts), signal_cells(problem, t + 1)]
    for picked in itertools.product(*each):
        (*luck, spot), chances = zip(*picked, strict=True)
        yield Draw(tuple(luck), spot), math.prod(chances)


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_of_a_random_chain_lies_between_the_policy_and_the_bounds(seed):
    problem = random_problem(seed)
    fitted, best = fit(problem, seed), ProcessJudge(problem)
    optimum, solution = best.at_start(), solve_exact(problem)
    assert solution.value == pytest.approx(optimum)
    assert way(problem) * (fitted.values.lagrangian_bound - optimum) >= -1e-9
    for state, _ in problem.initial_states():
        assert solution.state_value(0, state) == pytest.approx(best(0, tuple(state)))
        assert way(problem) * (fitted.values(0, state) - best(0, tuple(state))) >= -1e-9
    proof = certify(fitted.oracle, fitted.policy, 8, seed, guard=False)
    assert is_valid(proof.bound, problem, optimum)
    assert covers(proof.policy, ProcessJudge(problem, fitted.policy).at_start())


@pytest.mark.parametrize("seed", range(8))
def test_the_penalty_of_any_values_has_mean_zero_after_every_memory(seed):
    problem = random_problem(seed)
    values, judge, rng = poor_values(problem, seed), ProcessJudge(problem), np.random.default_rng(0)
    starts = problem.initial_states()
    assert sum(p * values(0, s) for s, p in starts) == pytest.approx(values.expected_start())
    state = problem.initial_state(rng)
    for t in range(3):
        action, outcomes = problem.actions(t, state)[-1], list(all_outcomes(problem, t))
        charges = [chance * values.charge(t, state, action, one) for one, chance in outcomes]
        assert sum(charges) == pytest.approx(0, abs=1e-9)
        discount = getattr(problem.horizon, "discount", 1)
        branches = judge.branches(t, state, action)
        mean = sum(p * (reward + discount * values(t + 1, to)) for p, to, reward in branches)
        assert values.expected(t, state, action) == pytest.approx(mean)
        reached = [(problem.step(t, state, action, one)[0], chance) for one, chance in outcomes]
        for _, to, _ in branches:
            chance = sum(p for p, other, _ in branches if other == to)
            assert sum(p for other, p in reached if other == to) == pytest.approx(chance)
        state = problem.step(t, state, action, problem.sample(t, rng))[0]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_exact_mean_of_the_penalised_bound_is_on_the_right_side(seed):
    problem = random_problem(seed, 2)
    optimum, best = ProcessJudge(problem).at_start(), fit(problem, seed).values
    poor = PartValues(problem, np.random.default_rng(seed).normal(size=best.prices.table.shape))
    last = Draw((0.5,) * 3, 0.5)  # These values are exact at the horizon, and take back its luck.
    for values in (best, poor):
        oracle, mean = FlowOracle(problem, ValuePenalty(problem, values)), 0.0
        futures = itertools.product(problem.initial_states(), all_outcomes(problem, 0))
        for (state, p), (first, q) in futures:
            scenario = Scenario([first, last], state, 0)
            bounds = oracle.bounds(0, state, problem.actions(0, state), scenario)
            mean += p * q * max(way(problem) * bounds)
        lagrangian = values.lagrangian_bound
        assert way(problem) * optimum - 1e-9 <= mean <= way(problem) * lagrangian + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_network_and_play_agree_with_single_steps(seed):
    problem = random_problem(seed)
    values, scenario = poor_values(problem, seed), Scenario.draw(problem, seed, 0)
    penalty = 1.5 * ValuePenalty(problem, values) - ValuePenalty(problem, PartValues(problem))

    class Generic(Penalty):
        on = staticmethod(penalty.on)

    root = 0, scenario.start, scenario
    truth = SweepOracle(Unlisted(problem), Generic()).solve(*root).value
    assert FlowOracle(problem, penalty).solve(*root).value == pytest.approx(truth)
    player = Player(problem, GreedyPolicy(problem, values), penalty)
    assert player.compiled(*root, None)[:2] == pytest.approx(player.totals(*root, None)[:2])


@pytest.mark.parametrize("seed", range(4))
def test_the_duals_are_the_best_prices_and_subgradient_steps_come_near(seed):
    problem = random_problem(seed)
    tables = tables_of(problem)
    duals, score = prices.fluid_prices(tables, prices.distinct_parts(tables), math.inf)
    none, best, stepped = (
        tables.sign * PartValues(problem, tables.sign * some).lagrangian_bound
        for some in (0 * duals, duals, prices.descend(tables, 200))
    )
    assert best == pytest.approx(score)
    assert -1e-9 <= stepped - best <= 0.05 * (none - best) + 1e-9


class Batteries(CoupledProblem):
    """They hold up to two units, and share a line that is shut when the price is over 9."""

    parts, parts_stationary, horizon = ("a", "b"), True, 4

    def __init__(self, signals=None, horizon=4):
        self.horizon, self.asked = horizon, []
        self.signals = signals or MarkovChain([1.0, 5.0], [[0.9, 0.1], [0.2, 0.8]], [0.5, 0.5])

    def part_start(self, part):
        return 1

    def part_signal(self, part, signal):
        return signal["price"] if isinstance(signal, dict) else signal

    def part_actions(self, t, part, level, price):
        self.asked.append((part, level, price))
        return [move for move in (0, -1, 1) if 0 <= level + move <= 2]

    def part_transitions(self, t, part, level, move, price):
        return [(1.0, level + move, -move * price - 0.1 * abs(move) * (1 + (part == "b")))]

    def part_usage(self, t, part, level, move, price):
        return {"line": abs(move)}

    def limits(self, t, signal):
        return {"line": int(self.part_signal("a", signal) <= 9)}


def independent(t):
    return [(1.0, 0.5), (5.0, 0.5)]


class Drifting(Process):
    def start(self):
        return 3.0

    def draw(self, t, memory, rng):
        return {"price": 3 + 0.8 * (memory - 3) + rng.standard_normal()}

    def update(self, t, memory, seen):
        return seen["price"]


def replay(problem, rows):
    method = method_of(problem)
    outcomes, start = method.replayed(rows, method.recorded().start(), np.random.default_rng(0))
    return Replay(outcomes, start, 0, 0)


def played(problem, policy, rows):
    scenario = replay(problem, rows)
    return list(walk(problem, policy, (0, scenario.start), scenario, np.random.default_rng(0)))


def test_a_chain_without_a_past_gives_what_independent_signals_give():
    chain = MarkovChain([1.0, 5.0], [[0.5, 0.5]] * 2, [0.5, 0.5])
    one, other = (Batteries(signals, Endless(0.8)) for signals in (chain, independent))
    bounds = [fit(problem, 1).values.lagrangian_bound for problem in (one, other)]
    assert bounds[0] == pytest.approx(bounds[1])
    assert solve_exact(one).value == pytest.approx(solve_exact(other).value)
    parts, signal = other.initial_state(np.random.default_rng(0))
    assert (parts, signal) in [((1, 1), 1.0), ((1, 1), 5.0)]


def test_the_long_run_average_is_that_of_a_discount_near_one():
    average = solve_exact(problem := Batteries(horizon=Endless())).value
    near = 1e-6 * solve_exact(Batteries(horizon=Endless(1 - 1e-6))).value
    assert average == pytest.approx(near, rel=1e-3)
    assert average > 0.3
    steps = played(problem, fit(problem, 1).policy, [0.5, 5.5, 9.5])
    assert [sum(step.action) for step in steps] == [1, -1, 0]


def test_a_part_is_asked_once_about_a_signal_however_many_memories_show_it():
    values = [{"price": 1.0 + node % 2} for node in range(20)]
    problem = Batteries(MarkovChain(values, np.full((20, 20), 0.05), np.full(20, 0.05)))
    state = problem.initial_state(np.random.default_rng(0))
    assert len(set(problem.asked)) == 2 * 3 * 2
    assert len(problem.asked) <= 2 * 3 * 2 + 6  # And a few again, to see that they keep their word.
    assert state.signal == values[state.memory]
    assert pickle.loads(pickle.dumps(state)) in {state}
    with pytest.raises(ModelError, match="cannot be changed"):
        state.signal["price"] = 0


def test_values_are_saved_and_a_changed_chain_refuses_them(tmp_path):
    problem = Batteries(MarkovChain([1.0, 5.0], [[0.9, 0.1], [0.2, 0.8]], [1, 0]))
    problem.stationary = True
    assert check_problem(problem, seed=1).ok
    fitted, state = fit(problem, 1), problem.state((2, 0), [1.0, 5.0])
    fitted.values.save(path := tmp_path / "values.json")
    loaded = load_values(Batteries(problem.signals), path)
    assert loaded.content() == fitted.values.content()
    assert loaded.greedy(1, state) == fitted.policy(1, state) == (-1, 0)
    assert {row["memory"] for row in loaded.prices.to_rows()} == {0, 1}
    problem.signals = MarkovChain([1.0, 5.0], [[0.9, 0.1], [0.3, 0.7]], [1, 0])
    with pytest.raises(ModelError, match="Fit again"):
        fitted.certify(4)
    with pytest.raises(InputError, match="another problem"):
        load_values(problem, path)


@pytest.mark.parametrize("signals", [None, independent])
def test_a_recorded_signal_is_decided_on_and_earned_as_it_is(signals):
    """Period 1 is the last, so a unit is then worth its price less 0.1, if the line is free."""
    problem = Batteries(signals, horizon=2)
    problem.parts = ("a",)
    policy = fit(problem, 1).policy
    # After a price near 1 the chain expects 1.4, and independent signals expect 3.
    worth = (1.4 if signals is None else 3.0) - 0.1
    for price, action in [(worth + 0.11, (-1,)), (worth + 0.09, (0,)), (9.5, (0,))]:
        assert policy(0, problem.state([1], [price])) == action
    steps = played(problem, policy, [7.25, 0.4])
    assert [step.state.signal for step in steps] == [7.25, 0.4]
    assert [step.reward for step in steps] == pytest.approx([7.15, 0])
    assert list(problem.actions(0, problem.state(observed=[9.5]))) == [(0,)]


def test_a_memory_that_is_not_listed_counts_as_the_nearest():
    class Sticky(Process):
        start, update = lambda self: 1.0, lambda self, t, memory, seen: seen

        def outcomes(self, t, memory):
            return [(memory, 0.9), (6 - memory, 0.1)]

    problem = Batteries(Sticky(), horizon=2)
    problem.parts = ("a",)
    values = fit(problem, 1).values
    for price, expected in [(2.9, 1.4), (3.1, 4.6)]:
        state = problem.state([1], [price])
        assert state.memory == price
        assert values.expected(0, state, (0,)) == pytest.approx(expected - 0.1)


def test_a_dead_end_on_a_recorded_signal_names_its_own_period():
    problem = Batteries()
    problem.limits = lambda t, price: {"line": (3 if price > 9 else 0, 3)}
    with pytest.raises(ModelError, match=r"limits at t=2, signal=9\.5"):
        problem.actions(2, problem.state(observed=[1.0, 1.0, 9.5]))


def test_the_search_starts_from_a_recorded_signal():
    problem = Batteries()
    fitted, state = fit(problem, 1), problem.state((2, 0), [1.2, 8.0])
    planner = Planner(problem, fitted.oracle, fitted.policy, seed=1)
    assert planner.plan(1, state, iterations=30).action == (-1, 0)
    with pytest.raises(InputError, match="no bound can start"):
        certify(fitted.oracle, fitted.policy, 4, 1, t=1, state=state)


def test_a_recorded_signal_may_lead_to_a_state_that_was_never_listed():
    class Spilling(Batteries):
        def part_transitions(self, t, part, level, move, price):
            ((_, after, reward),) = super().part_transitions(t, part, level, move, price)
            return [(1.0, after + 0.5 * (price < 0 and move > 0), reward)]

        def part_actions(self, t, part, level, price):
            return super().part_actions(t, part, level, price) or [0]

    problem = Spilling(horizon=Endless(0.8))
    steps = played(problem, fit(problem, 1).policy, [-3.0, 5.0, 8.0])
    assert steps[0].reward > 2
    assert sum(steps[0].successor.parts) == 3.5
    assert sum(step.reward for step in steps[1:]) > 12


@pytest.mark.parametrize("horizon", [5, Endless(0.5, cycle=2)])
def test_hindsight_is_the_best_undiscounted_plan_and_the_policy_cannot_look_ahead(horizon):
    problem, rows = Batteries(horizon=horizon), [0.7, 1.0, 9.5, 6.1, 4.0]

    @cache
    def best(t, levels):
        return t < len(rows) and max(
            -sum(moves) * rows[t]
            - np.abs(moves) @ (0.1, 0.2)
            + best(t + 1, tuple(np.add(levels, moves).tolist()))
            for moves in joint_actions(problem, t, levels, rows[t])
        )

    solution = method_of(problem).hindsight(replay(problem, rows))
    assert solution.value == pytest.approx(best(0, (1, 1)))
    planned = played(problem, lambda t, state, rng: solution.actions[t], rows)
    assert sum(step.reward for step in planned) == pytest.approx(solution.value)
    policy = fit(problem, 1).policy
    one, other = (played(problem, policy, [*rows[:3], late, late]) for late in (0.1, 8.0))
    assert [step[:4] for step in one[:3]] == [step[:4] for step in other[:3]]
    assert one[3].action != other[3].action


def test_a_process_that_draws_is_reduced_and_every_result_says_so():
    problem = Batteries(Drifting(), horizon=2)
    problem.parts = ("a",)
    fitted = fit(problem, 1)
    for result in (fitted, fitted.certify(4)):
        assert "reduced to a chain of 15 nodes a period" in str(result)
    # A unit is then worth 3 + 0.8 * (price - 3) - 0.1, so it is sold at prices over 3.
    for price, action in [(2.0, (0,)), (4.0, (-1,))]:
        state = problem.state([1], [{"price": price}])
        assert state.signal == {"price": price}
        assert fitted.policy(0, state) == action


def test_what_cannot_be_recorded_or_observed_is_refused():
    with pytest.raises(InputError, match="nothing to record"):
        method_of(Machines()).recorded()
    assert Machines().state() == ((0, 1, 2, 0), None)
    with pytest.raises(InputError, match="observed="):
        Batteries().state()
    with pytest.raises(InputError, match="each of the 2 parts"):
        Batteries().state([1], [1.0])
    with pytest.raises(InputError, match=r"problem\.state"):
        Batteries().actions(0, ((1, 1), 1.0))
    with pytest.raises(ModelError, match="instance of a Process"):
        fit(Batteries(Drifting), 1)
    problem = Batteries(independent, Endless(0.9))
    years = Replay([Draw((0, 0), 1.0)] * 10**6, problem.state(observed=[1.0]))
    with pytest.raises(TooLargeError, match="shorter history"):
        method_of(problem).hindsight(years)
