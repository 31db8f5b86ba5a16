"""Choosing the weights of penalties on pilot scenarios."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from relaxations.estimators.bounds import play, start_charge
from relaxations.estimators.run import Trial
from relaxations.oracles.contract import BoundOracle
from relaxations.oracles.flow import default_oracle
from relaxations.penalties.episodes import Player
from relaxations.penalties.penalty import Charge, Penalty, ValuePenalty, as_penalty
from relaxations.penalties.policies import GreedyPolicy, RandomPolicy
from relaxations.penalties.preparation import prepared
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.problem import Policy, Problem, sign, validate
from relaxations.runtime.budget import UNLIMITED, Budget, OutOfTimeError
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, ModelError, SolverError, whole_number
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, choose_seed, derive
from relaxations.runtime.results import Result, Row, hidden

_MAX_PASSES = 40
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Tuning(Result):
    """The tuned `penalty`, which is the sum of `weights` times the given ones."""

    weights: tuple[float, ...]
    paths: int
    seed: int
    penalty: Penalty = hidden()

    def to_rows(self) -> list[Row]:
        return [{"penalty": n, "weight": weight} for n, weight in enumerate(self.weights)]

    def _headline(self) -> str:
        return f"Weights tuned on {self.paths:,} pilot scenarios (seed {self.seed})."


def tune_penalty(
    problem: Problem,
    penalties: Penalty | Charge | Sequence[Penalty | Charge],
    paths: int = 100,
    seed: int | None = None,
    *,
    oracle: Callable[[Problem, Penalty], BoundOracle] = default_oracle,
    guard: bool = True,
) -> Tuning:
    """The scale of one penalty, or the weights of several, that make the pilot bound tightest.

    This is pathwise optimisation (Desai, Farias and Moallemi, 2012). The bound is convex in the
    weights, and is minimised by cutting planes. No penalty and each one alone are tried too, so on
    the pilot scenarios the result is no looser than those. Pilot scenarios are never reported.
    """
    validate(problem)
    given = penalties if isinstance(penalties, Sequence) else [penalties]
    if not given:
        raise InputError("tune_penalty needs at least one penalty.")
    paths, seed = whole_number("paths", paths, 2), choose_seed(seed)
    parts = [as_penalty(p, problem) for p in given]
    with prepared(problem, Reliance.HINDSIGHT, guard, parts):
        pilot = Pilot(problem, parts, paths, seed, oracle)
        weights = pilot.minimise()
    return Tuning(tuple(weights.tolist()), paths, seed, pilot.combine(weights))


class Pilot:
    """Each pilot scenario's signed bound as a function of the weights, and cuts beneath it."""

    def __init__(
        self,
        problem: Problem,
        parts: list[Penalty],
        paths: int,
        seed: int,
        oracle: Callable[[Problem, Penalty], BoundOracle],
        budget: Budget = UNLIMITED,
    ) -> None:
        """With a `budget` the parts are given its deadline, and so serve no other run."""
        self._problem, self._parts, self._oracle, self._budget = problem, parts, oracle, budget
        pilot_seed = derive(seed, Stream.PILOT)
        self._trials = [Trial(problem, pilot_seed, n, 0, None) for n in budget.watch(range(paths))]
        self._cuts: list[tuple[Floats, Floats]] = []
        self._scored: dict[bytes, Floats] = {}
        # A penalty's mean under a real policy is zero, and its pilot mean is not. Left in, that
        # noise would tilt the weights, or even draw them out to infinity. So it is measured along
        # one policy and taken out.
        guides = [p for one in parts for _, p in one.terms if isinstance(p, ValuePenalty)]
        policy: Policy = RandomPolicy(problem)
        if guides:
            policy = greedy = GreedyPolicy(problem, guides[0].values, samples=32)
            guides[0].one_step.lookahead.budget = greedy._one_step.lookahead.budget = budget
        players = [Player(problem, policy, part) for part in parts]
        episodes = [[play(one, trial) for one in players] for trial in budget.watch(self._trials)]
        self._noise = np.array([[one.charges for one in row] for row in episodes])
        #: That policy's signed rewards, which no score is below.
        self.earned = sign(problem.sense) * np.array([row[0].rewards for row in episodes])

    def combine(self, weights: Floats) -> Penalty:
        return sum((w * part for w, part in zip(weights, self._parts, strict=True)), Penalty())

    def scores(self, weights: Floats) -> Floats:
        """Each scenario's bound, signed so that lower is tighter. Its cut is remembered."""
        if weights.tobytes() in self._scored:
            return self._scored[weights.tobytes()]
        oracle = self._oracle(self._problem, self.combine(weights))
        bounds, charges = np.empty(len(self._trials)), np.empty_like(self._noise)
        for n, trial in enumerate(self._budget.watch(self._trials)):
            solution = oracle.solve(0, trial.state, trial.scenario)
            bounds[n] = solution.value - start_charge(oracle.penalty, trial)
            charges[n] = [self._charge(part, trial, solution.actions) for part in self._parts]
        direction = sign(self._problem.sense)
        scores: Floats = direction * (bounds + self._noise @ weights)
        slopes = direction * (self._noise - charges)
        self._cuts.append((scores - slopes @ weights, slopes))
        self._scored[weights.tobytes()] = scores
        return scores

    def _charge(self, part: Penalty, trial: Trial, actions: Sequence[object]) -> float:
        def follow(t: int, state: object, rng: object) -> object:
            if t >= len(actions):
                raise ModelError(
                    f"Tuning needs the actions of each inner solution, and {trial.scenario} has "
                    "none. Use an oracle that solves the MILP, not its relaxation."
                )
            return actions[t]

        return play(Player(self._problem, follow, part, part), trial).charges

    def minimise(self, least: float = -np.inf, most: float = np.inf) -> Floats:
        """Kelley's method with a cut for each scenario, in a box that follows the best point."""
        size = len(self._parts)
        starts = [np.zeros(size), *np.eye(size)]
        tried = [self.scores(weights) for weights in starts]
        best = starts[int(np.argmin([scores.mean() for scores in tried]))]
        with track("Tuning", None) as advance, suppress(OutOfTimeError):
            value = self.scores(best).mean()
            unit = float(tried[0].std() + abs(tried[0].mean() - value)) or 1.0
            # A step of one moves the bound by about its own spread, whatever a penalty's units.
            steepness = np.sqrt(np.mean(self._cuts[0][1] ** 2, axis=0))
            radius = np.divide(unit, steepness, out=np.ones(size), where=steepness > 0)
            for _ in range(_MAX_PASSES):
                weights, promised = self._lowest_cut(best, radius, unit, (least, most))
                if value - promised <= _TOLERANCE * unit:
                    break
                found = self.scores(weights).mean()
                radius *= 2.0 if value - found > 0.7 * (value - promised) else 0.8
                if found < value:
                    value, best = found, weights
                advance(1)
        return best

    def _lowest_cut(
        self, centre: Floats, radius: Floats, unit: float, limits: tuple[float, float]
    ) -> tuple[Floats, float]:
        from scipy.optimize import linprog
        from scipy.sparse import eye_array, hstack, vstack

        paths, size = self._noise.shape
        levels = np.concatenate([level + slope @ centre for level, slope in self._cuts])
        slopes = np.concatenate([slope for _, slope in self._cuts]) * radius
        each = vstack([eye_array(paths)] * len(self._cuts))
        box = [np.clip((limit - centre) / radius, -1, 1) for limit in limits]
        result = linprog(
            np.concatenate([np.zeros(size), np.ones(paths)]),
            A_ub=hstack([slopes / unit, -each]),
            b_ub=-levels / unit,
            bounds=[*zip(*box, strict=True)] + [(None, None)] * paths,
        )
        if not result.success:
            raise SolverError(f"Tuning failed: {result.message}")
        return centre + radius * result.x[:size], unit * result.fun / paths
