"""A coupled state and action in words, with the parts that are alike named together."""

from collections.abc import Sequence
from typing import Any

from relaxations.forms.coupled.simulator import CoupledSimulator, tables_of
from relaxations.problems.problem import Action, State

_NAMED = 12


def description(problem: CoupledSimulator, state: State) -> str:
    states, signal = problem.state_of_parts(state)[:2]
    groups = _grouped(problem, states)
    words = "; ".join(f"{_listed(parts)} in state {each}" for each, parts in groups[:_NAMED])
    words += "; and others" * (len(groups) > _NAMED)
    return words if signal is None else f"the signal {signal}, with {words}"


def advice(problem: CoupledSimulator, state: State, action: Action) -> str:
    """Every part's action. The commonest comes last, and names no parts if they are many."""
    *rarer, (usual, rest) = _grouped(problem, problem.action_of_parts(state, action))[::-1]
    lines = [f"{_listed(parts, len(parts))}: {each}." for each, parts in rarer]
    whom = (
        _listed(rest)
        if len(rest) <= _NAMED
        else f"{'the other' if rarer else 'all'} {len(rest)} parts"
    )
    return " ".join(line[0].upper() + line[1:] for line in [*lines, f"{whom}: {usual}."])


def _grouped(problem: CoupledSimulator, items: Sequence[Any]) -> list[tuple[Any, list[Any]]]:
    """The parts that have each item, the largest group first."""
    groups: dict[Any, list[Any]] = {}
    for part, item in zip(tables_of(problem).parts, items, strict=True):
        groups.setdefault(item, []).append(part)
    return sorted(groups.items(), key=lambda group: -len(group[1]))


def _listed(parts: Sequence[Any], most: int = _NAMED) -> str:
    if len(parts) > most:
        return f"{len(parts)} parts"
    return f"part{'s' * (len(parts) > 1)} {', '.join(map(str, parts))}"
