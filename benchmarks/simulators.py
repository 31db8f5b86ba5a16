"""Plain simulators: listed problems, the batch form, QuantLib's engine, and longer horizons.

Name some of the parts `listed`, `batch`, `quantlib` and `horizon` to run only those. Their gaps are
in gallery.py.
"""

import sys

import numpy as np
from measuring import cpu, example, in_fresh_process, mean, ratio, rounded, show

from relaxations import fit, fit_values, solve_exact
from relaxations.penalties.expectation import OneStep
from relaxations.problems.batch import stack_states, take_batch
from relaxations.problems.nested import draw_stratified
from relaxations.problems.steps import take_steps

SEED = 1


def certified(problem, paths=200):
    return fit(problem, SEED).certify(paths)


def listed():
    make, rows = example("lost_sales").LostSales, []
    certified(make(1), 2)  # Loads the solvers.
    for lead in (2, 4):
        exact, ours = np.array(
            [[cpu(work, make(lead))[0] for work in (solve_exact, certified)] for _ in range(4)]
        ).T
        times = {"solve_exact": mean(exact), "fit and certify": mean(ours)}
        rows.append({"lead": lead, **times, "times as long": ratio(ours, exact)})
    show("Lost sales, in CPU seconds", rows)


def batch(size=10_000):
    module, rng = example("max_call"), np.random.default_rng(SEED)
    forms = plain, arrays = module.MaxCall(), module.BatchMaxCall()
    start, values = plain.initial_state(rng), fit_values(arrays, seed=SEED, rounds=1)

    def plain_steps():
        take_steps(plain, 3, [start], ["hold"], draw_stratified(plain, 3, size, rng).outcomes)

    def batch_steps():
        outcomes = draw_stratified(arrays, 3, size, rng).stacked
        take_batch(arrays, 3, stack_states([start], size), "hold", outcomes, size)

    def lookahead(problem):
        one_step = OneStep(problem, values)
        return lambda: one_step.means(3, [start], ["hold"], one_step.draw(3, size, rng))

    rows = []
    for name, works in [
        ("drawn and taken", (plain_steps, batch_steps)),
        ("and valued", [lookahead(problem) for problem in forms]),
    ]:
        slow, fast = np.array([[cpu(work)[0] for work in works] for _ in range(21)])[1:].T
        rates = {"plain": mean(size / slow, 1e-6), "batch": mean(size / fast, 1e-6)}
        rows.append({"steps": name, **rates, "times as many": ratio(slow, fast)})
    show("The max-call on 5 assets, in millions of steps a second", rows)


def longstaff_schwartz(paths, order):
    import QuantLib as ql

    today, days, module = ql.Date(1, 1, 2025), ql.Actual360(), example("max_call")
    ql.Settings.instance().evaluationDate = today
    dividend, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, level, days))
        for level in (module.DIVIDEND, module.RATE)
    )
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), module.VOLATILITY, days)
    spot = ql.QuoteHandle(ql.SimpleQuote(module.STRIKE))
    asset = ql.BlackScholesMertonProcess(
        spot, dividend, rate, ql.BlackVolTermStructureHandle(volatility)
    )
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, module.STRIKE))
    option = ql.BasketOption(payoff, ql.AmericanExercise(today, today + 3 * 360))
    engine = ql.MCAmericanBasketEngine(
        ql.StochasticProcessArray([asset] * 5, np.eye(5).tolist()),
        "pseudorandom",
        timeSteps=9,
        antitheticVariate=True,
        requiredSamples=paths,
        seed=SEED,
        nCalibrationSamples=paths // 4,
        polynomOrder=order,
    )
    option.setPricingEngine(engine)
    return option.NPV(), 1.96 * option.errorEstimate()


def quickly(rounds, paths):
    problem = example("max_call").BatchMaxCall()
    values = fit_values(problem, seed=SEED, rounds=rounds)
    worth = fit(problem, SEED, values=values, samples=256).certify(paths).policy
    return worth.mean, worth.high - worth.mean


def quantlib():
    quickly(1, 2)
    runs = {
        "QuantLib, order 2, 30,000 paths": (longstaff_schwartz, 30_000, 2),
        "QuantLib, order 2, 100,000 paths": (longstaff_schwartz, 100_000, 2),
        "QuantLib, order 4, 100,000 paths": (longstaff_schwartz, 100_000, 4),
        "pdmcts, 1 round, 100 paths": (quickly, 1, 100),
        "pdmcts, 1 round, 250 paths": (quickly, 1, 250),
        "pdmcts, 2 rounds, 300 paths": (quickly, 2, 300),
    }
    rows = []
    for name, run in runs.items():
        seconds, (value, margin) = cpu(*run)
        found = f"{value:.2f} ± {margin:.2f}"
        rows.append({"engine": name, "lower bound": found, "CPU seconds": rounded(seconds, 2)})
    show("The max-call on 5 assets, whose value is from 26.14 to 26.17", rows)


def over(hours):
    battery = example("battery").Battery()
    battery.horizon = 2
    certified(battery, 2)
    battery = type(battery)()
    battery.horizon = hours
    seconds, proof = cpu(certified, battery)
    return seconds, f"{proof.gap.mean / proof.bound.mean:.2%}"


def horizon():
    rows = []
    for hours in (24, 240):
        (seconds, gap), megabytes = in_fresh_process(over, hours)
        figures = {"CPU seconds": rounded(seconds), "gap": gap, "peak MB": round(megabytes)}
        rows.append({"hours": hours, **figures})
    show("The battery, fitted and certified", rows)


if __name__ == "__main__":
    for part in (listed, batch, quantlib, horizon):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
