"""From a StochOptFormat file, of version 0.1 to 1.0, to a graph of nodes."""

from collections.abc import Iterable

from relaxations.forms.stages.periods.source import ONLY
from relaxations.forms.stages.sof.entries import Entry, read_entries
from relaxations.forms.stages.sof.graph import Graph, GraphNode, Successors
from relaxations.forms.stages.sof.subproblem import Subproblem, read_subproblem
from relaxations.runtime.errors import TooLargeError
from relaxations.runtime.files import PathLike

VERSIONS = ((0, 1), (0, 2), (0, 3), (1, 0))
MAX_NODES = 20_000
MAX_BRANCHES = 1_000_000
_ROUNDING = 1e-6


def read_graph(path: PathLike) -> Graph:
    top = read_entries(path)
    version = top["version"]["major"].number(), top["version"]["minor"].number()
    if version not in VERSIONS:
        top["version"].refuse(
            "is {:g}.{:g}, and versions 0.1, 0.2, 0.3 and 1.0 can be read.".format(*version)
        )
    first = {
        name: (entry["initial_value"] if isinstance(entry.value, dict) else entry).number()
        for name, entry in top["root"]["state_variables"].items()
    }
    entries = dict(top["nodes"].items())
    if ONLY in entries:
        top["nodes"].refuse("has a node with an empty name. Give it one.")
    successors = _edges(top) if version == (0, 1) else _successors(top)
    shared: dict[str, Subproblem] = {}
    nodes, distinct = {}, dict[str, Subproblem]()  # Equal subproblems share a compiled model.
    for name, entry in entries.items():
        if version == (0, 1):
            subproblem = read_subproblem(entry, list(first))
        else:
            subproblem = _shared(top["subproblems"], entry["subproblem"], list(first), shared)
        subproblem = distinct.setdefault(repr(subproblem), subproblem)
        nodes[name] = GraphNode(subproblem, _realizations(entry, subproblem))
    if version == (1, 0):  # Only this version forbids other keys.
        for entry in entries.values():
            entry.only("subproblem", "realizations", "successors")
        for _, entry in top["subproblems"].items():
            entry.only("state_variables", "random_variables", "subproblem")
    is_cyclic = _has_cycles(top["nodes"], successors)
    layers = _layers(top["nodes"], successors, nodes, is_cyclic=is_cyclic)
    sense = _sense(top["nodes"], {name: nodes[name] for layer in layers for name in layer})
    return Graph(first, sense, nodes, successors, layers, is_cyclic=is_cyclic)


def _shared(
    entries: Entry, name: Entry, states: list[str], read: dict[str, Subproblem]
) -> Subproblem:
    if name.text() not in entries:
        name.refuse(f"names {name.value!r}, which is not among the subproblems.")
    if name.text() not in read:
        read[name.text()] = read_subproblem(entries[name.text()], states)
    return read[name.text()]


def _successors(top: Entry) -> dict[str, Successors]:
    given = {ONLY: top["root"]["successors"]}
    given |= {name: node.get("successors", {}) for name, node in top["nodes"].items()}
    return {name: _checked(top, entry, entry.items()) for name, entry in given.items()}


def _edges(top: Entry) -> dict[str, Successors]:
    root = top["root"]["name"].text()
    if root in top["nodes"]:
        top["root"]["name"].refuse(f"is {root!r}, which is also the name of a node.")
    leaving: dict[str, list[tuple[str, Entry]]] = {root: []}
    leaving |= {name: [] for name, _ in top["nodes"].items()}
    for edge in top["edges"]:
        if edge["from"].text() not in leaving:
            edge["from"].refuse(f"names {edge['from'].value!r}, which is not a node or the root.")
        leaving[edge["from"].text()].append((edge["to"].text(), edge["probability"]))
    return {
        ONLY if name == root else name: _checked(top, top["edges"], pairs, f" out of {name!r}")
        for name, pairs in leaving.items()
    }


