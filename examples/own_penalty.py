"""A penalty of your own, checked and then tuned.

It also works from the command line:

    pdmcts bound examples/own_problem.py:Bakery --penalty examples/own_penalty.py:luck --tune
"""

from own_problem import Bakery

from relaxations import FlowOracle, check_problem, compare_bounds, tune_penalty


def luck(problem):
    """Charge for having stocked up just when demand turns out high."""

    def charge(t, stock, order, demand):
        # The shelf is filled before the demand is seen, so this has mean zero.
        return (stock + order) * (demand - (5 if t >= 5 else 2))

    return charge


if __name__ == "__main__":
    problem = Bakery()
    print(check_problem(problem, luck(problem), seed=1))
    tuned = tune_penalty(problem, luck(problem), seed=1)
    print(tuned)
    penalties = {"none": None, "as written": luck(problem), "tuned": tuned.penalty}
    oracles = {name: FlowOracle(problem, penalty) for name, penalty in penalties.items()}
    print(compare_bounds(oracles, paths=200, seed=2))
