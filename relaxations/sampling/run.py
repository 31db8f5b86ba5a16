"""One run over scenarios 0, 1, 2, ... of a seed."""

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, TypedDict, TypeVar

import numpy as np

from relaxations.compiled import Floats
from relaxations.errors import InputError, Interrupted, whole_number
from relaxations.estimate import Estimate
from relaxations.files import PathLike
from relaxations.identity import canonical, identify
from relaxations.problem import Problem, State, require_hashable, validate
from relaxations.progress import track
from relaxations.randomness import Stream, choose_seed, generator
from relaxations.sampling.checkpoint import Checkpoint, stored_seed
from relaxations.sampling.stopping import Narrowing, Until, as_until, check_confidence
from relaxations.sampling.workers import in_order
from relaxations.scenario import Scenario

R = TypeVar("R")


class RunOptions(TypedDict, total=False):
    """The keywords that every estimator takes.

    `t` and `state` start elsewhere than at the initial state. `workers` is a number of processes,
    and `executor` any `concurrent.futures` executor or a Dask client; neither changes a sample.
    `checkpoint` names a file from which a stopped run carries on.
    """

    t: int
    state: State
    confidence: float
    workers: int | None
    executor: Any
    checkpoint: PathLike | None


class Trial:
    """One scenario, the point at which it is entered, and the policy's own random stream."""

    def __init__(self, problem: Problem, seed: int, index: int, t: int, state: State) -> None:
        self.scenario = Scenario.draw(problem, seed, index)
        self.from_start = state is None and t == 0
        self.t, self.state = t, self.scenario.start if self.from_start else state

    def policy_rng(self) -> np.random.Generator:
        return generator(self.scenario.seed, Stream.POLICY, self.scenario.index)


class Run:
    """Measures each scenario as a row of numbers, whose last counts the solves stopped early."""

    def __init__(
        self, problem: Problem, paths: int | Until, seed: int | None, options: RunOptions
    ) -> None:
        validate(problem)
        if unknown := set(options) - RunOptions.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        self._problem, self._until, self._options = problem, as_until(paths), options
        self.confidence = check_confidence(options.get("confidence", 0.95))
        self.seed = choose_seed(stored_seed(options.get("checkpoint")) if seed is None else seed)
        self.t = whole_number("The time t", options.get("t", 0), 0, problem.horizon)
        self.state = options.get("state")
        require_hashable(self.state, "The state is")
        if self.t and "state" not in options:
            raise InputError(f"To start at t={self.t}, give the state too.")
        self._stopped_early, self._partial = 0, False

    def estimate(self, samples: Floats, *, solved: bool = True) -> Estimate:
        return replace(
            Estimate.of(samples, self.confidence),
            seed=self.seed,
            stopped_early=self._stopped_early if solved else 0,
            partial=self._partial,
        )

    def __call__(
        self,
        measure: Callable[[Trial], Sequence[float]],
        summarise: Callable[[Floats], tuple[R, Estimate]],
        settings: Mapping[str, Any],
    ) -> R:
        """`summarise` gives the result, and the estimate whose width may end the run."""
        problem, seed, t, state = self._problem, self.seed, self.t, self.state

        def job(index: int) -> Sequence[float]:
            return [float(number) for number in measure(Trial(problem, seed, index, t, state))]

        checkpoint = self._checkpoint(settings)
        rows = checkpoint.resume(job) if checkpoint else []
        growth = self._extend(rows, job, lambda paths: summarise(np.array(rows[:paths]))[1])
        try:
            with track(settings["run"].capitalize(), self._expected()) as advance, closing(growth):
                advance(len(rows))
                for _ in growth:
                    advance(1)
                    if checkpoint:
                        checkpoint.save_if_due(rows)
        except KeyboardInterrupt:
            if not rows:
                raise KeyboardInterrupt from None
            self._partial = True
        finally:
            if checkpoint:
                checkpoint.save(rows)
        table = np.array(rows)
        self._stopped_early = int(table[:, -1].sum())
        result, _ = summarise(table)
        if self._partial:
            raise Interrupted(result)
        return result

    def _extend(
        self,
        rows: list[Sequence[float]],
        job: Callable[[int], Sequence[float]],
        estimate: Callable[[int], Estimate],
    ) -> Generator[None, None, None]:
        """Add rows in the order of their scenarios: the quick ones alone would be biased."""
        until, began = self._until, time.monotonic()
        narrowing = Narrowing(until.width) if until.width else None

        def is_narrow(paths: int) -> bool:
            return narrowing is not None and narrowing.is_done(paths, lambda: estimate(paths))

        if any(map(is_narrow, range(1, len(rows) + 1))):
            return
        indices, options = range(len(rows), until.paths), self._options
        with closing(
            in_order(job, indices, options.get("workers"), options.get("executor"))
        ) as new:
            for row in new:
                rows.append(row)
                yield
                late = until.seconds is not None and time.monotonic() - began >= until.seconds
                if is_narrow(len(rows)) or (late and len(rows) > 1):
                    return

    def _expected(self) -> int | None:
        return None if self._until.width or self._until.seconds else self._until.paths

    def _checkpoint(self, settings: Mapping[str, Any]) -> Checkpoint | None:
        path = self._options.get("checkpoint")
        if path is None:
            return None
        shared = {
            "seed": self.seed,
            "problem": identify(self._problem)["digest"],
            "time": self.t,
            "state": canonical(self.state),
            "number of paths": self._until.paths,
            "width": self._until.width,
        }
        return Checkpoint(path, {**settings, **shared})
