import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from models.airline import ACCEPT, REFUSE, Airline, Booking, Itinerary, Market
from models.airline.command import AirlineCommand
from relaxations import FlowOracle, InputError, Scenario, TooLargeError, solve_exact
from tests.models.airline.markets import tiny

SEATS = {(1, 0): 1, (0, 2): 1}
FARES = {(1, 2, 0): 100.0, (1, 0, 0): 80.0, (0, 2, 0): 90.0}
CHANCES = [[1, 0, 0], [0, 0.5, 0], [0, 0, 0.8]]
THROUGH = Itinerary(1, 2, 0)


@pytest.fixture
def problem():
    return Airline(Market(SEATS, FARES, CHANCES))


def test_a_through_fare_is_refused_when_the_local_ones_are_worth_more(problem):
    exact, start = solve_exact(problem), Booking((1, 1), THROUGH)
    assert exact.action_value(0, start, ACCEPT) == pytest.approx(100)
    assert exact.value == pytest.approx(0.5 * 80 + 0.8 * 90)


def test_a_sale_takes_a_seat_on_each_leg(problem):
    assert problem.step(0, Booking((1, 1), THROUGH), ACCEPT, None) == (Booking((0, 0)), 100)
    assert problem.step(0, Booking((1, 1), THROUGH), REFUSE, None) == (Booking((1, 1)), 0)


@pytest.mark.parametrize("state", [Booking((1, 0), THROUGH), Booking((1, 1), None)])
def test_what_cannot_be_seated_has_one_forced_action(problem, state):
    assert list(problem.actions(0, state)) == [REFUSE]
    with pytest.raises(InputError, match="not on offer"):
        problem.step(0, state, ACCEPT, None)


def test_every_way_of_drawing_follows_the_period_of_the_table():
    problem, rng = tiny(0, periods=3), np.random.default_rng(1)
    one_by_one = [
        (problem.initial_state(rng).request, *(problem.sample(t, rng) for t in range(3)))
        for _ in range(3000)
    ]
    scenarios = [Scenario.draw(problem, 1, index) for index in range(3000)]
    at_once = [(scenario.start.request, *scenario.outcomes) for scenario in scenarios]
    for draws in (one_by_one, at_once):
        assert {draw[3] for draw in draws} == {None}
        for period, row in enumerate(problem.market.chances):
            seen = Counter(draw[period] for draw in draws)
            counts = [seen[request] for request in (*problem.itineraries, None)]
            assert chisquare(counts, 3000 * np.append(row, 1 - row.sum())).pvalue > 1e-4


def test_the_identity_follows_the_data(problem):
    others = [
        Market({**SEATS, (1, 0): 2}, FARES, CHANCES),
        Market(SEATS, {**FARES, (1, 0, 0): 81}, CHANCES),
        Market(SEATS, FARES, CHANCES[::-1]),
    ]
    assert pickle.loads(pickle.dumps(problem)).own_identity() == problem.own_identity()
    assert len({problem.own_identity(), *(Airline(m).own_identity() for m in others)}) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({}, FARES, CHANCES), "needs seats"),
        (({**SEATS, (1, 2): 1}, FARES, CHANCES), "must join the hub"),
        (({**SEATS, (1, 0): -1}, FARES, CHANCES), "seats of leg 1-0"),
        (({(1, 0): 1}, FARES, CHANCES), "needs the leg 0-2"),
        ((SEATS, {(1, 2): 5}, [[1]]), r"tuple \(from, to, class\)"),
        ((SEATS, {(1, 2, 0): np.nan}, [[1]]), "finite number"),
        ((SEATS, FARES, [[0.5, 0.5]]), "3 columns"),
        ((SEATS, FARES, [[0.5, 0.5, 0.5]]), "add up to 1.5"),
        ((SEATS, FARES, [[0.5, np.nan, 0]]), "from 0 to 1"),
    ],
)
def test_a_bad_market_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Market(*arguments)


def test_a_market_too_large_for_its_tables_is_refused():
    with pytest.raises(TooLargeError, match="limit"):
        Market({(1, 0): 10_000}, {(1, 0, 0): 1}, np.ones((10_000, 1)))


@pytest.mark.parametrize(
    "state", [Booking((1,)), Booking((1, 2)), Booking((1, -1)), Booking((1, 1), (2, 1, 0)), 7]
)
def test_a_foreign_state_is_refused_before_it_reaches_a_kernel(problem, state):
    with pytest.raises(InputError, match="no state of this airline"):
        FlowOracle(problem).solve(0, state, Scenario.draw(problem, 0, 0))


def test_the_command_reads_a_state_and_words_its_advice(caplog):
    caplog.set_level("INFO")
    command = AirlineCommand(seats="9, 4,0,7,0,2", request="1-2-1")
    problem = command.build()
    state = command.state(problem, 0, np.random.default_rng(0))
    assert "made-up" in caplog.text
    assert state == Booking((9, 4, 0, 7, 0, 2), Itinerary(1, 2, 1))
    assert "a request for 1-2 in class 1" in command.describe(problem, state)
    assert command.advise(problem, state, REFUSE).endswith("320.00: no seat is left on 0-2.")
    assert command.advise(problem, problem.booking(None, (1, 0, 0)), ACCEPT).startswith("Accept")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seats": "1,2"}, "each of the 6 legs"),
        ({"seats": "99,1,1,1,1,1"}, "leg 1-0"),
        ({"seats": "a"}, "--seats takes"),
        ({"request": "1-9-0"}, "itineraries"),
    ],
)
def test_the_command_refuses_a_state_that_cannot_be(options, message):
    with pytest.raises(InputError, match=message):
        AirlineCommand(**options).state(Airline(), 0, np.random.default_rng(0))


def test_importing_the_model_loads_no_solver():
    code = "import sys, models.airline.command; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"models.airline" in loaded.split()
    assert not {b"numba", b"scipy", b"pyomo", b"highspy"} & set(loaded.split())
