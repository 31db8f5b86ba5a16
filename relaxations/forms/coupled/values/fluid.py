"""The best prices, as the duals of an LP in which the limits hold only on average.

It has a variable for the chance that a part takes an arc, given the period's signal, and one for
the chance of each move with each memory. Round a cycle, those are discounted means over all laps.
"""

from collections import Counter
from typing import Any

import numpy as np

from relaxations.forms.coupled.tables.tables import Tables
from relaxations.runtime.compiled import Floats, Ints
from relaxations.runtime.errors import SolverError
from relaxations.solver.options import OPTIMAL, SolverOptions


def distinct_parts(tables: Tables) -> dict[int, int]:
    """The first of each set of parts that have equal tables, and how many there are."""
    firsts: dict[Any, int] = {}
    return Counter(
        firsts.setdefault(
            (
                *(a.tobytes() for a in (one.arcs, one.branches, one.move_branches, one.page_of)),
                (*one.width, *one.terminal, *one.page_uses, *(len(m.actions) for m in one.menus)),
            ),
            part,
        )
        for part, one in enumerate(tables.listings)
    )


def fluid_prices(
    tables: Tables, copies: dict[int, int], seconds: float
) -> tuple[Floats, float] | None:
    """Prices by period, signal and limit, and the LP's score. None if HiGHS has none in time."""
    from relaxations.solver.solving import Solver

    calendar = tables.calendar
    program, priced = _program(tables, copies)
    try:
        answer = Solver(SolverOptions()).solve(program, seconds)
    except SolverError:
        return None
    if answer.status != OPTIMAL or answer.duals is None:
        return None
    prices = np.zeros((*calendar.chance.shape, len(calendar.limits)))
    prices.flat[priced] = answer.duals[len(answer.duals) - len(priced) :]
    return prices / np.maximum(tables.mass[:, None] * calendar.chance, 1e-300)[
        ..., None
    ], answer.bound


def _program(tables: Tables, copies: dict[int, int]) -> tuple[Any, Ints]:
    """Columns: arcs, nodes, moves. Rows: cells, nodes, moves, and the prices that are returned."""
    from scipy.sparse import block_array, coo_array, eye_array

    from relaxations.solver.program import Program

    a, calendar, chain = tables.arrays, tables.calendar, tables.calendar.chain
    units = np.zeros(len(tables.parts))
    units[list(copies)] = list(copies.values())
    widths, counts = (np.diff(first) * (units > 0) for first in (a.first_node, a.first_q))
    # Each part's nodes and moves in a period have one run, which repeats them for each memory.
    sizes = widths * chain.memories[:, None], counts * chain.memories[1:, None]
    first_node, first_move = ((s.cumsum() - s.ravel()).reshape(s.shape) for s in sizes)

    t, signal, part = np.nonzero((calendar.chance > 0)[..., None] * (units > 0))
    case, state = _runs(widths[t, part])
    t, signal, part = t[case], signal[case], part[case]
    page = a.page[a.sheet[t], signal, part]
    first_arc = a.first_arc.astype(np.int64)
    cell, place = _runs(np.diff(first_arc)[a.first_cell[page] + state])
    arc = first_arc[a.first_cell[page] + state][cell] + place
    weight = calendar.chance[t, signal][cell]

    column = np.ravel_multi_index((t, signal), calendar.chance.shape)
    entered, place = _runs(np.diff(chain.first_in)[column])
    edge = chain.first_in[column][entered] + place

    run, local = _runs(sizes[1].ravel())
    when, whose = np.divmod(run, len(units))
    memory, local = np.divmod(local, counts[when, whose])
    move = a.first_move[a.sheet[when], whose] + local
    of, place = _runs(np.diff(a.first_branch)[move])
    branch = a.first_branch[move][of] + place

    usage = a.usage[a.first_slot[page][cell] + a.slot[arc]]
    lower, upper = calendar.lower[calendar.rule], calendar.upper[calendar.rule]
    priced = np.flatnonzero(
        (np.isfinite(lower) | np.isfinite(upper)) & (calendar.chance > 0)[..., None]
    )
    using, limit = np.nonzero(usage)
    row = np.ravel_multi_index((t[cell][using], signal[cell][using], limit), lower.shape)

    arcs, cells, nodes, moves = len(arc), len(state), int(sizes[0].sum()), len(move)

    def block(weights: Any, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
        return coo_array((np.broadcast_to(weights, rows.shape), (rows, columns)), shape=shape)

    choosing = block(1.0, cell, np.arange(arcs), (cells, arcs))
    before = (first_node[t, part] + state)[entered] + chain.source[edge] * widths[t, part][entered]
    present = block(-chain.lift[edge], entered, before, (cells, nodes))
    later = first_node[when + 1, whose] + memory * widths[when + 1, whose]
    successor = later[of] + a.successor[branch]
    returns = (successor >= first_node[-1, 0]) & tables.is_cyclic
    successor, share = successor - returns * first_node[-1, 0], np.where(returns, tables.lap, 1.0)
    arriving = block(-share * a.chance[branch], successor, of, (nodes, moves))
    moves_of = first_move[t, part] + chain.leads[t, signal] * counts[t, part]
    moving = block(-weight, moves_of[cell] + a.move[arc], np.arange(arcs), (moves, arcs))
    limited = block(usage[using, limit], row, using, (lower.size, arcs)).tocsr()[priced]
    matrix = block_array(
        [
            [choosing, present, None],
            [None, eye_array(nodes), arriving],
            [moving, None, eye_array(moves)],
            [limited, None, None],
        ],
        format="csc",
    )
    supply, ending = np.zeros(cells + nodes + moves), np.zeros(nodes)
    supply[cells + first_node[0, units > 0]] = units[units > 0] * (
        1 - tables.lap * tables.is_cyclic
    )
    if not tables.is_cyclic:
        ending[first_node[-1, 0] :] = a.terminal[np.repeat(units > 0, np.diff(a.first_node[-1]))]
    gains = np.bincount(of, a.chance[branch] * a.gain[branch], moves)
    columns = arcs + nodes + moves
    return Program(
        sense="max",
        cost=np.concatenate(
            [
                tables.mass[t][cell] * weight * a.reward[arc],
                tables.lap * ending,
                tables.mass[when] * gains,
            ]
        ),
        constant=0.0,
        matrix=matrix,
        row_lower=np.concatenate([supply, lower.flat[priced]]),
        row_upper=np.concatenate([supply, upper.flat[priced]]),
        lower=np.zeros(columns),
        upper=np.full(columns, np.inf),
        integer=np.zeros(columns, dtype=bool),
    ), priced


def _runs(sizes: Ints) -> tuple[Ints, Ints]:
    """For runs of these sizes, each entry's run and its place in it."""
    run = np.repeat(np.arange(len(sizes)), sizes)
    return run, np.arange(len(run)) - (np.cumsum(sizes) - sizes)[run]