def _checked(
    top: Entry, entry: Entry, pairs: Iterable[tuple[str, Entry]], of: str = ""
) -> Successors:
    """What the chances leave over is the chance that the episode ends."""
    chances: Successors = {}
    for name, chance in pairs:
        if name not in top["nodes"]:
            entry.refuse(f"leads to {name!r}, which is not among the nodes.")
        if chance.chance():
            chances[name] = chances.get(name, 0.0) + chance.chance()
    total = sum(chances.values())
    if total > 1 + _ROUNDING:
        entry.refuse(f"has probabilities{of} that add up to {total:.8g}. The most is 1.")
    scale = total if total > 1 - _ROUNDING else 1.0
    return {name: chance / scale for name, chance in chances.items()}


def _realizations(node: Entry, subproblem: Subproblem) -> list[tuple[dict[str, float], float]]:
    entries, pairs = node.get("realizations", []), []
    for entry in entries:
        support = {name: value.number() for name, value in entry["support"].items()}
        for name in sorted(support.keys() ^ set(subproblem.random)):
            entry["support"].refuse(
                f"must give each of the random variables and no other, and differs in {name!r}."
            )
        pairs.append(
            ({name: support[name] for name in subproblem.random}, entry["probability"].chance())
        )
    if not pairs and subproblem.random:
        node.refuse(f"has no realizations for the random variable {subproblem.random[0]!r}.")
    total = sum(chance for _, chance in pairs)
    if pairs and abs(total - 1) > _ROUNDING:
        entries.refuse(f"has probabilities that add up to {total:.8g}. They must add up to 1.")
    return [(support, chance / total) for support, chance in pairs if chance] or [({}, 1.0)]


def _has_cycles(entry: Entry, successors: dict[str, Successors]) -> bool:
    """Among the nodes that the root leads to. One that no episode can leave is refused."""
    import networkx as nx

    whole = nx.DiGraph({name: list(onward) for name, onward in successors.items()})
    graph = whole.subgraph([ONLY, *nx.descendants(whole, ONLY)])
    for closed in nx.attracting_components(graph):
        if all(sum(successors[name].values()) > 1 - _ROUNDING for name in closed):
            edges = nx.find_cycle(graph, min(closed))
            cycle = [repr(name) for name in (edges[0][0], *(head for _, head in edges))]
            shown = cycle if len(cycle) <= 8 else [*cycle[:6], "...", cycle[-1]]
            entry.refuse(
                f"has a cycle that never ends: {' -> '.join(shown)}. Its total has no limit. Give "
                "one of its edges a probability below 1, which is the discount of a lap."
            )
    return not nx.is_directed_acyclic_graph(graph)


def _layers(
    entry: Entry, successors: dict[str, Successors], nodes: dict[str, GraphNode], *, is_cyclic: bool
) -> list[list[str]]:
    """The nodes of each period. One that paths of different lengths reach is in several."""
    met: set[str] = set()
    layers, layer, count, branches = [], [ONLY], 0, 0
    while onward := [name for node in layer for name in successors[node]]:
        layers.append(layer := [name for name in dict.fromkeys(onward) if name not in met])
        met.update(layer if is_cyclic else ())
        count += len(layer)
        branches += sum(len(nodes[name].realizations) for name in onward)
        if count > MAX_NODES or branches > MAX_BRANCHES:
            entry.refuse(
                f"has more than {MAX_NODES:,} nodes, or {MAX_BRANCHES:,} pairs of an edge and a "
                "realization, the most that are read. Merge nodes, or thin the realizations.",
                TooLargeError,
            )
    if not layers:
        entry.refuse("has no node that the root leads to, so there is nothing to decide.")
    return [[name for layer in layers for name in layer]] if is_cyclic else layers


def _sense(entry: Entry, nodes: dict[str, GraphNode]) -> str:
    parts = {name: node.subproblem for name, node in nodes.items()}
    senses = {one.sense: name for name, one in parts.items() if one.sense and one.objective}
    if len(senses) > 1:
        entry.refuse(
            f"mixes senses: {senses['min']!r} minimises and {senses['max']!r} maximises. "
            "Negate one objective, so that all point one way."
        )
    return next(iter(senses), "min")
