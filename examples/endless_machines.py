"""The machines of machines.py, in a plant that has no last day.

Forty of them get a policy and a bound. Four, with one crew, can also be solved exactly.
"""

from machines import Machines

from relaxations import Endless, fit, solve_exact

VALUE_OF_FOUR = 1610.1104  # By value iteration on their 625 joint states.


class EndlessMachines(Machines):
    horizon = Endless(0.98)


if __name__ == "__main__":
    fitted = fit(EndlessMachines(machines=40, crews=4), seed=1)
    print(fitted)
    print(fitted.certify(paths=50))

    few = EndlessMachines(machines=4, crews=1)
    print(proof := fit(few, seed=1).certify(paths=50))
    print(exact := solve_exact(few))
    assert proof.policy.low <= exact.value <= proof.bound.high
    assert round(exact.value, 4) == VALUE_OF_FOUR
