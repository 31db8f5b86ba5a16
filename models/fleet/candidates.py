"""A few joint actions that are worth a lookahead, out of billions."""

from collections import defaultdict

import numpy as np

from models.fleet.simulator import FleetSimulator
from models.fleet.states import FleetState, JointAction
from models.fleet.values import FleetValues
from models.rideshare.states import Accept, Busy
from relaxations.inner import Policy, ask, greedy_values, offered, random_action

NEIGHBOURS = 2
UNIFORM_CHANCE = 0.25  # A uniform action costs a solve like any other, and is seldom good.
_BLUR = 4  # In steps of the market: about a tenth of a fare.


def candidates(
    problem: FleetSimulator, t: int, state: FleetState, policy: Policy, rng: np.random.Generator
) -> list[JointAction]:
    """The policy's action, some near it, and now and then any action at all."""
    actions = offered(problem, t, state)
    idle = [number for number, driver in enumerate(state.drivers) if not isinstance(driver, Busy)]
    if not idle:
        return [actions[0]]
    values = greedy_values(problem, policy, FleetValues)
    found = [ask(problem, policy, t, state, rng)]
    for _ in range(NEIGHBOURS):
        if values is not None:
            near = _shaken(values, t, state, rng)
        else:
            near = _changed(problem, state, found[0], idle[rng.integers(len(idle))], rng)
        if (near := _in_order(state, near)) != _in_order(state, found[0]):
            found.append(near)
    if rng.random() < UNIFORM_CHANCE:
        found.append(random_action(actions, rng))
    return list(dict.fromkeys(found))


def _in_order(state: FleetState, action: JointAction) -> JointAction:
    """One of the equal actions that drivers in one cell make by swapping, to save the solves."""
    shared = defaultdict(list)
    for driver, own in sorted(zip(state.drivers, action, strict=True), key=repr):
        shared[driver].append(own)
    return tuple(shared[driver].pop() for driver in state.drivers)


def _shaken(
    values: FleetValues, t: int, state: FleetState, rng: np.random.Generator
) -> JointAction:
    """The greedy action once one of its choices is barred and the requests' worths are blurred."""
    choices, moves = values.choices(t, state), len(values.problem._driving.moves[0])
    bias = np.zeros((len(choices), moves + len(state.requests)))
    # The same for every driver, so that equal drivers do not merely change places.
    bias[:, moves:] = rng.normal(0, _BLUR * values.market.step, len(state.requests))
    driver = rng.integers(len(choices))
    if choices[driver] >= moves:
        bias[:, choices[driver]] = -np.inf
    elif moves > 1:
        cells = np.array([cell for cell in state.drivers if not isinstance(cell, Busy)])
        bias[cells == cells[driver], choices[driver]] = -np.inf
    return values.action(state, values.choices(t, state, bias))


def _changed(
    problem: FleetSimulator,
    state: FleetState,
    action: JointAction,
    driver: int,
    rng: np.random.Generator,
) -> JointAction:
    """`action`, with one idle driver making any choice that the others leave open."""
    left, cell = list(state.requests), state.drivers[driver]
    for own in action:
        if isinstance(own, Accept):
            left.remove(own)
    assert not isinstance(cell, Busy)
    own = random_action([*problem._driving.moves[cell], *map(Accept._make, left)], rng)
    return (*action[:driver], own, *action[driver + 1 :])
