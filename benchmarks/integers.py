"""Models whose LP relaxation is weak: knots beside the cuts alone, and beside plain hindsight.

Name the first letters of some models to run only those. Times are CPU seconds.
"""

import sys

from measuring import cpu, example, public, show

from relaxations import StageProblem, certify, estimate_bound, fit
from relaxations.forms.stages.cutting.training import train
from relaxations.penalties.preparation import afresh
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.method import Request
from relaxations.runtime.budget import UNLIMITED

SEED, PATHS = 1, 200
FEWER = 30  # For the alternatives, whose inner problems are MILPs of up to a second.


def drawn():
    class Drawn(example("many_lots").ManyLots):
        def noise(self, t):
            return None

        def draw(self, t, rng):
            return rng.uniform(0, 40, 4).tolist()

    return Drawn()


MODELS = {
    "lot sizing": lambda: example("lot_sizing").LotSizing(),
    "four lots": lambda: example("many_lots").ManyLots(),
    "ten lots": lambda: example("many_lots").ManyLots(10, 12),
    "drawn lots": drawn,
    "capacity": lambda: example("capacity_expansion").CapacityExpansion(),
    "sldp 2": lambda: StageProblem.load(public("sof/sldp_example_two_2.sof.json.gz")),
    "sldp 6": lambda: StageProblem.load(public("sof/sldp_example_two_6.sof.json.gz")),
}


def cuts_alone(problem):
    """What `fit` gives without knots."""
    with afresh(problem, Reliance.FIT, True, UNLIMITED):
        values = train(problem, Request(seed=SEED))
    return fit(problem, SEED, values=values)


def measure(name, problem):
    fitting, fitted = cpu(fit, problem, SEED)
    certifying, proof = cpu(fitted.certify, PATHS)
    cuts = cuts_alone(problem)
    theirs = certify(cuts.oracle, cuts.policy, FEWER, SEED)
    figures = {
        "the cuts' own bound": f"{fitted.values.bound:,.1f}",
        "plain hindsight": estimate_bound(problem.oracle(), FEWER, SEED).brief(),
        "bound with the cuts' penalty": theirs.bound.brief(),
        "bound": proof.bound.brief(),
        "policy": proof.policy.brief(),
        f"the cuts' policy, depth {cuts.values.depth}": theirs.policy.brief(),
        "gap": f"{proof.gap.brief()}, or {proof.gap.mean / abs(proof.bound.mean):.2%}",
        "seconds to fit, and to certify": f"{fitting:.0f}, {certifying:.0f}",
    }
    show(name, [{"": key, "cost": text} for key, text in figures.items()])


if __name__ == "__main__":
    for name, make in MODELS.items():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            measure(name, make())
