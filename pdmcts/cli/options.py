"""Groups of flags that several verbs share, and the library objects that they describe."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from pdmcts.cli.output import ROW_FORMATS
from relaxations import InputError, ModelCommand, Problem, SolverOptions
from relaxations.inner import (
    State,
    Stream,
    check_checkpoint,
    check_picture,
    check_root,
    check_time,
    check_writable,
    choose_seed,
    generator,
    seed_of_fit,
    stored_seed,
    whole_number,
)
from relaxations.inner import Workers as Team

_CONNECT_SECONDS = 10

# Flags that may be repeated.
Names = Annotated[tuple[str, ...], Parameter(allow_repeating=True, show_default=False)]
Files = Annotated[tuple[Path, ...], Parameter(allow_repeating=True, show_default=False)]


@Parameter(name="*", group="Start")
@dataclass(frozen=True, kw_only=True)
class Start:
    """Where and with which seed.

    Parameters
    ----------
    time
        The period to start in.
    seed
        The seed of every random draw. A fresh one is taken, and reported, if it is left out.
    """

    time: int = 0
    seed: int | None = None

    def named_state(self, model: ModelCommand, problem: Problem, seed: int) -> State | None:
        """The state that the flags name, or None for the model's own random start."""
        check_time(problem, self.time, "--time")
        rng = generator(seed, Stream.ROOTS)
        state = model.state(problem, self.time, rng)
        if state is None and self.time:
            state = problem.initial_state(rng)
        if state is not None:
            check_root(problem, self.time, state)
        return state

    def state(self, model: ModelCommand, problem: Problem, seed: int) -> State:
        """The state that the flags name, or else a draw of the initial one."""
        state = self.named_state(model, problem, seed)
        return problem.initial_state(generator(seed, Stream.ROOTS)) if state is None else state


@Parameter(name="*", group="Values and policy")
@dataclass(frozen=True, kw_only=True)
class Fitting:
    """How the values and the default policy are made.

    Parameters
    ----------
    policy
        greedy (on the values), rolling (the paper's), random, or module:factory.
    rounds
        Rounds of the fit. 0 gives mean hindsight values.
    fit_paths
        Scenarios in a round.
    fit_seconds
        Fit for about this long. By default counts set the effort, so a seed repeats it.
    fit_gap
        Fit until pilot scenarios show this gap, as a share of the bound, or nothing more is gained.
    fit_checkpoint
        Keep the fit in this file as it goes, and carry on from it.
    fit_plot
        Draw the fit's bound and gap over time (.png, .svg or .pdf).
    samples
        Nested samples of the value penalty, where its expectation is not exact.
    values
        Load values from this file. With --fit-seconds or --fit-gap the fit goes on from them.
    save_values
        Save the values to this file.
    """

    policy: str | None = None
    rounds: int | None = None
    fit_paths: int | None = None
    fit_seconds: float | None = None
    fit_gap: float | None = None
    fit_checkpoint: Path | None = None
    fit_plot: Path | None = None
    samples: int | None = None
    values: Path | None = None
    save_values: Path | None = None

    def outputs(self) -> dict[str, Path | None]:
        return {name: getattr(self, name) for name in ("save_values", "fit_checkpoint", "fit_plot")}

    def seed(self, given: int | None, checkpoint: Path | None = None) -> int:
        """The given one, or else that of a checkpoint, or else a fresh one."""
        seed = stored_seed(checkpoint) if given is None else given
        return choose_seed(seed_of_fit(self.fit_checkpoint) if seed is None else seed)


@Parameter(name="*", group="Solver")
@dataclass(frozen=True, kw_only=True)
class Solving:
    """How inner problems are solved.

    Parameters
    ----------
    oracle
        Solve with Pyomo and HiGHS, or by a compiled sweep (no side constraints).
    whole
        Hand HiGHS the whole network, without reducing it first.
    relax
        Solve the LP relaxation, or the MILP. By default only a large model is relaxed.
    time_limit
        Seconds for one inner problem. The bound stays valid.
    gap
        The relative gap at which a MILP may stop. The bound stays valid.
    highs
        A HiGHS option, as name=value. May be repeated.
    """

    oracle: Literal["highs", "sweep"] = "highs"
    whole: bool = False
    relax: Annotated[bool | None, Parameter(negative="--milp")] = None
    time_limit: float | None = None
    gap: float = 0.0
    highs: Names = ()

    def solver(self) -> SolverOptions:
        named = {}
        for option in self.highs:
            name, equals, text = option.partition("=")
            if not equals:
                raise InputError(f"--highs takes name=value, not {option!r}.")
            try:
                named[name] = json.loads(text)
            except ValueError:
                named[name] = text
        return SolverOptions(
            relax=self.relax, time_limit=self.time_limit, gap=self.gap, highs=named
        )


@Parameter(name="*", group="Workers")
@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where the work is done.

    Parameters
    ----------
    workers
        The number of processes.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    """

    workers: int | None = None
    scheduler: str | None = None

    @contextmanager
    def connected(self) -> Iterator[dict[str, Any]]:
        """The `workers` and `executor` keywords of the library."""
        if self.workers is not None:
            whole_number("--workers", self.workers, 1)
        if self.scheduler is None:
            with Team(self.workers).warming():
                yield {"workers": self.workers}
            return
        try:
            from distributed import Client
            from distributed.comm import get_address_host_port
        except ImportError:
            raise InputError(
                '--scheduler needs Dask: pip install ".[dask]" in the clone.'
            ) from None
        try:
            get_address_host_port(self.scheduler)  # A client that fails on this cannot close.
            client = Client(self.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (NotImplementedError, OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {self.scheduler}: {error}"
            ) from None
        with client:
            try:
                client.wait_for_workers(1, timeout=3 * _CONNECT_SECONDS)
            except TimeoutError:
                raise InputError(
                    f"The scheduler has no workers. Start one: dask worker {self.scheduler}"
                ) from None
            yield {"workers": self.workers, "executor": client}


def check_outputs(**paths: Path | tuple[Path, ...] | None) -> None:
    """Refuse, before the work begins, the files that could not be written. Keys name the flags."""
    flags: dict[str, str] = {}
    views = [(name, one) for name, some in paths.items() if isinstance(some, tuple) for one in some]
    for name, path in [*paths.items(), *views]:
        if not isinstance(path, Path):
            continue
        if (name, path) in views and path.suffix.lower() not in ROW_FORMATS:
            if path.suffix.lower() not in (".png", ".svg", ".pdf"):
                raise InputError(
                    f"Cannot tell the format of {path}. End it in .csv or .json for rows, or in "
                    ".png, .svg or .pdf for a picture."
                )
            check_picture(path)
        elif name in ("plot", "fit_plot"):
            check_picture(path)
        elif name == "checkpoint":
            check_checkpoint(path)
        elif name != "fit_checkpoint" or seed_of_fit(path) is None:  # A finished one is only read.
            check_writable(path)
        flag = f"--{name.replace('_', '-')}"
        if (other := flags.setdefault(os.path.realpath(path), flag)) != flag:
            raise InputError(f"{other} and {flag} both name {path}. Give each a file of its own.")
