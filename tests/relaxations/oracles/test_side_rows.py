"""Networks with several flows and side rows, against enumeration and a plain matrix model."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from relaxations import (
    FlowOracle,
    ModelError,
    Network,
    Problem,
    Scenario,
    SideRows,
    SolverError,
    SolverOptions,
    SweepOracle,
    estimate_bound,
)

SENSES = ["max", "min"]


class Given(Problem):
    """A problem whose scenario `k` has network `k`."""

    horizon = 1

    def __init__(self, *networks):
        self.networks, self.sense = networks, networks[0].sense

    def initial_state(self, rng):
        return 0

    def actions(self, t, state):
        return ["go"]

    def sample(self, t, rng):
        return None

    def step(self, t, state, action, outcome):
        return 0, 0.0

    def own_networks(self, penalty):
        return self

    def network(self, t, state, scenario):
        return self.networks[scenario.index % len(self.networks)]


def solve(network, reduce=True, **options):
    oracle = FlowOracle(Given(network), reduce=reduce, solver=SolverOptions(**options))
    return oracle.solve(0, 0, Scenario([None], 0, seed=17, index=3))


def value(network, reduce=True, **options):
    """The oracle's value, or None where it finds the network infeasible."""
    try:
        return solve(network, reduce, **options).value
    except SolverError as error:
        if "infeasible" not in str(error):
            raise
        if error.lp_file:
            Path(error.lp_file).unlink()
        return None


def paths_from(network, node):
    if node == network.sink:
        return [[]]
    leaving = np.flatnonzero(network.tail == node)
    return [[arc, *rest] for arc in leaving for rest in paths_from(network, network.head[arc])]


