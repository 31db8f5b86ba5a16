import itertools
import math
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from matplotlib.figure import Figure

from models.fleet import Fleet
from models.fleet.command import FleetCommand
from models.rideshare import Accept, Busy, Drive, Move, RideShare
from relaxations import InputError
from relaxations.problems.problem import count, random_action
from tests.models.fleet.towns import LANE, TOWN


def every_tuple(problem, state):
    """Each driver's ride-share actions in every combination, legal or not."""
    lone = RideShare(problem.city, (2, 2))
    alone = [d if isinstance(d, Busy) else lone.idle(d, state.requests) for d in state.drivers]
    return list(itertools.product(*(lone.actions(0, driver) for driver in alone)))


@pytest.mark.parametrize(
    "requests", [[], [(0, 2)], [(0, 2), (1, 1), (0, 2)], [(1, 1)] * 5, [(0, 1), (1, 2), (2, 0)]]
)
@pytest.mark.parametrize("drivers", [[1], [0, 1, 1, 2], [0, Busy(1, 0, 2), 2], [Busy(1, None, 2)]])
def test_the_lazy_actions_are_a_plain_listing_of_the_legal_ones(drivers, requests):
    problem = Fleet(LANE, len(drivers), (2, 2))
    state = problem.state(drivers, requests)
    actions, tuples = problem.actions(0, state), every_tuple(problem, state)
    legal = [
        action
        for action in tuples
        if Counter(own for own in action if isinstance(own, Accept)) <= Counter(requests)
    ]
    assert len(actions) == len(legal)
    assert Counter(actions) == Counter(legal)
    assert [action for action in tuples if action in actions] == legal
    assert actions[-1] == actions[len(legal) - 1]
    assert actions[1::3] == list(actions)[1::3]


def test_what_is_not_a_joint_action_is_not_on_offer():
    problem = Fleet(LANE, 2, (2, 2))
    actions = problem.actions(0, problem.state([0, Busy(1, None, 2)], [(0, 2)]))
    assert (Move(1), Drive()) in actions
    for wrong in [(Move(2), Drive()), (Drive(), Drive()), (Move(1), Accept(0, 2)), (Move(1),), 3]:
        assert wrong not in actions


def test_more_actions_than_a_machine_word_are_counted_and_indexed():
    problem = Fleet(TOWN, 30, "D15")
    actions = problem.actions(0, problem.state([3] * 30, [(k, k + 1) for k in range(5)]))
    size = sum(math.comb(5, k) * math.perm(30, k) * 10 ** (30 - k) for k in range(6))
    assert count(actions) == size > 2**63
    assert actions
    rng = np.random.default_rng(0)
    drawn = [actions[size - 1], *(random_action(actions, rng) for _ in range(50))]
    assert len(set(drawn)) == len(drawn)
    assert all(action in actions for action in drawn)
    with pytest.raises(IndexError):
        actions[size]


def test_two_equal_requests_pay_two_drivers():
    problem = Fleet(LANE, 3, (2, 2))
    state = problem.state([1, 0, 2], [(0, 2), (0, 2)])
    after, reward = problem.step(0, state, (Accept(0, 2), Accept(0, 2), Move(2)), [(1, 1)])
    assert after == problem.state([Busy(0, None, 2), Busy(1, None, 2), 2], [(1, 1)])
    assert reward == pytest.approx(2 * (2.40 + 2.02 - 0.025))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Fleet(LANE, 0), "drivers must be"),
        (lambda: Fleet(LANE, 2).state([1]), "each of the 2 drivers"),
        (lambda: Fleet(LANE, 1).state(1), "each of the 1 drivers"),
        (lambda: Fleet(LANE, 2).state([1, 3]), "from 0 to 2"),
        (lambda: Fleet(LANE, 1).state([Busy(0, 7, 1)]), "from 0 to 2"),
        (lambda: Fleet(LANE, 1).state([1], [(0, 9)]), "destination"),
        (lambda: Fleet(LANE, 1).actions(0, Fleet(TOWN, 1).state([20])), "no state of this fleet"),
        (lambda: FleetCommand(locations="1;2").build(), "--locations takes"),
    ],
)
def test_bad_input_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_the_command_reads_describes_and_draws_a_state(tmp_path):
    LANE.save(tmp_path / "lane.json")
    command = FleetCommand(city=tmp_path / "lane.json", locations="0, 2", requests="1-2")
    problem, rng = command.build(), np.random.default_rng(0)
    state, action = command.state(problem, 0, rng), (Accept(1, 2), Move(2))
    assert state == problem.state([0, 2], [(1, 2)])
    assert command.describe(problem, state) == "2 of 2 drivers idle at 0, 2, with requests 1-2"
    first, second = command.advise(problem, state, action).splitlines()
    assert first.startswith("Driver 1, at 0: Accept the trip from 1 to 2")
    assert second.endswith("stay at 2.")
    axes = Figure().subplots()
    assert command.plot(axes, problem, state, action)
    assert [[0, 0], [0.5, 0]] in [line.get_xydata().tolist() for line in axes.lines]
    assert len(command.root(problem, rng)[1].drivers) == 2


def test_importing_the_model_loads_nothing_heavy():
    heavy = "{'numba', 'scipy', 'pyomo', 'highspy', 'matplotlib'}"
    code = f"import sys, models.fleet.command; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
