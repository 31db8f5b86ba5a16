"""The shop of section 3.2 of Puterman's Markov Decision Processes. It earns 67/16 at best."""

from relaxations import Problem, fit


class Shop(Problem):
    horizon = 3

    def initial_state(self, rng):
        return 0

    def actions(self, t, stock):
        return range(4 - stock)

    def sample(self, t, rng):
        return int(rng.binomial(2, 0.5))

    def outcomes(self, t):
        return {0: 0.25, 1: 0.5, 2: 0.25}

    def step(self, t, stock, order, demand):
        sold = min(demand, held := stock + order)
        return held - sold, 8 * sold - (4 + 2 * order if order else 0) - held


if __name__ == "__main__":
    print(fit(Shop(), seed=1).certify())
