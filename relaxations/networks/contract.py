"""What supplies the networks of a problem's scenarios."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from relaxations.networks.network import Network, Searched
from relaxations.problems.problem import Action, State
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats


class Networks(Protocol):
    """The inner problems of one problem under one penalty."""

    def network(self, t: int, state: State, scenario: Scenario) -> Network:
        """The whole network from a state that has actions, with rewards net of the penalty."""


@runtime_checkable
class PathFinder(Networks, Protocol):
    """Networks of one flow and no side rows, which can be swept without listing their arcs."""

    def best_paths(
        self, t: int, state: State, actions: Sequence[Action], scenario: Scenario
    ) -> Floats:
        """A row for each first action: the arc rewards of its best path, padded with zeros."""

    def best_path(self, t: int, state: State, scenario: Scenario) -> tuple[Floats, list[Action]]:
        """The arc rewards of the best path, and its action in every period."""


@runtime_checkable
class TimedNetworks(Protocol):
    """Networks that take long enough to list for a time limit to matter."""

    def network_by(
        self, deadline: float, t: int, state: State, scenario: Scenario
    ) -> Network | float:
        """The network, or a bound on its optimum once `time.perf_counter()` passes `deadline`."""


@runtime_checkable
class LongNetworks(Protocol):
    """Networks with side rows that may have too many periods for their LP to be quick."""

    def shortened(self, t: int, state: State, scenario: Scenario) -> Network:
        """A relaxation in which the later periods' rows are priced, and those periods swept."""


@runtime_checkable
class SearchedNetworks(Protocol):
    """Networks with side rows that can be solved by a search of their own, and so without HiGHS."""

    def searched(self, t: int, state: State, scenario: Scenario) -> Searched | None:
        """What `network(...).search()` gives, without the work of the side rows."""
