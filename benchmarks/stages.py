"""Problems in stages: gaps beside SDDP's, the speed of passes, and long horizons.

Name some of the parts `gaps`, `steered`, `speed`, `workers`, `memory`, `year` and `risk` to run
only those. Times are CPU seconds, except with workers.
"""

import sys
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
from brazil import REGIONS, Brazil
from measuring import cpu, example, in_fresh_process, mean, public, ratio, rounded, show, timed
from pyomo.contrib.appsi.solvers import Highs

from relaxations import (
    CVaR,
    Estimate,
    Scenario,
    StageProblem,
    estimate_bound,
    evaluate_policy,
    fit,
    fit_values,
)
from relaxations.forms.stages.cutting.cost_to_go import CostToGo
from relaxations.forms.stages.cutting.course import Course
from relaxations.forms.stages.cutting.passes import Passes
from relaxations.penalties.episodes import Player
from relaxations.runtime.budget import UNLIMITED
from relaxations.solver import kept

SEED, PATHS = 1, 200
PROBLEMS = {
    "commitment": lambda: example("unit_commitment").UnitCommitment(),
    "brazil": lambda: Brazil(public("hydro")),
    "user_0001": lambda: StageProblem.load(public("sof/user_0001.sof.json.gz")),
}


def controlled_cost(problem, policy, control):
    player, rng = Player(problem, policy, control), np.random.default_rng(0)
    scenarios = (Scenario.draw(problem, SEED, index) for index in range(PATHS))
    return Estimate.of(
        [player(0, one.start, one, rng) - control.at_start(one) for one in scenarios]
    )


def gaps(names):
    for name in names:
        problem = PROBLEMS[name]()
        fitting, fitted = cpu(fit, problem, SEED)
        certifying, proof = cpu(fitted.certify, PATHS)
        one_period = proof.policy
        if fitted.values.depth > 1:
            one_period = controlled_cost(problem, fitted.values.policy(1), fitted.penalty.control)
        figures = {
            "plain hindsight": estimate_bound(problem.oracle(), PATHS, SEED).brief(),
            "the cuts' own bound": f"{fitted.values.bound:,.0f}",
            "bound": proof.bound.brief(),
            "policy": proof.policy.brief(),
            "policy, no control variate": evaluate_policy(
                problem, fitted.policy, PATHS, SEED
            ).brief(),
            "one-period policy": one_period.brief(),
            "gap": f"{proof.gap.brief()}, or {proof.gap.mean / proof.bound.mean:.2%}",
            "passes, and depth": f"{fitted.values.passes}, {fitted.values.depth}",
            "seconds to fit, and to certify": f"{fitting:.0f}, {certifying:.0f}",
        }
        show(f"{name}, {PATHS} paths", [{"": key, "cost": text} for key, text in figures.items()])


class PersistentMonth:
    """A month in Pyomo's persistent HiGHS interface, which is told only what has changed."""

    def __init__(self, problem, t):
        model = self.model = pyo.ConcreteModel()
        model.inflow, model.given = (pyo.Param(REGIONS, mutable=True, initialize=0) for _ in "ab")
        model.before = pyo.Var(REGIONS)
        model.fixing = pyo.Constraint(REGIONS, rule=lambda m, i: m.before[i] == m.given[i])
        problem.stage(model, t, {"stored": model.before}, model.inflow)
        model.to_go, model.cuts = pyo.Var(bounds=(0, None)), pyo.ConstraintList()
        model.cost.expr += model.to_go
        self.solver = Highs()
        self.solver.config.load_solution = False
        for name in self.solver.update_config:
            if name.startswith(("check_", "update_")):
                self.solver.update_config[name] = name == "update_params"
        self.solver.set_instance(model)

    def solve(self, stored, inflow):
        for i in REGIONS:
            self.model.given[i], self.model.inflow[i] = stored[i], inflow[i]
        return self.solver.solve(self.model).best_feasible_objective

    def stored(self):
        values = self.solver.get_primals(variables := list(self.model.stored.values()))
        return [values[variable] for variable in variables]

    def slopes(self):
        duals = self.solver.get_duals(rows := list(self.model.fixing.values()))
        return [duals[row] for row in rows]

    def cut(self, value, slopes, at):
        model = self.model
        height = value + sum(slopes[i] * (model.stored[i] - at[i]) for i in REGIONS)
        self.solver.add_constraints([model.cuts.add(model.to_go >= height)])


def persistent_pass(problem, months, rng):
    path = [problem.carried["stored"]]
    for t, month in enumerate(months[:-1]):
        listed = problem.noise(t)
        month.solve(path[-1], listed[rng.integers(len(listed))][0])
        path.append(month.stored())
    for t in range(problem.horizon - 1, 0, -1):
        pieces = [
            [months[t].solve(path[t], seen), *months[t].slopes()] for seen, _ in problem.noise(t)
        ]
        value, *slopes = np.mean(pieces, axis=0).tolist()
        months[t - 1].cut(value, slopes, path[t])
    return months[0].solve(path[0], problem.first_inflows)


