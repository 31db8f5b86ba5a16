"""A search tree as one self-contained page. It has no script, and all labels are escaped."""

import base64
import heapq
import html
from collections.abc import Iterator
from typing import Any, Protocol

from pdmcts.search.chart import history_svg
from pdmcts.search.decision import (
    ActionReport,
    Snapshot,
    action_row,
    by_prominence,
    report_actions,
    standing,
)
from pdmcts.search.nodes import StateNode
from relaxations import Problem
from relaxations.inner import figure, html_table, sign

# A browser slows down on more, and flattens what is nested some hundreds deep.
MAX_STATES = 2000
MAX_DEPTH = 60
MAX_ACTIONS = 50

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1b1b1b; background: white; overflow-wrap: anywhere }
h1 { font-size: 1.4rem } h2 { font-size: 1.1rem; margin-top: 2rem } img { max-width: 100% }
table { border-collapse: collapse } td, th { padding: .1rem .8rem; text-align: right }
td:first-child, th:first-child { text-align: left; padding-left: 0 }
th { border-bottom: 1px solid #bbb } summary { cursor: pointer }
details details, .leaf { margin-left: .35rem; padding-left: .8rem; border-left: 1px solid #ddd }
.leaf { padding-left: 1.8rem } .action > summary b { color: #0072b2 }
.pruned, .figures { color: #666 } .figures { margin-left: .5rem } .state b { font-weight: 400 }
.action > summary b { font-weight: 600 }
"""


class _Summary(Protocol):
    iterations: int
    action: Any

    @property
    def history(self) -> list[Snapshot]: ...

    def statistics(self) -> Any: ...


def tree_page(problem: Problem, root: StateNode, tree: _Summary, title: str) -> str:
    statistics = tree.statistics()
    chart = base64.b64encode(history_svg(tree.history)).decode()
    reports = by_prominence(
        problem.sense, report_actions(problem, root, untried=False), tree.action
    )[:MAX_ACTIONS]
    value = sign(problem.sense) * root.score
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{_text(title)}</title><style>{_STYLE}</style></head><body>
<h1>{_text(title)}</h1>
<p>After {tree.iterations:,} iterations this tree recommends <b>{_text(tree.action)}</b>. It has
{statistics.state_nodes:,} state nodes, depth {statistics.depth:,}, and
{statistics.expansions_per_node:.2f} expansions a node.</p>
{html_table([action_row(report, value, problem.sense) for report in reports])}
<h2>The root's history</h2>
<img alt="The root's values and bounds by iteration" src="data:image/svg+xml;base64,{chart}">
<h2>The tree</h2>
{"".join(_state(problem, root, _most_visited(root), " open"))}
</body></html>
"""


def _most_visited(root: StateNode) -> set[StateNode]:
    shown: set[StateNode] = set()
    waiting, order = [(0, 0, 0, root)], 0
    while waiting and len(shown) < MAX_STATES:
        _, _, depth, node = heapq.heappop(waiting)
        shown.add(node)
        for child in node.children if depth < MAX_DEPTH else ():
            for successor in child.successors.values():
                order += 1
                heapq.heappush(waiting, (-successor.visits, order, depth + 1, successor))
    return shown


def _state(
    problem: Problem, node: StateNode, shown: set[StateNode], mark: str = ""
) -> Iterator[str]:
    value, visits = sign(problem.sense) * node.score, _counted(node.visits, "visit")
    label = _label(f"t={node.t}: {node.state}", f"value {figure(value)}, {visits}")
    if not node.children:
        yield f'<div class="state leaf">{label}</div>'
        return
    yield f'<details class="state"{mark}><summary>{label}</summary>'
    children = {child.action: child for child in node.children}
    reports = by_prominence(problem.sense, report_actions(problem, node, untried=False))
    for report in reports[:MAX_ACTIONS]:
        label = _action_label(report, standing(report, value, problem.sense))
        if not report.expanded:
            yield f'<div class="pruned leaf">{label}</div>'
            continue
        yield f'<details class="action"><summary>{label}</summary>'
        successors = children[report.action].successors.values()
        kept = sorted((s for s in successors if s in shown), key=lambda s: -s.visits)
        for successor in kept:
            yield from _state(problem, successor, shown)
        yield f"{_more(len(successors) - len(kept), 'states')}</details>"
    yield f"{_more(len(reports) - MAX_ACTIONS, 'actions')}</details>"


def _action_label(report: ActionReport, status: str) -> str:
    if report.expanded:
        figures = f"value {figure(report.value)}, {_counted(report.visits, 'visit')}"
    else:
        lookaheads = _counted(report.lookaheads, "lookahead")
        figures = f"{status}, bound {figure(report.bound)} from {lookaheads}"
    return _label(report.action, figures)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _more(number: int, what: str) -> str:
    return f'<div class="figures leaf">and {number:,} more {what}</div>' if number > 0 else ""


def _label(name: object, figures: str) -> str:
    return f'<b>{_text(name)}</b> <span class="figures">{figures}</span>'


def _text(value: object) -> str:
    return html.escape(figure(str(value)))
