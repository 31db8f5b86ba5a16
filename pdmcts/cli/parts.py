"""Penalties, policies and oracles by the names that flags give them."""

import logging
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from pdmcts.cli.loading import call, load_object
from pdmcts.cli.options import Fitting, Solving
from pdmcts.cli.output import Output
from relaxations import (
    BoundOracle,
    FlowOracle,
    InputError,
    Interrupted,
    Penalty,
    Problem,
    RollingHorizonPolicy,
    SolverOptions,
    SweepOracle,
    TooLargeError,
    load_values,
)
from relaxations.inner import (
    UNLIMITED,
    Controls,
    FittedValues,
    Policy,
    RandomPolicy,
    Reading,
    Reliance,
    Request,
    Steering,
    Survey,
    Values,
    Workers,
    afresh,
    as_penalty,
    best_scale,
    default_oracle,
    default_policy,
    fit_budget,
    load_fit,
    plot_history,
    save_fit,
    scaled_penalty,
    survey_of,
)

log = logging.getLogger(__name__)


class Parts:
    """Values are fitted once, and only if something needs them."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        fitting: Fitting,
        solving: Solving,
        spread: Mapping[str, Any],
        checkpoint: Path | None = None,
        *,
        bounds: bool = True,
        needs_bound: bool = False,
    ) -> None:
        # A fit whose values are kept is worth finishing even if it can give no bound.
        self._needs_bound = needs_bound and not any(fitting.outputs().values())
        self._survey: Survey | None = None
        self._is_bounding, self._checkpoint = bounds, checkpoint
        self._workers = Workers(spread.get("workers"), spread.get("executor"))
        self._problem, self._seed, self._fitting, self._solving = problem, seed, fitting, solving
        self._solver = solving.solver()
        self._history: list[Reading] = []
        self._reached: bool | None = None
        if solving.oracle == "sweep" and (solving.whole or self._solver != SolverOptions()):
            raise InputError("The solver's flags apply to HiGHS, not to --oracle sweep.")
        needs_network = solving.oracle == "sweep" or solving.whole
        if needs_network and not isinstance(default_oracle(problem, Penalty()), FlowOracle):
            raise InputError("This model has no network to sweep or reduce. Use --oracle highs.")

    def write_fit(self, output: Output) -> None:
        """Save the values and draw their fit, if asked to, before the run that uses them."""
        flags = self._fitting
        if flags.fit_gap is not None or flags.fit_checkpoint or flags.fit_plot:
            _ = self._fit  # These flags ask for a fit, even if nothing else does.
        if self._reached is not None:
            output.data["fit_gap_reached"] = self._reached
        output.write(flags.fit_plot, partial(plot_history, self._history, flags.fit_gap))
        if self._fitting.save_values:
            if not isinstance(self._values, FittedValues):
                raise InputError("This model's values cannot be saved.")
            output.write(self._fitting.save_values, self._values.save)

    @property
    def _values(self) -> Values:
        return self._fit[0]

    @cached_property
    def _scale(self) -> float:
        values, scale = self._fit
        if scale is None:
            return best_scale(self._problem, values, self._seed, self._fitting.samples, UNLIMITED)[
                0
            ]
        return scale

    @cached_property
    def _fit(self) -> tuple[Values, float | None]:
        """The values, and their penalty's scale if a clock has decided it.

        Such a fit does not repeat. So it is kept beside a checkpoint, which goes on from there.
        """
        flags, problem, checkpoint = self._fitting, self._problem, self._checkpoint
        kept = checkpoint and checkpoint.with_name(f"{checkpoint.name}.fit.json")
        goes_on = flags.fit_seconds is not None and checkpoint and checkpoint.is_file()
        if goes_on and kept and kept.is_file():
            return load_fit(problem, kept)
        # With no fit beside it, a checkpoint was made with values that were taken as they are.
        saved = flags.values or (flags.save_values if goes_on else None)
        if goes_on and saved and saved.is_file() and not flags.fit_checkpoint:
            return load_values(problem, saved), None
        start = load_values(problem, flags.values) if flags.values else None
        asked = flags.fit_seconds, flags.fit_gap, flags.fit_checkpoint, flags.fit_plot
        if start is not None and all(flag is None for flag in asked):
            return start, None
        values, scale = self._steered(start)
        if (
            kept
            and flags.fit_seconds
            and scale is not None
            and isinstance(values, FittedValues)
            and not goes_on
        ):
            save_fit(values, scale, kept)
            return load_fit(problem, kept)
        return values, scale

    def _steered(self, start: Values | None) -> tuple[Values, float | None]:
        flags, budget = self._fitting, fit_budget(self._fitting.fit_seconds)
        request = Request(
            seed=self._seed,
            rounds=flags.rounds,
            paths=flags.fit_paths,
            for_bounds=self._is_bounding,
            needs_bound=self._needs_bound,
            budget=budget,
            workers=self._workers,
            start=start,
            gap=flags.fit_gap,
        )
        controls = Controls(
            seconds=flags.fit_seconds,
            checkpoint=flags.fit_checkpoint,
            samples=flags.samples,
            solver=self._solver,
            is_plotted=flags.fit_plot is not None,
        )
        steering = Steering(self._problem, request, controls)
        try:
            with afresh(self._problem, Reliance.FIT, True, budget):
                ending = steering.run(scales=budget.is_limited and self._is_bounding)
                if self._is_bounding and steering.values is not None:
                    self._survey = steering.survey(steering.values)
        except KeyboardInterrupt:
            if not isinstance(steering.values, FittedValues):
                raise
            raise Interrupted(self._kept(steering.values)) from None
        assert steering.values is not None
        for note in (*getattr(steering.values, "shortfalls", ()), *ending.notes):
            log.info("%s", note)
        self._history, self._reached = steering.history, ending.reached
        return steering.values, ending.scale

    def _kept(self, values: FittedValues) -> Output:
        """What is left of a fit that was interrupted."""
        path, output = self._fitting.save_values, Output(data={"partial": True})
        output.write(path, values.save)
        where = f"are in {path}" if path and output.ok else "were not saved (see --save-values)"
        output.paragraphs += [*values.notes(), f"PARTIAL: interrupted. The values so far {where}."]
        return output

    def no_bound(self, penalty: str) -> str:
        """Why the fitted values can give no bound, if theirs is the penalty that is named."""
        if penalty != "value":
            return ""
        values = self._values
        self._survey = self._survey or survey_of(self._problem, values, self._seed, UNLIMITED)
        return self._survey.no_bound

    def penalty(self, name: str) -> Penalty:
        if why := self.no_bound(name):
            raise TooLargeError(f"There is no certificate. {why}")
        if name == "zero":
            return Penalty()
        if name == "value":
            return scaled_penalty(self._problem, self._values, self._fitting.samples, self._scale)
        if ":" not in name:
            raise InputError(f"--penalty is zero, value or module:factory, not {name!r}.")
        found = load_object(name)
        made = found if isinstance(found, Penalty) else call(name, found, self._problem)
        if made is None:
            raise InputError(f"{name} returned None. Return a Penalty or a step function.")
        return as_penalty(made, self._problem)

    def oracle(self, penalty: Penalty) -> BoundOracle:
        if self._solving.oracle == "sweep":
            return SweepOracle(self._problem, penalty)
        if self._solving.whole:
            return FlowOracle(self._problem, penalty, reduce=False, solver=self._solver)
        return default_oracle(self._problem, penalty, self._solver)

    def policy(self, default: str = "greedy") -> Policy:
        return self.named_policy(self._fitting.policy or default)

    def named_policy(self, name: str) -> Policy:
        if name == "greedy":
            return default_policy(self._problem, self._values)
        if name == "rolling":
            return RollingHorizonPolicy(self.oracle(Penalty()))
        if name == "random":
            return RandomPolicy(self._problem)
        if ":" not in name:
            raise InputError(
                f"--policy is greedy, rolling, random or module:factory, not {name!r}."
            )
        policy: Policy = call(name, load_object(name), self._problem)
        return policy
