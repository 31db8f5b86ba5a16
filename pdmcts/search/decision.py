"""What the search recommends, in the problem's own sense and units."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from pdmcts.search.nodes import ActionNode, StateNode
from relaxations import Problem
from relaxations.inner import (
    Action,
    Result,
    Row,
    State,
    action_text,
    count,
    figure,
    hidden,
    offered,
    sign,
)

MAX_REPORTED = 1000
_MAX_SHOWN = 30
_ROUNDING = 1e-10


@dataclass(frozen=True)
class ActionReport(Result):
    """One action at a node. `value` is None unless it is expanded, `bound` without a lookahead.

    A bound stops being updated once its action is expanded.
    """

    action: Action
    expanded: bool
    visits: int
    value: float | None
    bound: float | None
    lookaheads: int

    @property
    def status(self) -> str:
        return "expanded" if self.expanded else "pruned" if self.lookaheads else "not tried"


@dataclass(frozen=True, kw_only=True)
class Decision(Result):
    """The recommended `action`, its estimated `value`, and a report on the root's `actions`.

    `iterations` and `seconds` are those of this call. `partial` marks an interrupted search.
    `lead` is how much better the action seems than `runner_up`, the next best that was tried, and
    `lead_stderr` its standard error. They are None if no other action was expanded.
    """

    action: Action
    value: float
    iterations: int
    actions: tuple[ActionReport, ...]
    t: int
    state: State
    sense: str
    seed: int
    seconds: float = hidden()
    partial: bool = False
    runner_up: Action = None
    lead: float | None = None
    lead_stderr: float | None = None

    def to_rows(self) -> list[Row]:
        return [{**report.to_dict(), "action": str(report.action)} for report in self.actions]

    def _headline(self) -> str:
        return f"Take {figure(action_text(self.action))}. {self.provenance()}"

    def provenance(self) -> str:
        """The value, and how it was reached."""
        expanded = sum(report.expanded for report in self.actions)
        return (
            f"Estimated value {figure(self.value)}, after {self.iterations:,} iterations "
            f"(seed {self.seed}); {expanded:,} of {len(self.actions):,} listed actions expanded."
            + " PARTIAL: interrupted." * self.partial
            + f"\n{self._certainty()}"
        )

    def _certainty(self) -> str:
        if self.lead is None or self.lead_stderr is None:
            statuses = {standing(report, self.value, self.sense) for report in self.actions}
            if "waiting" in statuses:
                return "No other action was expanded yet. A longer search would try those waiting."
            if "pruned" in statuses:
                return "No other action was expanded: none has a bound that beats this value."
            return "No other action was tried."
        error = f"standard error {self.lead_stderr:.2g}"
        error = error if self.lead_stderr < math.inf else "too few visits for a standard error"
        other = figure(action_text(self.runner_up))
        if abs(self.lead) <= _ROUNDING * abs(self.value):
            return f"On like scenarios it ties with {other}."
        if self.lead < 0:
            deficit = f"{figure(-self.lead)} ({error})"
            return f"On like scenarios it trails {other} by {deficit}, too little to switch for."
        verdict = "" if self.lead >= 2 * self.lead_stderr else ", so either may be better"
        return f"On like scenarios it leads {other} by {figure(self.lead)} ({error}){verdict}."

    def _shown_rows(self) -> list[Row]:
        return shown_rows(self)


@dataclass(frozen=True)
class Snapshot(Result):
    """The root after an iteration: the `action` that it would recommend, and all its `actions`."""

    iteration: int
    seconds: float
    action: Action
    actions: tuple[ActionReport, ...]


def shown_rows(decision: Decision) -> list[Row]:
    reports = by_prominence(decision.sense, decision.actions, decision.action)
    return [action_row(report, decision.value, decision.sense) for report in reports[:_MAX_SHOWN]]


def lead_of(node: StateNode, chosen: ActionNode) -> tuple[Action, float | None, float | None]:
    """The best of the other children, the chosen one's lead over it, and its standard error."""
    race, place = node.race(), node.children.index(chosen)
    others = [other for other in range(len(race.leads)) if other != place]
    if not others:
        return None, None, None
    other = max(others, key=race.leads.__getitem__)
    lead = race.leads[place] - race.leads[other]
    return node.children[other].action, lead, race.error(place, other)


def by_prominence(
    sense: str, reports: Iterable[ActionReport], chosen: Action = None
) -> list[ActionReport]:
    """The chosen action, then the expanded ones by visits, then the pruned ones by bound."""

    def rank(report: ActionReport) -> tuple[bool, int, float]:
        hope = -math.inf if report.bound is None else sign(sense) * report.bound
        return report.action != chosen, -report.visits, -hope

    return sorted(reports, key=rank)


def standing(report: ActionReport, value: float, sense: str) -> str:
    """The status in tables. An action whose bound beats its node's value only waits its turn."""
    if report.expanded or report.bound is None:
        return report.status
    return "waiting" if sign(sense) * (report.bound - value) > _ROUNDING * abs(value) else "pruned"


def action_row(report: ActionReport, value: float, sense: str) -> Row:
    return {
        "action": action_text(report.action),
        "status": standing(report, value, sense),
        "visits": report.visits,
        "value": report.value,
        # That of an expanded action is an old mean of a few scenarios, which its value replaces.
        "bound": None if report.expanded else report.bound,
    }


class Tally(NamedTuple):
    """A node's figures at one moment. That is far cheaper to take than the reports on them."""

    children: dict[Action, tuple[int, float]]
    bounds: dict[Action, tuple[int, float]]

    @classmethod
    def of(cls, node: StateNode) -> Self:
        return cls(
            {child.action: (child.visits, child.score) for child in node.children if child.visits},
            {action: (one.lookaheads, one.score) for action, one in (node.bounds or {}).items()},
        )

    def reports(self, sense: str, listed: Iterable[Action] = ()) -> tuple[ActionReport, ...]:
        direction, reports = sign(sense), []
        for action in dict.fromkeys([*listed, *self.children, *self.bounds]):
            visits, score = self.children.get(action, (0, 0.0))
            lookaheads, hope = self.bounds.get(action, (0, 0.0))
            value = direction * score if visits else None
            bound = direction * hope if lookaheads else None
            reports.append(ActionReport(action, bool(visits), visits, value, bound, lookaheads))
        return tuple(reports)


def report_actions(problem: Problem, node: StateNode, *, untried: bool) -> tuple[ActionReport, ...]:
    """A node's expanded and pruned actions. With `untried`, all its actions, unless too many."""
    listed = offered(problem, node.t, node.state) if untried else ()
    return Tally.of(node).reports(problem.sense, listed if count(listed) <= MAX_REPORTED else ())
