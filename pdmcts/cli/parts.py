"""Penalties, policies and oracles by the names that flags give them."""

from functools import cached_property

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
    load_values,
)
from relaxations.inner import (
    FittedValues,
    Policy,
    RandomPolicy,
    Reliance,
    Request,
    Values,
    as_penalty,
    default_oracle,
    default_policy,
    guarded,
    limited,
    requested_values,
    scaled_penalty,
)


class Parts:
    """Values are fitted once, and only if something needs them."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        fitting: Fitting,
        solving: Solving,
        *,
        bounds: bool = True,
    ) -> None:
        self._is_bounding = bounds
        self._problem, self._seed, self._fitting, self._solving = problem, seed, fitting, solving
        self._solver = solving.solver()
        if solving.oracle == "sweep" and (solving.whole or self._solver != SolverOptions()):
            raise InputError("The solver's flags apply to HiGHS, not to --oracle sweep.")
        needs_network = solving.oracle == "sweep" or solving.whole
        if needs_network and not isinstance(default_oracle(problem, Penalty()), FlowOracle):
            raise InputError("This model has no network to sweep or reduce. Use --oracle highs.")

    def save_values(self, output: Output) -> None:
        """Save the values if that is asked for, before the run that uses them."""
        if self._fitting.save_values:
            if not isinstance(self._values, FittedValues):
                raise InputError("This model's values cannot be saved.")
            output.write(self._fitting.save_values, self._values.save)

    @cached_property
    def _values(self) -> Values:
        flags = self._fitting
        if flags.values:
            return load_values(self._problem, flags.values)
        request = Request(rounds=flags.rounds, paths=flags.fit_paths, for_bounds=self._is_bounding)
        try:
            with limited(flags.fit_seconds), guarded(self._problem, Reliance.FIT):
                return requested_values(self._problem, request, self._seed)
        except Interrupted as interrupt:
            raise Interrupted(self._kept(interrupt.partial)) from None

    def _kept(self, values: FittedValues) -> Output:
        """What is left of a fit that was interrupted."""
        path, output = self._fitting.save_values, Output(data={"partial": True})
        output.write(path, values.save)
        where = f"are in {path}" if path and output.ok else "were not saved (see --save-values)"
        output.paragraphs += [*values.notes(), f"PARTIAL: interrupted. The values so far {where}."]
        return output

    def penalty(self, name: str) -> Penalty:
        if name == "zero":
            return Penalty()
        if name == "value":
            return scaled_penalty(self._problem, self._values, self._seed, self._fitting.samples)[1]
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
        name = self._fitting.policy or default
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
