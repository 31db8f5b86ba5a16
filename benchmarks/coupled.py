"""Machines and crews: the gap beside the Lagrangian bound's, and parts under a price chain."""

import numpy as np
from measuring import cpu, example, in_fresh_process, rounded, show
from scipy.stats import norm

from relaxations import CoupledProblem, Endless, MarkovChain, certify, fit

SEED, PATHS = 1, 200


def certified(machines):
    make = example("machines").Machines
    fit(make(20, 2), SEED).certify(5)  # Loads the solvers and the compiled code.
    fitting, fitted = cpu(fit, make(machines, machines // 10), SEED)
    certifying, proof = cpu(fitted.certify, PATHS)
    lagrangian = fitted.values.lagrangian_bound
    return {
        "machines": machines,
        "Lagrangian bound": lagrangian,
        "bound": proof.bound.brief(),
        "policy": proof.policy.brief(),
        "gap": f"{proof.gap.mean / proof.bound.mean:.2%}",
        "to the Lagrangian": f"{1 - proof.policy.mean / lagrangian:.2%}",
        "CPU seconds": f"{rounded(fitting, 2)} + {rounded(certifying, 2)}",
    }


class Plant(example("machines").Machines):
    """Output is sold at the period's price."""

    def part_transitions(self, t, machine, wear, action, price):
        listed = super().part_transitions(t, machine, wear, action, price)
        return [
            (p, to, reward * (price / 80 if action == "run" else 1)) for p, to, reward in listed
        ]


class Batteries(CoupledProblem):
    """Twenty hold two to five units, and share a line that carries eight."""

    parts, stationary = range(20), True

    def part_start(self, part):
        return 0

    def part_actions(self, t, part, level, price):
        return [move for move in (0, -1, 1) if 0 <= level + move <= 2 + part % 4]

    def part_transitions(self, t, part, level, move, price):
        efficiency = 0.85 + part / 200 if move < 0 else 1
        return [(1.0, level + move, -move * price * efficiency - 2 * abs(move))]

    def part_usage(self, t, part, level, move, price):
        return {"line": move}

    def limits(self, t, price):
        return {"line": (-8, 8)}


def under_a_chain(name, horizon):
    """Fifteen prices that keep 0.8 of their deviation, beside independent ones of the same law."""
    nodes = np.linspace(-2.5, 2.5, 15)
    ends = np.concatenate([[-np.inf], (nodes[1:] + nodes[:-1]) / 2, [np.inf]])
    matrix = np.diff(norm.cdf((ends - 0.8 * nodes[:, None]) / 0.6))
    prices, law = (80 + 30 * nodes).tolist(), np.linalg.matrix_power(matrix, 200)[0]
    problem, plain = (Plant(20, 4) if name == "machines" else Batteries() for _ in range(2))
    problem.horizon, problem.signals = horizon, MarkovChain(prices, matrix, law)
    plain.horizon, plain.signals = horizon, lambda t: list(zip(prices, law, strict=True))
    unaware = fit(plain, SEED)
    own_gap = unaware.certify(PATHS)
    fitting, fitted = cpu(fit, problem, SEED)
    certifying, proof = cpu(fitted.certify, PATHS)
    other = certify(fitted.oracle, lambda t, state, rng: unaware.policy(t, state[:2]), PATHS, SEED)
    return {
        "parts": name,
        "horizon": repr(horizon),
        "bound": proof.bound.brief(),
        "policy": proof.policy.brief(),
        "gap": f"{proof.gap.mean / proof.bound.mean:.2%}",
        "policy for independent prices": other.policy.brief(),
        "gap if they were": f"{own_gap.gap.mean / own_gap.bound.mean:.2%}",
        "CPU seconds": f"{rounded(fitting, 2)} + {rounded(certifying, 2)}",
    }


if __name__ == "__main__":
    runs = [in_fresh_process(certified, machines) for machines in (40, 400)]
    show("Fit and certify", [{**row, "peak MB": round(peak)} for row, peak in runs])
    cases = [(name, span) for name in ("machines", "batteries") for span in (24, Endless(0.99))]
    show("Under a chain of prices", [under_a_chain(*case) for case in cases])
