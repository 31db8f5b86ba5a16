"""The verbs that do not search: bound, exact and check."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from pdmcts.cli.options import Files, Fitting, Names, Solving, Start, Workers, check_outputs
from pdmcts.cli.output import Output, situation
from pdmcts.cli.parts import Parts
from pdmcts.figures import plot_certificate
from relaxations import (
    InputError,
    Interrupted,
    ModelCommand,
    Scenario,
    TooLargeError,
    Until,
    bound_actions,
    certify,
    check_problem,
    compare_bounds,
    gap_by_period,
    gap_by_state,
    solve_exact,
    tune_penalty,
)
from relaxations.inner import (
    MAX_STATES,
    CheckReport,
    Method,
    State,
    choose_seed,
    is_average,
    method_of,
    offered,
    plain,
    replacing,
    text_table,
)

_PATHS = 200


@Parameter(name="*", group="Sampling")
@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How many scenarios.

    Parameters
    ----------
    paths
        The number of scenarios: 200, or with --width or --seconds the most that are taken.
    width
        Sample until the gap's interval is this narrow, from end to end.
    seconds
        Sample for this long at most.
    confidence
        The confidence of the intervals.
    checkpoint
        Keep finished scenarios in this file, and carry on from it.
    """

    paths: int | None = None
    width: float | None = None
    seconds: float | None = None
    confidence: float = 0.95
    checkpoint: Path | None = None

    def until(self) -> Until:
        most = _PATHS if self.width is None and self.seconds is None else Until.paths
        return Until(
            width=self.width, seconds=self.seconds, paths=most if self.paths is None else self.paths
        )