def random_network(seed, sense, integer=True):
    """Up to three units, with dead ends, ties, and rows of every kind around one random flow."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(4, 9))
    tail = np.repeat(np.arange(nodes - 1), rng.choice(4, nodes - 1, p=[0.08, 0.12, 0.4, 0.4]))
    network = Network(
        nodes=nodes,
        tail=tail,
        head=np.minimum(tail + rng.integers(1, 4, len(tail)), nodes - 1),
        reward=rng.normal(0, 3, len(tail)).round(seed % 3),
        sources=rng.choice([0, 0, 1, 2, nodes - 1], rng.integers(1, 4)),
        sense=sense,
        constant=rng.normal(),
        integer=rng.random(len(tail)) < 0.5 if integer == "mixed" else integer,
        decode=lambda flow: flow.tolist(),
    )
    flow = np.zeros(len(tail))
    for source in network.sources:
        if paths := paths_from(network, source):
            flow[paths[rng.integers(len(paths))]] += 1
    rows = int(rng.integers(1, 5))
    matrix = rng.choice([0, 0, 0, 1, 1, -1, 2, 0.5], (rows, len(tail)))
    matrix[rng.random(rows) < 0.1] = 0
    centre = matrix @ flow + rng.choice([0, 0.25, -3], rows, p=[0.9, 0.05, 0.05])
    kinds = [(np.inf, 0), (0, np.inf), (0, 0), (0.5, 1), (np.inf, 0.7), (np.inf, np.inf)]
    below, above = rng.choice(kinds, rows).T
    prices = rng.normal(0, 5, rows) if seed % 2 else None
    return dataclasses.replace(
        network, rows=SideRows(matrix, centre - below, centre + above, prices)
    )


def layered_network(seed, sense="max", periods=12, cells=9, units=4, integer=True):
    """Units that compete for prizes and share knapsacks, on more arcs than HiGHS needs."""
    rng = np.random.default_rng(seed)
    tail = np.repeat(np.arange(periods * cells), 4)
    head = (tail // cells + 1) * cells + rng.integers(cells, size=len(tail))
    prizes = rng.integers(3 * periods, size=len(tail)) == np.arange(periods)[:, None]
    loads = rng.random((3, len(tail)))
    reward = rng.random(len(tail)) + 2 * prizes.any(axis=0) + loads.sum(axis=0)
    return Network(
        nodes=periods * cells + 1,
        tail=tail,
        head=np.minimum(head, periods * cells),
        reward=reward if sense == "max" else -reward,
        sources=rng.integers(cells, size=units),
        sense=sense,
        integer=integer,
        rows=SideRows(
            np.vstack([prizes, loads]), -np.inf, [1] * periods + [0.45 * periods * units] * 3
        ),
    )


def obeys_rows(network, flow):
    usage = network.rows.matrix @ flow
    return ((usage >= network.rows.lower - 1e-7) & (usage <= network.rows.upper + 1e-7)).all()


def enumerated(network):
    values = []
    for paths in itertools.product(*(paths_from(network, s) for s in network.sources)):
        arcs = np.array([arc for path in paths for arc in path], dtype=int)
        flow = np.bincount(arcs, minlength=len(network.tail))
        if obeys_rows(network, flow):
            values.append(network.constant + network.reward @ flow)
    return (max if network.sense == "max" else min)(values, default=None)


def by_matrix(network, relax=False):
    """The textbook arc formulation, written without the code under test."""
    arcs, rows = np.arange(len(network.tail)), network.rows
    incidence = np.zeros((network.nodes, len(arcs)))
    incidence[network.tail, arcs], incidence[network.head, arcs] = 1, -1
    supply = np.bincount(network.sources, minlength=network.nodes)[:-1]
    result = milp(
        -network.reward if network.sense == "max" else network.reward,
        integrality=np.broadcast_to(network.integer, arcs.shape) & (not relax),
        bounds=Bounds(0, np.inf),
        constraints=[
            LinearConstraint(incidence[:-1], supply, supply),
            LinearConstraint(rows.matrix, rows.lower, rows.upper),
        ],
        options={"mip_rel_gap": 0},
    )
    return network.constant + network.reward @ result.x if result.success else None


def close(expected):
    return None if expected is None else pytest.approx(expected, abs=1e-5)


def score(network, number):
    """Larger is looser, and an infeasible problem is the tightest of all."""
    return -np.inf if number is None else number if network.sense == "max" else -number


@pytest.mark.parametrize("sense", SENSES)
def test_reduced_and_whole_equal_enumeration(sense):
    networks = [random_network(seed, sense) for seed in range(50)]
    truths = [enumerated(network) for network in networks]
    assert 5 < truths.count(None) < 25
    for network, truth in zip(networks, truths, strict=True):
        assert value(network) == close(truth)
        assert value(network, reduce=False) == close(truth)


@pytest.mark.parametrize("sense", SENSES)
def test_the_decoded_flow_is_feasible_and_earns_the_value(sense):
    for network in (random_network(seed, sense) for seed in range(100, 140)):
        if enumerated(network) is not None:
            solution = solve(network)
            flow = np.array(solution.actions)
            leaving = np.bincount(network.tail, flow, network.nodes)
            arriving = np.bincount(network.head, flow, network.nodes)
            supply = np.bincount(network.sources, minlength=network.nodes)
            assert solution.status == "optimal"
            assert (leaving == arriving + supply)[:-1].all()
            assert obeys_rows(network, flow)
            assert network.constant + network.reward @ flow == close(solution.value)


@pytest.mark.parametrize("sense", SENSES)
@pytest.mark.parametrize("integer", [False, "mixed"])
def test_continuous_and_mixed_arcs_equal_the_matrix_model(sense, integer):
    for network in (random_network(seed, sense, integer) for seed in range(200, 230)):
        truth = by_matrix(network)
        assert value(network) == close(truth)
        assert value(network, reduce=False) == close(truth)


@pytest.mark.parametrize("sense", SENSES)
@pytest.mark.parametrize("integer", [True, "mixed"])
def test_lp_mode_lies_between_the_milp_and_the_whole_lp(sense, integer):
    for network in (random_network(seed, sense, integer) for seed in range(300, 325)):
        whole_lp, relaxed = by_matrix(network, relax=True), value(network, relax=True)
        assert value(network, reduce=False, relax=True) == close(whole_lp)
        assert score(network, by_matrix(network)) - 1e-5 <= score(network, relaxed)
        assert score(network, relaxed) <= score(network, whole_lp) + 1e-5


@pytest.mark.parametrize("sense", SENSES)
@pytest.mark.parametrize("kind", ["whole", "continuous", "mixed"])
def test_leaving_most_arcs_out_changes_nothing(sense, kind):
    for seed in range(2):
        integer = {"whole": True, "continuous": False, "mixed": np.arange(128) % 5 > 0}[kind]
        network = layered_network(seed, sense, periods=4, cells=8, units=2, integer=integer)
        truth, whole_lp = by_matrix(network), by_matrix(network, relax=True)
        relaxed = score(network, value(network, relax=True))
        assert value(network) == close(truth)
        assert score(network, truth) - 1e-5 <= relaxed <= score(network, whole_lp) + 1e-5


def two_ways(weight=2.0, integer=True):
    """One unit, on an arc worth 10 that has room for half of it, or on one worth 1."""
    return Network(
        nodes=2,
        tail=[0, 0],
        head=[1, 1],
        reward=[10, 1],
        sources=[0],
        rows=SideRows([[weight, 0]], -np.inf, 1),
        integer=integer,
        decode=lambda flow: flow.tolist(),
    )


@pytest.mark.parametrize("reduce", [True, False])
def test_an_lp_relaxation_can_be_strictly_looser(reduce):
    whole, split = solve(two_ways(), reduce), solve(two_ways(), reduce, relax=True)
    assert (whole.value, whole.actions) == (close(1), (0, 1))
    assert (split.value, split.actions) == (close(5.5), ())


def test_a_sliver_of_continuous_flow_is_priced_back_in():
    # A whole unit on the last arc would lose 1,000, but the row needs only a thousandth of one.
    reward = [*np.linspace(10, 9, 200), -1000]
    network = Network(
        nodes=2,
        tail=[0] * 201,
        head=[1] * 201,
        reward=reward,
        sources=[0],
        rows=SideRows([[0] * 199 + [1, 1e4]], 0.9, np.inf),
        integer=False,
    )
    assert value(network) == close(10 - 0.9e-4 * 1010)


@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_the_units_of_rewards_do_not_matter(scale):
    network = layered_network(4, periods=4, cells=8, units=2)
    scaled = dataclasses.replace(network, reward=scale * network.reward)
    assert value(scaled) / scale == close(by_matrix(network))


@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize(("lower", "expected"), [(0, 2.5), (1, None)])
def test_a_network_without_arcs_still_obeys_its_rows(reduce, lower, expected):
    rows = SideRows(np.zeros((1, 0)), lower, 3)
    network = Network(nodes=1, tail=[], head=[], reward=[], sources=[0], constant=2.5, rows=rows)
    assert value(network, reduce) == expected


@pytest.fixture(scope="module")
def hard():
    network = layered_network(1, periods=5, units=3)
    return network, by_matrix(network)


@pytest.mark.parametrize("sense", SENSES)
@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"time_limit": 1e-9}, "time limit"),
        ({"time_limit": 1e-9, "relax": True}, "time limit"),
        ({"gap": 0.2}, "gap limit"),
        ({"highs": {"mip_max_nodes": 0}}, "limit"),
        ({"highs": {"mip_max_improving_sols": 1}}, "limit"),
        ({"highs": {"simplex_iteration_limit": 1}, "relax": True}, "limit"),
    ],
)
def test_a_solve_cut_short_gives_a_dual_bound_and_says_so(hard, sense, reduce, options, status):
    network = layered_network(1, sense, periods=5, units=3)
    solution = solve(network, reduce, **options)
    assert solution.status == status
    # Strictly looser: an incumbent could not be.
    assert hard[1] + 1e-4 < score(network, solution.value) < np.inf


def test_solves_that_stop_early_are_counted():
    problem = Given(
        layered_network(1, periods=5, units=3), dataclasses.replace(two_ways(), rows=None)
    )
    hurried = FlowOracle(problem, solver=SolverOptions(time_limit=1e-9))
    assert estimate_bound(hurried, paths=6, seed=1).stopped_early == 3
    assert estimate_bound(FlowOracle(Given(two_ways())), paths=6, seed=1).stopped_early == 0


@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("row", [([1, 1], 2), ([2, 0], 1), ([0, 0], 1)])
def test_an_infeasible_network_names_its_scenario_and_offers_an_lp_file(reduce, row):
    import highspy

    weights, needed = row
    network = dataclasses.replace(two_ways(), rows=SideRows([weights], needed, needed))
    with pytest.raises(SolverError, match="scenario 3 of seed 17 is infeasible") as caught:
        solve(network, reduce)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(caught.value.lp_file)
    Path(caught.value.lp_file).unlink()
    highs.run()
    assert caught.value.lp_file in str(caught.value)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible


def test_the_sweep_oracle_refuses_side_rows():
    with pytest.raises(ModelError, match=r"side constraints.*Use FlowOracle"):
        SweepOracle(Given(two_ways())).solve(0, 0, Scenario([None], 0))


@pytest.mark.parametrize("relax", [False, True])
def test_a_kept_solver_and_a_fresh_one_agree_on_shuffled_scenarios(relax):
    networks = [random_network(seed, "max") for seed in range(400, 430)]
    problem = Given(*(network for network in networks if enumerated(network) is not None))
    options = SolverOptions(relax=relax)
    scenarios = [Scenario.draw(problem, 5, index) for index in range(len(problem.networks))]
    fresh = [FlowOracle(problem, solver=options).solve(0, 0, scenario) for scenario in scenarios]
    kept = FlowOracle(problem, solver=options)
    for index in np.random.default_rng(0).permutation(2 * len(scenarios)) // 2:
        assert kept.solve(0, 0, scenarios[index]) == fresh[index]
    assert kept.solves >= 2 * len(scenarios)
