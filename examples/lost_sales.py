"""Orders arrive some periods late, and demand that is not met is lost (Zipkin, 2008).

Its outcomes are listed and its states are few enough, so the fit is exact. Over 40 periods the
least cost is 205.327 with a lead of 2, and 247.223 with a lead of 4.
"""

from scipy import stats

from relaxations import Problem, fit

MEAN, MOST_DEMAND, MOST_ORDERED, LOSS = 5, 18, 7, 4
CHANCES = dict(enumerate(stats.poisson.pmf(range(MOST_DEMAND), MEAN).tolist()))
CHANCES[MOST_DEMAND] = 1 - sum(CHANCES.values())


class LostSales(Problem):
    """The state is the stock, and then each order that is on its way."""

    horizon, sense, stationary = 40, "min", True

    def __init__(self, lead=2):
        self.lead = lead
        self.ceiling = int(stats.poisson.ppf(LOSS / (LOSS + 1), MEAN * (lead + 1)))

    def initial_state(self, rng):
        return (0,) * self.lead

    def actions(self, t, pipeline):
        return range(1 + min(MOST_ORDERED, self.ceiling - sum(pipeline)))

    def sample(self, t, rng):
        return min(rng.poisson(MEAN), MOST_DEMAND)

    def outcomes(self, t):
        return CHANCES

    def step(self, t, pipeline, order, demand):
        stock, arriving, *later = *pipeline, order
        surplus = stock - demand
        return (max(surplus, 0) + arriving, *later), max(surplus, -LOSS * surplus)


if __name__ == "__main__":
    fitted = fit(LostSales(4), seed=1)
    print(fitted)
    print(fitted.certify())
