"""HiGHS gets a real network from the default oracle, and catches a sweep that is wrong."""

import numpy as np
import pytest

from models.rideshare import City, RideShare
from models.rideshare import network as compact
from relaxations import FlowOracle, Network, Scenario, SolverError, SweepOracle, TooLargeError
from relaxations.networks import looked_up
from relaxations.networks import network as networks
from relaxations.networks.builder import GenericNetworks
from relaxations.networks.flow_model import flow_model
from relaxations.networks.sweeps import sweep_back
from relaxations.oracles.confirmation import flow_program
from relaxations.penalties.penalty import Penalty
from relaxations.solver.pyomo_models import compile_model
from tests.problems import Random, Stock, Unlisted, brute_hindsight
from tests.relaxations.solver.test_extreme_numbers import FUTURE, NetworkedMenu

SCENARIO = Scenario((2, 1, 2), 0)


def short_sighted(nodes, tail, head, score):
    """A sweep that gives the future a tenth of its weight."""
    value, best = np.zeros(nodes), np.full(nodes, -1)
    for arc in reversed(range(len(tail))):
        through = score[arc] + 0.1 * value[head[arc]]
        if best[tail[arc]] < 0 or through >= value[tail[arc]]:
            value[tail[arc]], best[tail[arc]] = through, arc
    return value, best


def blind(net):
    """A sweep of a table that finds nothing to come from any state."""
    net.scores[:] = 0.0


@pytest.mark.parametrize("problem", [Stock(), Unlisted(Stock())], ids=["table", "steps"])
def test_a_wrong_sweep_is_caught(monkeypatch, problem):
    monkeypatch.setattr(networks, "sweep_back", short_sighted)
    monkeypatch.setattr(looked_up, "_sweep", blind)
    best = brute_hindsight(problem, 0, 0, SCENARIO)
    assert SweepOracle(problem).solve(0, 0, SCENARIO).value < best
    with pytest.raises(SolverError, match=f"HiGHS finds a best flow worth {best:g}"):
        FlowOracle(problem).solve(0, 0, SCENARIO)
    with pytest.raises(SolverError, match="sweep's best path"):
        FlowOracle(problem).bounds(0, 0, range(4), SCENARIO)


def test_a_wrong_sweep_of_a_models_own_network_is_caught_beside_large_costs(monkeypatch):
    def second_best(nodes, tail, head, score):
        return sweep_back(nodes, tail, head, np.where(np.arange(len(score)) == 0, -2e9, score))

    menu = NetworkedMenu(1)
    menu.reward = np.tile([2.0, 1.0, -1e9], (4, 1))
    monkeypatch.setattr(networks, "sweep_back", second_best)
    with pytest.raises(SolverError, match=r"worth 7, and HiGHS finds a best flow worth 8"):
        FlowOracle(menu).solve(0, 0, FUTURE)


def test_a_wrong_sweep_of_a_city_is_caught(monkeypatch):
    problem, sweep = RideShare(City.made_up()), compact.sweep
    scenario = Scenario.draw(problem, 0, 0)
    question = 0, scenario.start, scenario
    actions = problem.actions(0, scenario.start)
    assert FlowOracle(problem).solve(*question) == SweepOracle(problem).solve(*question)
    monkeypatch.setattr(compact, "sweep", lambda *arguments: 0.5 * sweep(*arguments))
    with pytest.raises(SolverError, match="sweep's best path"):
        FlowOracle(problem).solve(*question)
    with pytest.raises(SolverError, match="sweep's best path"):
        FlowOracle(problem).bounds(0, scenario.start, actions, scenario)


def test_a_small_network_is_listed_whole_and_as_pyomo_would_write_it():
    problem = Unlisted(Random(2, horizon=4))
    generic, scenario = GenericNetworks(problem, Penalty()), Scenario.draw(problem, 0, 0)
    shortlist, whole = generic.shortlist(0, 0, None, scenario, 400), generic.network(0, 0, scenario)
    assert sorted(shortlist.score[1:]) == sorted(whole.reward)  # After the arc from the source.
    assert len(generic.shortlist(0, 0, None, scenario, 2).tail) < len(whole.tail)

    written = flow_program(shortlist, 1)
    numbers = np.argsort(np.argsort(_depths(shortlist), kind="stable"))
    tail, head = numbers[shortlist.tail], np.append(numbers, shortlist.nodes)[shortlist.head]
    order = np.argsort(tail, kind="stable")
    arcs = {"tail": tail[order], "head": head[order], "reward": shortlist.score[order]}
    compiled = compile_model(flow_model(Network(nodes=shortlist.nodes + 1, sources=[0], **arcs)))
    columns = order[[column.index() for column in compiled.columns]]
    assert (compiled.cost == written.cost[columns]).all()
    assert (compiled.matrix.toarray()[numbers] == written.matrix.toarray()[:, columns]).all()
    assert (compiled.row_lower[numbers] == written.row_lower).all()


def _depths(shortlist):
    depths, inner = np.zeros(shortlist.nodes), shortlist.head >= 0
    for _ in range(shortlist.nodes):
        np.maximum.at(depths, shortlist.head[inner], depths[shortlist.tail[inner]] + 1)
    return depths


class PlainFinder:
    """A model's own networks, with no shortlists."""

    def __init__(self, problem, penalty, error=0.0, lists=True):
        self.generic, self.error, self.lists = GenericNetworks(problem, penalty), error, lists

    def network(self, *question):
        if not self.lists:
            raise TooLargeError("Too many arcs.")
        return self.generic.network(*question)

    def best_paths(self, *question):
        return self.generic.best_paths(*question) + self.error

    def best_path(self, *question):
        rewards, actions = self.generic.best_path(*question)
        return rewards + self.error, actions


def with_finder(**options):
    class Own(Stock):
        def own_networks(self, penalty):
            return PlainFinder(self, penalty, **options)

    return FlowOracle(Own())


@pytest.mark.parametrize("lists", [True, False])
def test_a_finder_without_shortlists_still_serves(lists):
    oracle, sweep = with_finder(lists=lists), SweepOracle(Stock())
    assert oracle.solve(0, 0, SCENARIO) == sweep.solve(0, 0, SCENARIO)
    for actions in ([0], range(4)):
        question = 0, 0, actions, SCENARIO
        assert list(oracle.bounds(*question)) == list(sweep.bounds(*question))


@pytest.mark.parametrize("error", [-0.01, 0.01])
def test_a_finder_without_shortlists_is_held_against_its_network(error):
    with pytest.raises(SolverError, match="disagree with its network"):
        with_finder(error=error).solve(0, 0, SCENARIO)
    with pytest.raises(SolverError, match="disagree with its network"):
        with_finder(error=error).bounds(0, 0, range(4), SCENARIO)
