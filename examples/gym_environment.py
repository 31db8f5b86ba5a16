"""A Gymnasium environment that has only `reset` and `step`. It needs `pip install gymnasium`."""

from copy import deepcopy
from dataclasses import dataclass, field

import gymnasium
import numpy as np

from relaxations import Problem, fit


@dataclass(frozen=True)
class Seen:
    """States are equal if their observations are. Each holds a copy of the environment."""

    observation: tuple
    env: gymnasium.Env = field(compare=False, repr=False)


class GymProblem(Problem):
    """The outcome is the seed of the environment's next step."""

    def __init__(self, env, horizon):
        self.env, self.horizon = env, horizon

    def copied(self, env):
        fixed = env.action_space, env.observation_space, env.np_random  # They are slow to copy.
        return deepcopy(env, {id(part): part for part in fixed})

    def seen(self, env, observation):
        return Seen(tuple(np.ravel(observation).tolist()), env)

    def initial_state(self, rng):
        env = self.copied(self.env)
        return self.seen(env, env.reset(seed=self.sample(0, rng))[0])

    def actions(self, t, state):
        space = self.env.action_space
        return [] if state is None else range(space.start, space.start + space.n)

    def sample(self, t, rng):
        return int(rng.integers(2**31))

    def step(self, t, state, action, seed):
        env = self.copied(state.env)
        env.np_random = np.random.default_rng(seed)
        observation, reward, terminated, truncated, _ = env.step(action)
        return None if terminated or truncated else self.seen(env, observation), float(reward)


class Press(gymnasium.Env):
    """A press earns less as it wears, and may break for good. Action 1 overhauls it."""

    observation_space, action_space = gymnasium.spaces.Discrete(4), gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.wear = 0
        return self.wear, {}

    def step(self, action):
        reward = -2.0 if action else 5.0 - self.wear
        self.wear = 0 if action else self.wear + int(self.np_random.random() < 0.6)
        return self.wear, reward, self.wear == 3, False, {}


def play(problem, policy, env, seed):
    """The policy's total reward in the environment itself."""
    (observation, _), total = env.reset(seed=seed), 0.0
    for t in range(problem.horizon):
        action = policy(t, problem.seen(problem.copied(env), observation))
        observation, reward, terminated, truncated, _ = env.step(action)
        total += reward
        if terminated or truncated:
            break
    return total


if __name__ == "__main__":
    press = GymProblem(Press(), horizon=8)
    fitted = fit(press, seed=1, seconds=10)
    print(fitted.certify(50))
    print(play(press, fitted.policy, Press(), seed=0))
