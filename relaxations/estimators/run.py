"""One run over scenarios 0, 1, 2, ... of a seed."""

import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, TypeVar

import numpy as np

from relaxations.estimators.checkpoint import Checkpoint, stored_seed
from relaxations.estimators.control import regressed
from relaxations.estimators.long_run import LongRun
from relaxations.estimators.stopping import Narrowing, Until, as_until, check_confidence
from relaxations.penalties.preparation import fit_on, prepared
from relaxations.problems.guards.findings import Reliance
from relaxations.problems.guards.guard import draws_repeat
from relaxations.problems.horizon import check_time, discount_of, is_average, is_endless
from relaxations.problems.identity import identify
from relaxations.problems.problem import Problem, State, require_hashable, validate
from relaxations.problems.risk import require_mean
from relaxations.problems.scenario import Scenario, draw_future, entered, length_of, mean_length
from relaxations.runtime.budget import UNLIMITED, Budget
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, Interrupted
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.files import PathLike
from relaxations.runtime.naming import canonical
from relaxations.runtime.progress import track
from relaxations.runtime.randomness import Stream, choose_seed, derive, draws_nothing, generator
from relaxations.runtime.snapshots import scope
from relaxations.runtime.workers import in_order

R = TypeVar("R")

_SHARE_TO_FIT_ON = 0.4  # Of the seconds. Poor values would waste the paths that the rest buys.
_PILOTS_SHARE = 0.25  # Of the seconds. A pilot only steers, so most go to the paths that count.


class RunOptions(TypedDict, total=False):
    """The keywords that every estimator takes.

    `t` and `state` start elsewhere than at the initial state. `workers` is a number of processes,
    and `executor` any `concurrent.futures` executor or a Dask client; neither changes a sample.
    `checkpoint` names a file from which a stopped run carries on. `guard=False` skips the
    examination of the problem, and the checks of a certificate.
    """

    t: int
    state: State
    confidence: float
    workers: int | None
    executor: Any
    checkpoint: PathLike | None
    guard: bool


