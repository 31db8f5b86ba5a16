from itertools import pairwise, product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from relaxations.solver.tiny import Tiny, minima


def random_milp(rng):
    rows, columns = rng.integers(1, 7), rng.integers(3, 9)
    matrix = rng.normal(size=(rows, columns)).round(rng.integers(3)) * 3
    matrix *= rng.random(matrix.shape) < 0.6
    integer = (rng.random(columns) < 0.4) & (np.arange(columns) > 1)
    lower, upper = -rng.integers(3, size=columns) + 0.0, rng.integers(1, 5, size=columns) + 0.0
    sides = matrix @ np.where(integer, lower, rng.uniform(lower, upper))
    reach = rng.choice([0, 1.3, np.inf], (2, rows))
    is_open = (rng.random((2, columns)) < 0.15) & ~integer & (np.arange(columns) > 1)
    lower[is_open[0]], upper[is_open[1]] = -np.inf, np.inf
    limits = np.append(lower, sides - reach[0]), np.append(upper, sides + reach[1])
    no_grid = np.zeros((columns, 0, 3)), np.zeros((columns, 0), np.int64)
    return Tiny(matrix, rng.normal(size=columns).round(1), *limits, integer, *no_grid)


def by_highs(program, box, slope=0.0, span=None):
    count = len(program.cost)
    lower, upper, cost = program.lower.copy(), program.upper.copy(), program.cost.copy()
    lower[0], upper[0] = box
    lower[1], upper[1] = span or (lower[1], upper[1])
    lower[:count][program.integer] = np.ceil(lower[:count][program.integer])
    upper[:count][program.integer] = np.floor(upper[:count][program.integer])
    if (lower > upper).any():
        return np.inf
    cost[1] += slope
    rows = LinearConstraint(program.matrix, lower[count:], upper[count:])
    how = {"constraints": rows, "bounds": Bounds(lower[:count], upper[:count])}
    how |= {"integrality": program.integer, "options": {"presolve": False, "mip_rel_gap": 0}}
    if milp(0 * cost, **how).status == 2:
        return np.inf
    return -np.inf if (found := milp(cost, **how)).status else found.fun


def boxes_of(program):
    least, most = program.lower[0], program.upper[0]
    return [(least, most), (least, least + 0.7), (0.3, 0.3), (most, most)]


def solved(program, boxes, cutoff=np.inf, nodes=10_000):
    return minima(program, np.array(boxes)[:, :, None], cutoff, nodes, np.inf)[:2]


def test_random_milps_have_the_optimum_that_highs_finds():
    kinds = set()
    for seed in range(60):
        program = random_milp(np.random.default_rng(seed))
        truth = np.array([by_highs(program, box) for box in boxes_of(program)])
        bounds, solutions = solved(program, boxes_of(program))
        assert bounds == pytest.approx(truth, abs=1e-5), seed
        finite = np.isfinite(truth)
        assert solutions[finite] @ program.cost == pytest.approx(truth[finite], abs=1e-5), seed
        for stopped in (
            solved(program, boxes_of(program), *at) for at in [(np.inf, 1), (-1.0, 99)]
        ):
            assert (stopped[0] <= truth + 1e-5).all(), seed
        kinds |= set(np.where(finite, 0, truth))
    assert kinds == {0, np.inf, -np.inf}


@pytest.mark.parametrize("is_integer", [False, True])
def test_weights_give_a_function_that_bends_both_ways(is_integer):
    for seed in range(12):
        program = random_milp(rng := np.random.default_rng(seed))
        program.integer[1], (rows, count) = is_integer, program.matrix.shape
        knots = np.array([program.lower[1], *np.sort(rng.uniform(0, 1, 3)), program.upper[1]])
        heights, size = 3 * rng.normal(size=5), len(knots)
        links = np.zeros((2, count))
        links[1, 1] = -1
        matrix = np.block(
            [[program.matrix, np.zeros((rows, size))], [links, np.vander(knots, 2).T[::-1]]]
        )
        lower = np.concatenate(
            [program.lower[:count], np.zeros(size), program.lower[count:], [1, 0]]
        )
        upper = np.concatenate(
            [program.upper[:count], np.ones(size), program.upper[count:], [1, 0]]
        )
        padded = np.concatenate([[-np.inf], knots, [np.inf]])
        at = np.vstack([np.zeros((count, 3)), np.lib.stride_tricks.sliding_window_view(padded, 3)])
        of, cost = np.repeat([[-1], [1]], [count, size], axis=0), np.append(program.cost, heights)
        integer = np.append(program.integer, np.zeros(size, bool))
        whole = Tiny(matrix, cost, lower, upper, integer, at[:, None].copy(), of)
        boxes, slopes = boxes_of(program)[:2], np.diff(heights) / np.diff(knots)
        truth = [
            by_highs(program, box, slopes[k], span) + heights[k] - slopes[k] * knots[k]
            for box, (k, span) in product(boxes, enumerate(pairwise(knots)))
        ]
        least = np.reshape(truth, (2, -1)).min(axis=1)
        assert solved(whole, boxes)[0] == pytest.approx(least, abs=1e-5), seed
