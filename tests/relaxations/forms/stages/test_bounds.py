from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relaxations import (
    LinearPenalty,
    ModelError,
    Penalty,
    Scenario,
    SolverOptions,
    StageProblem,
    ValuePenalty,
    estimate_bound,
    fit,
    fit_values,
    tune_penalty,
)
from tests.relaxations.forms.stages.problems import (
    Lots,
    Reservoir,
    Scrambled,
    every_scenario,
    exact_bound,
    exact_value,
    extensive_optimum,
    fitted,
    path_bound,
    played,
    solved,
)

# Brief fits are asked about every state, on purpose.
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*far from those that the fit met"),
    pytest.mark.usefixtures("cuts_alone"),
]

SENSES = st.sampled_from(["min", "max"])


@settings(max_examples=24)
@given(st.integers(0, 10**6), SENSES, st.booleans(), st.sampled_from([1, 2, 8]))
def test_each_path_beats_the_cuts_and_their_mean_never_passes_the_optimum(
    seed, sense, whole, passes
):
    problem, way = Scrambled(seed, sense, whole), 1 if sense == "min" else -1
    result = fit(problem, seed, values=fit_values(problem, seed=seed, rounds=passes))
    paths = [(path_bound(result.oracle, one), p) for one, p in every_scenario(problem)]
    optimum = extensive_optimum(problem)
    assert min(way * bound for bound, _ in paths) >= way * result.values.bound - 1e-5
    assert way * sum(bound * p for bound, p in paths) <= way * optimum + 1e-5
    assert way * exact_value(problem, result.policy) >= way * optimum - 1e-5