class Trial:
    """One scenario, the point at which it is entered, and the policy's own random stream."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        index: int,
        t: int,
        state: State,
        long_run: LongRun | None = None,
    ) -> None:
        self.scenario, self.long_run = (
            entered(problem, t, Scenario.draw(problem, seed, index)),
            long_run,
        )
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
        self.problem, self._until, self._options = problem, as_until(paths), options
        self.confidence = check_confidence(options.get("confidence", 0.95))
        self.seed = choose_seed(stored_seed(options.get("checkpoint")) if seed is None else seed)
        self.t = check_time(problem, options.get("t", 0))
        self.state = options.get("state")
        require_hashable(self.state, "The state is")
        if self.t and "state" not in options:
            raise InputError(f"To start at t={self.t}, give the state too.")
        if self.state is not None:
            require_mean(problem, "A run from a given state")
        self._stopped_early, self._partial = 0, False
        #: Whether the guards are on, once the run is prepared.
        self.is_guarded = False
        #: Whether its rows are the stored ones of another release's fit.
        self.is_foreign = False
        #: The judge of a long-run average, once the run is prepared.
        self.long_run: LongRun | None = None
        self._lengths: list[int] = []

    @contextmanager
    def prepared(self, reliance: Reliance, *parts: object) -> Iterator[None]:
        """Guard the run, which uses these oracles and policies. They fit on from a far state."""
        with prepared(
            self.problem, reliance, self._options.get("guard", True), parts
        ) as is_outermost:
            self.is_guarded = is_outermost and scope().guard
            self._budget = Budget.of(self._until.seconds)
            if is_outermost and self.state is not None:
                fit_on(self.problem, parts, self.t, self.state, self._share(_SHARE_TO_FIT_ON))
            if is_average(self.problem):
                root = None if self.state is None else (self.t, self.state)
                self.long_run = LongRun(self.problem, root, parts)
            yield

    def _share(self, share: float) -> Budget:
        """Time for work that comes first. A run with a checkpoint must be able to repeat it."""
        return self._budget.share(share) if self._options.get("checkpoint") is None else UNLIMITED

    def pilot(self, measure: Callable[[Trial], float], paths: int) -> list[float]:
        """Measures of scenarios that the run does not report, and no more of them than it does."""
        problem, seed, found = self.problem, derive(self.seed, Stream.PILOT), []
        options = self._options if draws_repeat(problem) else {}
        budget, indices = self._share(_PILOTS_SHARE), range(min(paths, self._until.paths))

        def job(index: int) -> float:
            return measure(Trial(problem, seed, index, 0, None))

        with closing(
            in_order(job, indices, options.get("workers"), options.get("executor"))
        ) as new:
            for number in new:
                found.append(number)
                if not budget.left:
                    break
        return found

    @property
    def may_go_on(self) -> bool:
        """Whether more may be measured afterwards: there is no clock, and the rows are our own."""
        return self._until.seconds is None and not self.is_foreign

    def is_certain(self) -> bool:
        """Whether the problem is known to have one scenario only."""
        is_known = self.is_guarded and draws_repeat(self.problem) and not is_endless(self.problem)
        return is_known and draws_nothing(partial(draw_future, self.problem))

    def trial(self, index: int) -> Trial:
        return Trial(self.problem, self.seed, index, self.t, self.state, self.long_run)

    def steadied(self, samples: Floats) -> Floats:
        """Samples less what an endless scenario's length explains of them."""
        problem = self.problem
        if not is_endless(problem) or discount_of(problem) == 1:
            return samples
        new = range(len(self._lengths), len(samples))
        self._lengths += [length_of(problem, self.seed, index) for index in new]
        return regressed(samples, np.array(self._lengths[: len(samples)]) - mean_length(problem))

    def estimate(
        self,
        samples: Floats,
        *,
        solved: bool = True,
        reach: float = 0.0,
        exact: bool = False,
        is_gap: bool = False,
    ) -> Estimate:
        """Equal samples are `exact` if that is known, and else may hide others `reach` away."""
        estimate = Estimate.of(self.steadied(samples), self.confidence)
        if exact and np.ptp(samples) <= 1e-9 * max(abs(estimate.mean), reach):
            estimate = estimate.as_exact()
        else:
            estimate = estimate.allowing_for_rare_paths(reach, is_gap=is_gap)
        return replace(
            estimate.at_most(0.0 if is_gap else None, -1.0),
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
        job: Callable[[int], Sequence[float]] = self._job(
            lambda trial: list(map(float, measure(trial)))
        )
        checkpoint = self._checkpoint(settings)
        rows = checkpoint.resume(job, lambda table: summarise(table)[1]) if checkpoint else []
        finished = bool(checkpoint and checkpoint.is_final)
        self.is_foreign = bool(checkpoint and checkpoint.is_foreign)
        growth = self._extend(rows, job, lambda paths: summarise(np.array(rows[:paths]))[1])
        try:
            with track(settings["run"].capitalize(), self._expected()) as advance, closing(growth):
                advance(len(rows))
                for _ in () if finished else growth:
                    advance(1)
                    if checkpoint:
                        checkpoint.save_if_due(rows)
            finished = True
        except KeyboardInterrupt:
            if not rows:
                raise KeyboardInterrupt from None
            self._partial = True
        finally:
            if checkpoint:
                checkpoint.save(rows, finished=finished)
        table = np.array(rows)
        self._stopped_early = int(table[:, -1].sum())
        result, _ = summarise(table)
        if self._partial:
            raise Interrupted(result)
        return result

    def each(self, measure: Callable[[Trial], R], indices: range) -> Generator[R, None, None]:
        """Any measure of some scenarios, in their order, with no checkpoint or stopping rule."""
        return self._spread(self._job(measure), indices)

    def _job(self, measure: Callable[[Trial], R]) -> Callable[[int], R]:
        """It may go to a worker, so it holds nothing else of the run."""
        problem, seed, entry = self.problem, self.seed, (self.t, self.state, self.long_run)
        return lambda index: measure(Trial(problem, seed, index, *entry))

    def _spread(self, job: Callable[[int], R], indices: range) -> Generator[R, None, None]:
        options = self._options
        if not draws_repeat(self.problem) and (options.get("workers") or options.get("executor")):
            warnings.warn(
                "Each worker would repeat the draws of the problem's own generator, so all the "
                "work is done in this process. Draw from rng alone.",
                stacklevel=1,
            )
            options = {}
        return in_order(job, indices, options.get("workers"), options.get("executor"))

    def _extend(
        self,
        rows: list[Sequence[float]],
        job: Callable[[int], Sequence[float]],
        estimate: Callable[[int], Estimate],
    ) -> Generator[None, None, None]:
        """Add rows in the order of their scenarios: the quick ones alone would be biased."""
        until = self._until
        narrowing = Narrowing(until.width) if until.width else None

        def is_narrow(paths: int) -> bool:
            return narrowing is not None and narrowing.is_done(paths, lambda: estimate(paths))

        if any(map(is_narrow, range(1, len(rows) + 1))):
            return
        with closing(self._spread(job, range(len(rows), until.paths))) as new:
            for row in new:
                rows.append(row)
                yield
                if is_narrow(len(rows)) or (not self._budget.left and len(rows) > 1):
                    return

    def _expected(self) -> int | None:
        return None if self._until.width or self._until.seconds else self._until.paths

    def _checkpoint(self, settings: Mapping[str, Any]) -> Checkpoint | None:
        path = self._options.get("checkpoint")
        if path is None:
            return None
        shared = {
            "seed": self.seed,
            "problem": identify(self.problem)["digest"],
            "time": self.t,
            "state": canonical(self.state),
            "number of paths": self._until.paths,
            "width": self._until.width,
        }
        return Checkpoint(path, {**settings, **shared}, timed=self._until.seconds is not None)