def speed(count=20):
    """The first passes, in turns. Later ones favour us, since we hold only the cuts that bind."""
    problem, rng = PROBLEMS["brazil"](), np.random.default_rng(SEED)
    to_go = CostToGo(problem, 1, SEED)
    passes, months = (
        Passes(to_go, Course(rng), UNLIMITED),
        [PersistentMonth(problem, t) for t in range(12)],
    )
    passes.run()
    persistent_pass(problem, months, rng)
    ours, theirs = [], []
    for _ in range(count):
        ours.append(cpu(passes.run)[0])
        seconds, bound = cpu(persistent_pass, problem, months, rng)
        theirs.append(seconds)
    rows = [
        {"through": "pdmcts", "seconds": rounded(np.mean(ours)), "bound": to_go.bound},
        {"through": "Pyomo, persistent", "seconds": rounded(np.mean(theirs)), "bound": bound},
    ]
    show(f"A pass on Brazil, the mean of {count}", rows)
    print(f"Ours is {ratio(theirs, ours)} times faster.")
    print(
        f"The next {count} spend {share_in_highs(passes, count):.0%} of their time in its solves."
    )


def share_in_highs(passes, count):
    inside, run = [], kept.run
    with patch.object(kept, "run", lambda *a, **k: inside.append(timed(run, *a, **k)[0])):
        whole = timed(lambda: [passes.run() for _ in range(count)])[0]
    return sum(inside) / whole


def steered():
    fitting, fitted = cpu(fit, PROBLEMS["brazil"](), SEED, gap=0.015)
    certifying, proof = cpu(fitted.certify, PATHS)
    print(f"\nBrazil to a gap of 1.5%: {fitting:.0f} + {certifying:.0f} s.\n{fitted}\n{proof}")


def workers(count=1000, seeds=3):
    """As many passes as a default fit makes. New processes would take 2.5 s more."""
    fit_values(PROBLEMS["brazil"](), seed=0, rounds=40, workers=2)
    runs = {
        size: [
            timed(fit_values, PROBLEMS["brazil"](), seed=seed, rounds=count, workers=size)
            for seed in range(seeds)
        ]
        for size in (2, 1)
    }
    seconds = {size: [one for one, _ in own] for size, own in runs.items()}
    rows = [
        {"workers": size, "seconds": mean(seconds[size])}
        | {"bound": Estimate.of([values.bound for _, values in own]).brief()}
        for size, own in runs.items()
    ]
    show(f"{count} passes on Brazil, {seeds} seeds", rows)
    print(f"Two are {ratio(seconds[1], seconds[2])} times faster.")


class Hours(StageProblem):
    """A battery of 4 MWh, whose price swings through each day and has a shock of 8 or none."""

    horizon, carried = 8760, {"level": 0}

    def noise(self, t):
        usual = 40 + 15 * np.sin(2 * np.pi * t / 24)
        return [(float(usual + 8 * way), 1 / 3) for way in (-1, 0, 1)]

    def stage(self, model, t, before, seen):
        model.level, model.move = pyo.Var(bounds=(0, 4)), pyo.Var(["in", "out"], bounds=(0, 1))
        bought, sold = model.move.values()
        model.flow = pyo.Constraint(expr=model.level - before["level"] == bought - sold)
        profit = (0.95 * seen - 2) * sold - seen / 0.95 * bought
        model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)


def a_year():
    fitting, fitted = cpu(fit, Hours(), SEED)
    certifying, proof = cpu(fitted.certify, 10)
    return f"{fitting:.0f} s to fit, and {certifying:.0f} s to certify.\n{fitted}\n{proof}"


def year():
    text, megabytes = in_fresh_process(a_year)
    print(f"\nA year of hours, whose optimum is 42,849.317: {megabytes:,.0f} MB. {text}")


def risk():
    problem = PROBLEMS["brazil"]()
    problem.risk = CVaR(0.1, 0.5)
    fitting, fitted = cpu(fit, problem, SEED)
    certifying, proof = cpu(fitted.certify, PATHS)
    print(f"\nBrazil with a CVaR: {fitting:.0f} + {certifying:.0f} s.\n{proof}")
    neutral = fit(problem.risk_neutral(), SEED)
    print(problem.compare_risk({"neutral": neutral.policy, "averse": fitted.policy}, 500, SEED))


def ten_years():
    problem = Brazil(public("hydro"), 120)
    seconds, values = cpu(fit_values, problem, seed=SEED)
    proof = fit(problem, SEED, values=values).certify(30)
    return f"{values.passes} passes in {seconds:.0f} s; cuts {values.bound:,.0f}.\n{proof}"


def memory():
    text, megabytes = in_fresh_process(ten_years)
    print(f"\nBrazil, 120 months: {megabytes:,.0f} MB at the peak. {text}")


if __name__ == "__main__":
    asked = sys.argv[1:] or ["gaps", "steered", "speed", "workers", "memory", "year", "risk"]
    gaps([name for name in PROBLEMS if name in asked or "gaps" in asked])
    for part in (steered, speed, workers, memory, year, risk):
        if part.__name__ in asked:
            part()
