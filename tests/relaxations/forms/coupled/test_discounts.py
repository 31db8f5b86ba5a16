"""Coupled problems under a discount, and without end."""

import itertools
import math
from functools import cache

import pytest

from relaxations import (
    Endless,
    FlowOracle,
    ModelError,
    Penalty,
    Periods,
    Scenario,
    SolverOptions,
    SweepOracle,
    ValuePenalty,
    bound_actions,
    certify,
    fit,
    gap_by_period,
    load_values,
    solve_exact,
)
from relaxations.forms.coupled.flows import integer, network
from tests.horizons import FAR, HORIZONS, Judge, covers, cycle_of, first_action, is_valid, way
from tests.problems import Unlisted
from tests.relaxations.forms.coupled.parts import Machines, RandomParts, joint_actions, poor_values
from tests.relaxations.forms.stages.problems import solved


class CyclicParts(RandomParts):
    """Every fourth seed has no signal."""

    def __init__(self, seed, horizon, parts=3):
        super().__init__(seed, horizon=cycle_of(horizon), parts=parts)
        self.cycle, self.horizon = self.horizon, horizon
        self.sizes = {part: min(size, 2) for part, size in self.sizes.items()}
        self._actions, self._moves = cache(super().part_actions), cache(super().part_transitions)

    def part_actions(self, t, *question):
        return self._actions(t % self.cycle, *question)

    def part_transitions(self, t, *question):
        return self._moves(t % self.cycle, *question)

    def signals(self, t):
        return super().signals(t % self.cycle)

    def limits(self, t, signal):
        stated = super().limits(t % self.cycle, signal)
        return {"room": math.inf, **stated} if self.kind == "two" else stated


class PartsJudge(Judge):
    def actions(self, t, state):
        return joint_actions(self.problem, t, *state)

    def branches(self, t, state, action):
        problem, found = self.problem, []
        each = zip(problem.parts, state[0], action, strict=True)
        signals = problem.signals(t + 1) if t + 1 < self.horizon else [(None, 1.0)]
        for moves in itertools.product(*(problem.part_transitions(t, *p, state[1]) for p in each)):
            chances, parts, rewards = zip(*moves, strict=True)
            found += [(math.prod(chances) * p, (parts, seen), sum(rewards)) for seen, p in signals]
        return [branch for branch in found if branch[0]]

    def terminal_value(self, state):
        return sum(map(self.problem.part_terminal_value, self.problem.parts, state[0]))


def late_root(problem):
    t = FAR if isinstance(problem.horizon, Endless) else 2
    parts = tuple(problem.sizes[part] - 1 for part in problem.parts)
    return {"t": t, "state": (parts, problem.signals(t)[-1][0])}


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_lies_between_the_policy_and_the_bound_whatever_the_values(seed):
    problem = CyclicParts(seed, HORIZONS[(0, 2, 1, 0, 1, 3)[seed]])
    fitted, best, root = fit(problem, seed), PartsJudge(problem), late_root(problem)
    greedy, solution = PartsJudge(problem, fitted.policy), solve_exact(problem)
    assert solution.value == pytest.approx(best.at_start())
    action = best.actions(**root)[-1]
    assert solution.action_value(*root.values(), action) == pytest.approx(
        best.q_value(*root.values(), action)
    )
    assert way(problem) * (fitted.values.lagrangian_bound - best.at_start()) >= -1e-9
    poor = FlowOracle(problem, 0.7 * ValuePenalty(problem, poor_values(problem, seed)))
    for oracle, options in ((fitted.oracle, {}), (fitted.oracle, root), (poor, {})):
        proof = certify(oracle, fitted.policy, 12, seed, **options)
        optimum, value = (one(**root) if options else one.at_start() for one in (best, greedy))
        assert is_valid(proof.bound, problem, optimum)
        assert covers(proof.policy, value)


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_the_parts_network_agrees_with_the_generic_one_and_with_its_model(seed, monkeypatch):
    problem = CyclicParts(seed, HORIZONS[seed % 4])
    one, other = (ValuePenalty(problem, poor_values(problem, n)) for n in (1, 2))
    penalty, (t, state) = 1.5 * one - 0.8 * other, late_root(problem).values()

    class Generic(Penalty):
        on = staticmethod(penalty.on)

    generic, actions = SweepOracle(Unlisted(problem), Generic()), problem.actions(t, state)[:3]
    for index, arcs in enumerate((integer.MAX_ARCS, 0)):
        monkeypatch.setattr(integer, "MAX_ARCS", arcs)
        oracle, scenario = FlowOracle(problem, penalty), Scenario.draw(problem, seed, index)
        truth = generic.solve(t, state, scenario).value
        assert oracle.solve(t, state, scenario).value == pytest.approx(truth)
        assert solved(oracle.model(t, state, scenario)) == pytest.approx(truth)
        truths = generic.bounds(t, state, actions, scenario)
        assert oracle.bounds(t, state, actions, scenario) == pytest.approx(truths)


