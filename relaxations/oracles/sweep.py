"""Inner problems as networks, and the oracle that solves them by a backward pass."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from relaxations.networks.builder import GenericNetworks, padded
from relaxations.networks.contract import Networks, PathFinder
from relaxations.networks.network import Network, actions_of, best_arcs
from relaxations.networks.sweeps import follow
from relaxations.oracles.contract import Solution, check_question
from relaxations.penalties.penalty import Charge, Penalty, as_penalty, charged
from relaxations.problems.method import Method, method_of
from relaxations.problems.problem import (
    Action,
    Problem,
    State,
    check_root,
    count,
    final_value,
    offered,
    take_step,
    validate,
)
from relaxations.problems.scenario import Scenario, end_of, entered, factors_of
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError, SolverError, users_level
from relaxations.runtime.snapshots import Refreshed, Scope, running
from relaxations.solver.options import OPTIMAL

F = TypeVar("F", bound=Callable[..., Any])


def _following(call: F) -> F:
    """Outside the run that refreshed it, an oracle takes no network of `step` on trust."""

    @wraps(call)
    def following(oracle: "NetworkOracle", *given: Any, **named: Any) -> Any:
        if oracle._refreshed or not isinstance(oracle._networks, GenericNetworks):
            return call(oracle, *given, **named)
        with running(oracle.problem, seconds=Scope.GLANCE):
            before = oracle._refreshed
            oracle.refresh()
            try:
                return call(oracle, *given, **named)
            finally:
                oracle._refreshed = before

    return cast(F, following)


class NetworkOracle(ABC):
    """What the oracles on time-expanded networks share."""

    def __init__(self, problem: Problem, penalty: Penalty | Charge | None = None) -> None:
        validate(problem)
        self.problem = problem
        self.penalty = as_penalty(penalty, problem)
        self.stopped_early = 0  # Inner problems that met a limit, in this process.
        self._refreshed = Refreshed()
        self._choose_networks()

    def refresh(self) -> None:
        """Forget all cached work, in case the problem has changed."""
        self._refreshed = Refreshed()
        with running(self.problem):
            if isinstance(self._networks, GenericNetworks):
                self.penalty.refresh()
                self._networks.refresh()
            else:
                self._choose_networks()

    def _choose_networks(self) -> None:
        with running(self.problem):
            self._networks = _networks_of(self.problem, self.penalty)
        self._finder = self._networks if isinstance(self._networks, PathFinder) else None

    @_following
    def network(self, t: int, state: State, scenario: Scenario) -> Network:
        """The whole reachable network of a scenario."""
        check_question(self.problem, t, state, scenario)
        check_root(self.problem, t, state)
        network = self._networks.network(t, state, entered(self.problem, t, scenario))
        if network.sense != self.problem.sense:
            raise ModelError(f'Give the network its problem\'s sense, "{self.problem.sense}".')
        return network

    @_following
    def solve(self, t: int, state: State, scenario: Scenario) -> Solution:
        """The inner optimum from a state, and actions that reach it."""
        check_question(self.problem, t, state, scenario)
        scenario = entered(self.problem, t, scenario)
        if t == end_of(scenario) or not count(offered(self.problem, t, state)):
            return Solution(final_value(self.problem, state))
        if self._finder:
            rewards, actions = self._finder.best_path(t, state, scenario)
            self._check_paths(rewards[None], t, state, None, scenario)
            return Solution(float(add_rows(rewards[None])[0]), tuple(actions))
        solution = self._solve_network(t, state, scenario)
        self.stopped_early += solution.status != OPTIMAL
        return solution

    @_following
    def bounds(self, t: int, state: State, actions: Sequence[Action], scenario: Scenario) -> Floats:
        """The inner optimum for each first action."""
        actions = check_question(self.problem, t, state, scenario, actions)
        scenario = entered(self.problem, t, scenario)
        if self._finder and len(actions):
            paths = self._finder.best_paths(t, state, actions, scenario)
            self._check_paths(paths, t, state, actions, scenario)
            return add_rows(paths)
        charge, factor = self.penalty.on(scenario), factors_of(self.problem, scenario)(t)
        bounds, after = [], {}
        for action in actions:
            outcome = scenario.outcomes[t]
            successor, reward = take_step(self.problem, t, state, action, outcome)
            if successor not in after:
                after[successor] = factor and factor * self._bound_from(t + 1, successor, scenario)
            bounds.append(reward - charged(charge, t, state, action, outcome) + after[successor])
        return np.array(bounds)

    @_following
    def sweep(self, t: int, state: State, scenario: Scenario) -> Solution | None:
        """The inner optimum by a backward pass alone, or None if the network has side rows."""
        scenario = entered(self.problem, t, scenario)
        if isinstance(self._networks, PathFinder):
            rewards, actions = self._networks.best_path(t, state, scenario)
            return Solution(math.fsum(rewards), tuple(actions))
        network = self.network(t, state, scenario)
        if network.rows is not None:
            return None
        rewards, actions_taken = best_flow(network, scenario)
        return Solution(network.constant + math.fsum(rewards.flat), actions_taken)

    def _bound_from(self, t: int, state: State, scenario: Scenario) -> float:
        return self.solve(t, state, scenario).value

    def _check_paths(  # noqa: B027
        self,
        paths: Floats,
        t: int,
        state: State,
        actions: Sequence[Action] | None,
        scenario: Scenario,
    ) -> None:
        """Raise if a finder's paths are not the best. Each row has one's arc rewards."""

    @abstractmethod
    def _solve_network(self, t: int, state: State, scenario: Scenario) -> Solution: ...


class SweepOracle(NetworkOracle):
    """Solves each network by a compiled backward pass. It cannot honour side constraints."""

    def _solve_network(self, t: int, state: State, scenario: Scenario) -> Solution:
        network = self.network(t, state, scenario)
        if network.rows is not None:
            raise ModelError(
                f"The network of {type(self.problem).__name__} has side constraints, which "
                "SweepOracle cannot honour. Use FlowOracle (--oracle highs)."
            )
        paths, actions = best_flow(network, scenario)
        return Solution(network.constant + float(add_rows(paths).sum()), actions)


def add_rows(paths: Floats) -> Floats:
    """Row sums, taken from the end, so that neither padding nor contraction changes a digit."""
    if not paths.shape[1]:
        return np.zeros(len(paths))
    return np.cumsum(paths[:, ::-1], axis=1)[:, -1]


def best_flow(network: Network, scenario: Scenario) -> tuple[Floats, tuple[Action, ...]]:
    """The arc rewards of each source's best path, as rows, and the actions that they make."""
    best = best_arcs(network)
    if ((best[network.sources] < 0) & (network.sources != network.sink)).any():
        raise SolverError(f"The network of {scenario} is infeasible: no path reaches the sink.")
    paths = [follow(best, network.head, source) for source in network.sources]
    flow = np.bincount(np.concatenate(paths), minlength=len(network.tail)).astype(float)
    return padded([network.reward[path] for path in paths]), actions_of(network, flow)


def _networks_of(problem: Problem, penalty: Penalty) -> Networks:
    method = method_of(problem)
    networks, is_compact = method.networks(penalty), method.supplies(Method.networks)
    if networks is None and (is_compact or method.overridden):
        cause = "cannot price this penalty"
        if not is_compact:
            changed = ", ".join(sorted(method.overridden))
            cause = f"was written for its parent class, whose {changed} it changes"
            cause = "knows no discount" if changed == "horizon" else cause
        warnings.warn(
            f"The compact network of {type(problem).__name__} {cause}, so states are listed "
            "through step(), which is slow. Value penalties in the model's own form are fast.",
            stacklevel=users_level(),
        )
    return networks or GenericNetworks(problem, penalty)