@settings(max_examples=10)
@given(st.integers(0, 10**6), SENSES)
def test_a_random_lp_closes_on_the_extensive_form(seed, sense):
    problem = Scrambled(seed, sense, whole=False)
    result = fit(problem, seed)
    found = [exact_bound(result.oracle), exact_value(problem, result.policy)]
    assert found == pytest.approx([extensive_optimum(problem)] * 2, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_penalty_and_its_control_cost_any_policy_nothing_on_average(sense):
    problem = Scrambled(5, sense, whole=True)
    penalty = fit(problem, 1, values=fit_values(problem, seed=1, rounds=3)).penalty

    def policy(t, state, rng):
        return problem.actions(t, state)[t + 7]

    plain = exact_value(problem, policy)
    for charged in (penalty, penalty.control):
        assert exact_value(problem, policy, charged) == pytest.approx(plain)
        first, _ = next(every_scenario(problem))
        assert played(problem, policy, first, charged) != pytest.approx(
            played(problem, policy, first)
        )


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_inner_optimum_is_that_of_its_pyomo_model_and_of_its_own_actions(sense):
    problem = Scrambled(8, sense, whole=True)
    oracle = problem.oracle(
        0.5 * fit(problem, 1, values=fit_values(problem, seed=1, rounds=3)).penalty
    )
    for index in range(3):
        scenario = Scenario.draw(problem, 2, index)
        solution = oracle.solve(0, scenario.start, scenario)
        assert solution.value == pytest.approx(solved(oracle.model(0, scenario.start, scenario)))
        replayed = played(problem, lambda t, *_, s=solution: s.actions[t], scenario, oracle.penalty)
        assert replayed == pytest.approx(path_bound(oracle, scenario), abs=1e-4)


def test_a_first_actions_bound_is_its_cost_and_the_optimum_after_it():
    problem = Scrambled(3, "max", whole=True)
    oracle, scenario = problem.oracle(), Scenario.draw(problem, 1, 0)
    actions = problem.actions(0, scenario.start)[:4]
    steps = [problem.step(0, scenario.start, one, scenario.outcomes[0]) for one in actions]
    known = [reward + oracle.solve(1, state, scenario).value for state, reward in steps]
    assert len(set(known)) > 1
    assert oracle.bounds(0, scenario.start, actions, scenario) == pytest.approx(known)


def test_from_any_state_every_paths_bound_is_at_least_that_states_value():
    result, problem = fitted(Reservoir), fitted(Reservoir).oracle.problem
    state = problem.state({"volume": 63}, seen=20)
    for scenario, _ in every_scenario(problem):
        assert result.oracle.solve(1, state, scenario).value >= result.values(1, state) - 1e-6


def test_whole_variables_raise_the_bound_and_a_deeper_policy_is_chosen():
    result = fit(problem := Lots(), seed=1)
    relaxed = exact_bound(problem.oracle(result.penalty, SolverOptions(relax=True)))
    optimum = extensive_optimum(problem)
    assert result.values.bound - 1e-6 <= relaxed < 0.5 * exact_bound(result.oracle) <= 0.5 * optimum
    assert exact_value(problem, result.policy) < 0.8 * exact_value(problem, result.values.policy(1))


def test_a_solve_that_runs_out_of_time_still_gives_a_valid_bound():
    problem, scenario = Lots(), Scenario.draw(Lots(), 0, 0)
    hurried = problem.oracle(solver=SolverOptions(time_limit=1e-9))
    solution = hurried.solve(0, scenario.start, scenario)
    assert solution.status == "time limit"
    assert 0 < solution.value <= problem.oracle().solve(0, scenario.start, scenario).value


def volume_times_surprise(t, state, action, inflow):
    return 0.0 if inflow is None else (inflow - 50) * (action["volume"] / 200 - 3)


def test_a_users_linear_penalty_is_charged_in_the_inner_problem_and_can_be_tuned():
    problem = Reservoir()
    oracle = problem.oracle(Penalty(volume_times_surprise))
    scenario = Scenario([0, 100, None], problem.state(seen=0))
    actions = oracle.solve(0, scenario.start, scenario).actions
    replayed = played(problem, lambda t, *_: actions[t], scenario, oracle.penalty)
    assert path_bound(oracle, scenario) == pytest.approx(replayed)
    tuning = tune_penalty(problem, oracle.penalty, 30, seed=1, oracle=StageProblem.oracle)
    assert exact_bound(problem.oracle()) < exact_bound(problem.oracle(tuning.penalty)) <= 8333.34


def test_a_linear_penalty_needs_only_its_quantity():
    problem = Reservoir()
    linear = LinearPenalty(
        problem,
        variable=lambda model, t: None,
        quantity=lambda t, state, action: action["volume"] / 200 - 3,
        signal=lambda t, inflow: inflow or 0,
    )
    bounds = [
        estimate_bound(problem.oracle(9 * one), 5, 1)
        for one in (linear, Penalty(volume_times_surprise))
    ]
    assert bounds[0].samples == pytest.approx(bounds[1].samples)


@pytest.mark.parametrize(
    "make",
    [
        lambda problem: Penalty(
            lambda t, state, action, inflow: action["volume"] ** 2 * (inflow or 0)
        ),
        lambda problem: Penalty(lambda t, state, action, inflow: max(action["volume"], 5)),
        lambda problem: ValuePenalty(problem, lambda t, state: state.before["volume"]),
    ],
)
def test_a_penalty_that_is_not_linear_is_refused(make):
    problem, scenario = Reservoir(), Scenario.draw(Reservoir(), 0, 0)
    with pytest.raises(ModelError, match="must be linear"):
        problem.oracle(make(problem)).solve(0, scenario.start, scenario)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_inner_problem_is_written_with_the_users_names(tmp_path, suffix):
    scenario, path = Scenario.draw(Reservoir(), 0, 0), Path(tmp_path, f"inner.{suffix}")
    model = fitted(Reservoir).oracle.model(0, scenario.start, scenario)
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    assert "period_2_hydro" in path.read_text()


class Trader(StageProblem):
    """Nothing bounds the stock, and the first cuts promise a profit on every unit of it."""

    horizon, sense = 4, "max"
    carried = {"stock": [0, 0]}

    def noise(self, t):
        return [((1, 4), 0.7), ((6, 2), 0.3)]

    def stage(self, model, t, before, seen):
        model.stock, model.bought = (pyo.Var([0, 1], bounds=(0, None)) for _ in range(2))
        model.sold = pyo.Var([0, 1], bounds=lambda _, i: (0, seen[i] * 1000 ** (t == 3)))
        model.flow = pyo.Constraint(
            [0, 1], rule=lambda m, i: m.stock[i] == before["stock"][i] + m.bought[i] - m.sold[i]
        )
        model.shelf = pyo.Constraint([0, 1], rule=lambda m, i: m.sold[i] <= before["stock"][i])
        gain = 9 * sum(model.sold.values()) - (1 + t) * sum(model.bought.values())
        model.gain = pyo.Objective(expr=gain, sense=pyo.maximize)


def test_carried_variables_need_no_bounds():
    result = fit(Trader(), seed=1)
    found = [exact_bound(result.oracle), exact_value(Trader(), result.policy)]
    assert found == pytest.approx([extensive_optimum(Trader())] * 2)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_cost_does_not_matter(unit):
    problem = Reservoir()
    problem.prices = unit * np.array(problem.prices)
    proof = fit(problem, seed=1).certify(paths=10)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([unit * 25_000 / 3] * 2, rel=1e-6)


def test_a_rare_disaster_is_provided_for():
    class Rare(Reservoir):
        def noise(self, t):
            return [(100, 0.999), (0, 0.001)] if t == 1 else [(60, 0.5), (100, 0.5)]

    result = fit(Rare(), seed=1)
    assert result.values.bound == pytest.approx(extensive_optimum(Rare()))