def test_pricing_the_late_limits_only_loosens_the_relaxation(monkeypatch):
    monkeypatch.setattr(network, "_ENFORCED", 2)
    monkeypatch.setattr(integer, "MAX_ARCS", 0)
    monkeypatch.setattr("relaxations.forms.coupled.problem.QUICK_MILP", 0)
    problem = Machines(4, horizon=Endless(0.85, cycle=2))
    fitted, losses = fit(problem, 0), []
    whole = FlowOracle(problem, fitted.penalty, solver=SolverOptions(relax=True))
    for scenario in (Scenario.draw(problem, 0, index) for index in range(4)):
        short, full = (one.solve(0, scenario.start, scenario) for one in (fitted.oracle, whole))
        losses.append(short.value - full.value)
    assert min(losses) >= -1e-7
    assert max(losses) > 1e-3


@pytest.mark.parametrize("horizon", [Periods(6, 0.8), Endless(0.8, 2)], ids=repr)
def test_with_limits_that_never_bind_every_path_gives_the_optimum(horizon):
    problem = Machines(2, crews=2, horizon=horizon)
    proof, optimum = fit(problem, 0).certify(5), PartsJudge(problem).at_start()
    assert [*proof.bound.samples, *proof.policy.samples] == pytest.approx([optimum] * 10)


def test_the_analyses_and_saved_values_of_endless_machines(tmp_path):
    problem = Machines(2, horizon=Endless(0.8))
    fitted, best, state = fit(problem, 0), PartsJudge(problem), ((4, 3), None)
    for one in bound_actions(fitted.oracle, fitted.policy, 12, 0, t=FAR, state=state).actions:
        assert is_valid(one.bound, problem, truth := best.q_value(0, state, one.action))
        assert one.bound.mean == pytest.approx(truth, rel=0.03)
    rule = first_action(problem)
    gap = certify(fitted.oracle, rule, 3, 0).gap.mean
    assert gap_by_period(fitted.oracle, rule, 3, 0).gap.mean == pytest.approx(gap)
    fitted.values.save(path := tmp_path / "values.json")
    again = fit(problem, 0, values=load_values(Machines(2, horizon=Endless(0.8)), path))
    assert again.certify(4).gap.samples == pytest.approx(fitted.certify(4).gap.samples)


def test_a_few_parts_have_a_long_run_average():
    problem = CyclicParts(1, Endless(cycle=2))
    start, rule = problem.initial_states()[0][0], first_action(problem)
    proof = certify(fit(problem, 0).oracle, rule, 1, 0, state=start)
    truths = [PartsJudge(problem, policy).gain(start) for policy in (None, rule)]
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx(truths)
    assert solve_exact(problem).value == pytest.approx(truths[0])


def test_an_exact_solve_names_a_dead_end_that_lies_round_the_cycle():
    class Breaking(Machines):
        def part_actions(self, t, part, wear, signal):
            return ["repair"] if wear == 4 else ["run", "repair"]

    with pytest.raises(ModelError, match="No action keeps within the limits"):
        solve_exact(Breaking(2, horizon=Endless(0.9)))


class Weekly(Machines):
    def limits(self, t, signal):
        return {"crews": int(t % 7 < 5)}


class Ageing(Machines):
    def part_transitions(self, t, part, wear, action, signal):
        listed = super().part_transitions(t, part, wear, action, signal)
        return [(chance, after, 0.9**t * reward) for chance, after, reward in listed]


class Yearly(Machines):
    def part_actions(self, t, part, wear, signal):
        return ["run"] if t % 12 == 11 and wear == 4 else ["run", "repair"]


@pytest.mark.parametrize("kind", [Weekly, Ageing, Yearly])
def test_a_false_cycle_is_refused(kind):
    with pytest.raises(ModelError, match="Set cycle="):
        fit(kind(horizon=Endless(0.9)), 0)
