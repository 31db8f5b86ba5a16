"""A bound with no search: how much does a driver lose by always taking the longest trip?"""

from models.rideshare import Accept, RideShare
from relaxations import certify, fit

problem = RideShare(instance="D10")  # The built-in made-up city.


def longest_trip(t, state, rng):
    actions, cells = problem.actions(t, state), problem.city.locations
    trips = [action for action in actions if isinstance(action, Accept)]
    return max(
        trips, key=lambda trip: abs(cells[trip[0]] - cells[trip[1]]).sum(), default=actions[0]
    )


fitted = fit(problem, seed=1)
print("The longest trip.", certify(fitted.oracle, longest_trip, paths=200, seed=2), sep="\n")
print("\nGreedy on fitted values.", fitted.certify(paths=200), sep="\n")