@Parameter(name="*", group="Analysis")
@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What to bound, and how closely to look.

    Parameters
    ----------
    penalty
        zero, value or module:factory. Repeat it to set several side by side; the first certifies.
    tune
        Certify with the weighted sum of the penalties that is tightest on pilot scenarios.
    actions
        Bound each action at the state, and say which are ruled out.
    periods
        Show where the gap comes from, period by period.
    states
        Show where the gap comes from, state by state.
    by
        A column to group the states by, and to draw them over. May be repeated.
    write_states
        Write that as rows (.csv, .json) or a picture (.png, .svg, .pdf). May be repeated.
    plot
        Draw bound and policy with their intervals (.png, .svg or .pdf).
    write_model
        Write the first scenario's inner problem (.lp or .mps).
    """

    penalty: Annotated[tuple[str, ...], Parameter(allow_repeating=True)] = ("value",)
    tune: bool = False
    actions: bool = False
    periods: bool = False
    states: bool = False
    by: Names = ()
    write_states: Files = ()
    plot: Path | None = None
    write_model: Path | None = None

    def check(self, solving: Solving) -> None:
        if self.write_model and self.write_model.suffix not in (".lp", ".mps"):
            raise InputError(f"--write-model needs a .lp or .mps file, not {self.write_model}.")
        if self.write_model and solving.oracle != "highs":
            raise InputError("--write-model needs --oracle highs.")


def bound(
    model: ModelCommand,
    *,
    start: Start = Start(),
    analysis: Analysis = Analysis(),
    sampling: Sampling = Sampling(),
    fitting: Fitting = Fitting(),
    solving: Solving = Solving(),
    workers: Workers = Workers(),
) -> Output:
    """Certify how far a policy is from optimal."""
    until, output = sampling.until(), Output()
    analysis.check(solving)
    check_outputs(
        plot=analysis.plot,
        write_model=analysis.write_model,
        write_states=analysis.write_states,
        **fitting.outputs(),
        checkpoint=sampling.checkpoint,
    )
    problem = model.build()
    seed = fitting.seed(start.seed, sampling.checkpoint)
    state = start.named_state(model, problem, seed)
    with workers.connected() as options:
        parts = Parts(
            problem, seed, fitting, solving, options, sampling.checkpoint, needs_bound=True
        )
        options |= {"t": start.time, "state": state, "confidence": sampling.confidence}
        parts.write_fit(output)
        names = [name.strip() for flag in analysis.penalty for name in flag.split(",")]
        penalties = {name: parts.penalty(name) for name in names}
        if analysis.tune:
            tuning = tune_penalty(
                problem, list(penalties.values()), seed=seed, oracle=lambda _, p: parts.oracle(p)
            )
            output.add(tuning, "tuning")
            penalties = {"tuned": tuning.penalty, **penalties}
        oracles = {name: parts.oracle(penalty) for name, penalty in penalties.items()}
        oracle, policy = next(iter(oracles.values())), parts.policy()
        if analysis.write_model and not hasattr(oracle, "model"):
            raise InputError("--write-model needs an oracle with a Pyomo model, and this has none.")
        output.write(analysis.write_model, partial(_write_model, oracle, seed, (start.time, state)))
        key, others = None, []
        try:
            proof = certify(oracle, policy, until, seed, checkpoint=sampling.checkpoint, **options)
            output.add(proof)
            paths = proof.gap.paths
            if len(oracles) > 1:
                key = "penalties"
                output.add(table := compare_bounds(oracles, paths, seed, **options), key)
                others = [(f"bound, {one.name}", one.bound) for one in table.bounds[1:]]
            if analysis.periods:
                key = "periods"
                output.add(gap_by_period(oracle, policy, paths, seed, **options), key)
            if analysis.states or analysis.by or analysis.write_states:
                key = "states"
                losses = gap_by_state(oracle, policy, paths, seed, by=analysis.by, **options)
                output.add(losses, key)
                output.write_views(analysis.write_states, losses, *analysis.by[:2])
            if analysis.actions:
                key, options["state"] = "actions", start.state(model, problem, seed)
                output.paragraphs.append(situation(model, problem, start.time, options["state"]))
                output.add(bound_actions(oracle, policy, paths, seed, **options), key)
        except (InputError, TooLargeError) as error:
            if key is None:
                raise
            output.fail(error)  # An analysis that is refused leaves the certificate standing.
        except KeyboardInterrupt as interrupt:
            if isinstance(interrupt, Interrupted):
                output.add(interrupt.partial, key)
            elif key is None:
                raise
            output.data["partial"] = True
            raise Interrupted(output) from None
    if analysis.plot:
        output.write(analysis.plot, partial(plot_certificate, proof, others))
    return output


def _write_model(oracle: Any, seed: int, root: tuple[int, State], path: Path) -> None:
    (t, state), scenario = root, Scenario.draw(oracle.problem, seed, 0)
    inner = oracle.model(t, scenario.start if state is None else state, scenario)
    with replacing(path) as scratch:
        inner.write(str(scratch), io_options={"symbolic_solver_labels": True})


def exact(model: ModelCommand, *, max_states: int = MAX_STATES, start: Start = Start()) -> Output:
    """Solve exactly, where that can be done.

    Parameters
    ----------
    max_states
        Refuse a problem with more states than this.
    """
    problem, seed, output = model.build(), choose_seed(start.seed), Output()
    state = start.named_state(model, problem, seed)
    solution = solve_exact(problem, max_states=max_states)
    if state is None:
        output.add(solution)
        return output
    output.paragraphs.append(situation(model, problem, start.time, state))
    if is_average(problem):
        output.add(solution)
        output.paragraphs.append("The actions' values are relative to that of the start.")
    else:
        output.add(replace(solution, value=solution.state_value(start.time, state)))
    actions = offered(problem, start.time, state)
    rows = [{"action": a, "value": solution.action_value(start.time, state, a)} for a in actions]
    output.paragraphs.append(text_table(rows))
    output.data |= plain({"t": start.time, "state": state, "seed": seed, "actions": rows})
    return output


def check(
    model: ModelCommand, *, penalty: str = "zero", steps: int = 3000, seed: int | None = None
) -> CheckReport:
    """Test a model and a penalty against the contract. Any finding makes it exit with 2.

    Parameters
    ----------
    penalty
        zero, value or module:factory.
    steps
        About how many random steps to examine.
    seed
        The seed of every random draw.
    """
    problem, seed = model.build(), choose_seed(seed)
    report = check_problem(problem, None, seed, steps=steps)
    if not report.ok:
        return report
    parts = Parts(problem, seed, Fitting(), Solving(), {})
    charges = parts.penalty(penalty)
    if charges.terms:
        report = check_problem(problem, charges, seed, steps=steps)
    if (
        report.ok
        and method_of(problem).supplies(Method.oracle)
        and hasattr(oracle := parts.oracle(charges), "check")
    ):
        report = replace(report, findings=tuple(oracle.check(seed=seed)))
    return report
