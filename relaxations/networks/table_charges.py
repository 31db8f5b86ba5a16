"""A penalty on the table of transitions, where it is a sum of value penalties or none."""

from functools import reduce

import numpy as np

from relaxations.networks.looked_up import Charges, LookedUp, picks_of
from relaxations.penalties.penalty import Penalty, ValuePenalty, budget_of
from relaxations.problems.problem import Problem
from relaxations.problems.scenario import Scenario
from relaxations.runtime.compiled import Floats
from relaxations.tables.reach import is_listed, small_table
from relaxations.tables.table import TransitionTable


class TableCharges:
    """Makes each scenario's network."""

    def __init__(self, table: TransitionTable, terms: list[tuple[float, ValuePenalty]]) -> None:
        self.table, self._weights = table, [weight for weight, _ in terms]
        self._parts = [(part, part.one_step.tabled_on(table)) for _, part in terms]
        rows, posts = table.size
        self._is_sampled = bool(terms) and not is_listed(table.problem)
        self._charges = Charges(
            1.0 - sum(self._weights),
            self._sum([tabled.means for _, tabled in self._parts], posts),
            self._sum([tabled.values for _, tabled in self._parts], rows),
        )

    def network(self, start: int, scenario: Scenario) -> LookedUp | None:
        """From period `start` on, or None if an outcome of the scenario leads off the table."""
        picks, charges = picks_of(self.table, start, scenario), self._charges
        if picks is None:
            return None
        if self._is_sampled:
            means = [part.nested.on_table(tabled, start, scenario) for part, tabled in self._parts]
            charges = charges._replace(means=self._sum(means, 0))
        return LookedUp(self.table, charges, (start, scenario), picks, is_sampled=self._is_sampled)

    def _sum(self, arrays: list[Floats], size: int) -> Floats:
        scaled = [a if w == 1 else w * a for w, a in zip(self._weights, arrays, strict=True)]
        return reduce(np.add, scaled) if scaled else np.zeros(size)


def table_charges(problem: Problem, penalty: Penalty) -> TableCharges | None:
    """On the table that came with the penalty's values, or on a small one of a listed problem."""
    terms = [
        (weight, part)
        for weight, part in penalty.terms
        if type(part) is ValuePenalty and part.problem is problem and part.one_step.is_by_steps
    ]
    if len(terms) < len(penalty.terms):
        return None
    for _, part in terms:
        if tabled := part.one_step.tabled:
            return TableCharges(tabled.table, terms)
    if budget_of(penalty).is_limited:  # A fit that is short of time lists no table for its pilots.
        return None
    try:
        table = small_table(problem)
        return TableCharges(table, terms) if table else None
    except Exception:  # It may lie where no scenario goes. If one does, it is raised there.
        return None
