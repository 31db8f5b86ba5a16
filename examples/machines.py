"""Forty machines wear out at their own rates, and four crews repair one each a period."""

from relaxations import CoupledProblem, fit

OUTPUT = (10, 9, 7, 4, 0)  # By wear.
REPAIR_COST = 3


class Machines(CoupledProblem):
    horizon, stationary = 20, True

    def __init__(self, machines=40, crews=4):
        self.parts, self.crews = range(machines), crews

    def part_start(self, machine):
        return machine % 3

    def part_actions(self, t, machine, wear, signal):
        return ["run", "repair"]

    def part_transitions(self, t, machine, wear, action, signal):
        if action == "repair":
            return [(1.0, 0, -REPAIR_COST)]
        wears = 0.15 + 0.3 * machine / len(self.parts)
        return [(1 - wears, wear, OUTPUT[wear]), (wears, min(wear + 1, 4), OUTPUT[wear])]

    def part_usage(self, t, machine, wear, action, signal):
        return {"crews": action == "repair"}

    def limits(self, t, signal):
        return {"crews": self.crews}


if __name__ == "__main__":
    fitted = fit(Machines(), seed=1)
    print(fitted)
    print(fitted.certify())
