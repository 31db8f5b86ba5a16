"""Gymnasium's slippery FrozenLake, from its own table. It needs `pip install gymnasium`."""

import gymnasium

from relaxations import TransitionProblem, fit

OVER = None


class FrozenLake(TransitionProblem):
    """The value is the chance of reaching the goal within Gymnasium's limit on steps."""

    stationary = True

    def __init__(self, name="FrozenLake-v1"):
        lake = gymnasium.make(name)
        self.table, self.horizon = lake.unwrapped.P, lake.spec.max_episode_steps

    def initial_state(self, rng):
        return 0

    def actions(self, t, cell):
        return [] if cell is OVER else list(self.table[cell])

    def transitions(self, t, cell, move):
        return [
            (chance, OVER if ends else following, reward)
            for chance, following, reward, ends in self.table[cell][move]
        ]


if __name__ == "__main__":
    fitted = fit(FrozenLake(), seed=1)
    print(fitted)
    print(fitted.certify(50))
