"""Machines and crews: the gap beside the Lagrangian bound's, and ten times as many."""

from measuring import cpu, example, in_fresh_process, rounded, show

from relaxations import fit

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


if __name__ == "__main__":
    runs = [in_fresh_process(certified, machines) for machines in (40, 400)]
    show("Fit and certify", [{**row, "peak MB": round(peak)} for row, peak in runs])
