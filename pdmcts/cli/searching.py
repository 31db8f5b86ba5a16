"""The verbs that search: plan, simulate and compare."""

import json
import logging
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from cyclopts import Parameter

from pdmcts import Decision, Design, Planner, Settings, compare_searches
from pdmcts import simulate as play_episodes
from pdmcts.cli.options import Fitting, Solving, Start, Workers, check_outputs
from pdmcts.cli.output import Output, situation
from pdmcts.cli.parts import Parts
from pdmcts.figures import plot_advice, plot_comparison
from pdmcts.search.decision import shown_rows
from relaxations import BoundOracle, Interrupted, ModelCommand, Problem
from relaxations.inner import (
    State,
    check_root,
    figure,
    text_table,
    whole_number,
    write_text,
)

_SIMULATION_ITERATIONS = 100


@Parameter(name="*", group="Search")
@dataclass(frozen=True, kw_only=True)
class Searching:
    """The search and its budget.

    Parameters
    ----------
    iterations
        Iterations a decision. With no budget, plan takes 1,000 and simulate 100.
    seconds
        Seconds a decision, not counting the fit.
    preset
        The default search, or the paper's with its default policy and no penalty.
    vanilla
        Expand without bounds.
    penalty
        zero, value or module:factory.
    """

    iterations: int | None = None
    seconds: float | None = None
    preset: Literal["default", "paper"] = "default"
    vanilla: bool = False
    penalty: str | None = None

    def settings(self) -> Settings:
        base = Settings.paper() if self.preset == "paper" else Settings()
        return replace(base, iterations=self.iterations, seconds=self.seconds)

    def oracle(self, parts: Parts) -> BoundOracle:
        return parts.oracle(parts.penalty(self.penalty or _DEFAULTS[self.preset][0]))

    def no_bound(self, parts: Parts) -> str:
        return parts.no_bound(self.penalty or _DEFAULTS[self.preset][0])

    def planner(self, problem: Problem, parts: Parts, seed: int) -> Planner:
        why = "" if self.vanilla else self.no_bound(parts)
        if why:
            logging.getLogger(__name__).warning("The search has no bounds. %s", why)
        oracle = None if self.vanilla or why else self.oracle(parts)
        policy = parts.policy(_DEFAULTS[self.preset][1])
        return Planner(problem, oracle, policy, settings=self.settings(), seed=seed)


_DEFAULTS = {"default": ("value", "greedy"), "paper": ("zero", "rolling")}


@Parameter(name="*", group="Files")
@dataclass(frozen=True, kw_only=True)
class PlanFiles:
    """What to write.

    Parameters
    ----------
    html
        Write the tree as one self-contained page.
    tree
        Write the tree as JSON.
    plot
        Draw the state and the advice, or the root's history (.png, .svg or .pdf).
    """

    html: Path | None = None
    tree: Path | None = None
    plot: Path | None = None

    def write(self, model: ModelCommand, planner: Planner, made: Decision, output: Output) -> None:
        tree, advice = planner.tree, output.data["advice"]

        def plot(path: Path) -> None:
            def draw(axes: object) -> bool:
                return model.plot(axes, planner.problem, made.state, made.action)

            plot_advice(advice, draw, tree.history, path)

        output.write(self.html, lambda path: tree.write_html(path, advice.replace("\n", " ")))
        output.write(self.tree, lambda path: write_text(path, json.dumps(tree.to_dict())))
        output.write(self.plot, plot)


def plan(
    model: ModelCommand,
    *,
    start: Start = Start(),
    searching: Searching = Searching(),
    files: PlanFiles = PlanFiles(),
    fitting: Fitting = Fitting(),
    solving: Solving = Solving(),
    workers: Workers = Workers(),
) -> Output:
    """Recommend an action."""
    searching.settings()
    check_outputs(**vars(files), **fitting.outputs())
    problem, seed, output = model.build(), fitting.seed(start.seed), Output()
    state = start.state(model, problem, seed)
    check_root(problem, start.time, state)

    def explained(decision: Decision) -> Output:
        advice = "\n".join(map(figure, model.advise(problem, state, decision.action).split("\n")))
        output.paragraphs += [
            f"{situation(model, problem, start.time, state)}\n{advice}",
            text_table(shown_rows(decision)),
            decision.provenance(),
        ]
        output.data |= {**decision.to_dict(), "advice": advice}
        return output

    with workers.connected() as spread:
        parts = Parts(problem, seed, fitting, solving, spread, bounds=not searching.vanilla)
        parts.write_fit(output)
        planner = searching.planner(problem, parts, seed)
        try:
            decision = planner.plan(start.time, state, **spread)
        except Interrupted as interrupt:
            raise Interrupted(explained(interrupt.partial)) from None
    files.write(model, planner, decision, explained(decision))
    return output


def simulate(
    model: ModelCommand,
    *,
    episodes: Annotated[int, Parameter(alias="--paths")] = 10,
    checkpoint: Path | None = None,
    no_bound: bool = False,
    start: Start = Start(),
    searching: Searching = Searching(),
    fitting: Fitting = Fitting(),
    solving: Solving = Solving(),
    workers: Workers = Workers(),
) -> Output:
    """Play whole episodes, planning at each step, and certify the result.

    Parameters
    ----------
    episodes
        The number of episodes.
    checkpoint
        Keep finished episodes in this file, and carry on from it.
    no_bound
        Search without bounds, and only compare with the default policy. It needs no oracle.
    """
    if searching.iterations is None and searching.seconds is None:
        searching = replace(searching, iterations=_SIMULATION_ITERATIONS)
    searching = replace(searching, vanilla=searching.vanilla or no_bound)
    searching.settings()
    whole_number("--episodes", episodes, 1)
    check_outputs(checkpoint=checkpoint, **fitting.outputs())
    problem, output = model.build(), Output()
    seed = fitting.seed(start.seed, checkpoint)
    state = start.named_state(model, problem, seed)
    with workers.connected() as options:
        parts = Parts(problem, seed, fitting, solving, options, checkpoint, bounds=not no_bound)
        parts.write_fit(output)
        planner = searching.planner(problem, parts, seed)
        options |= {"t": start.time, "state": state, "checkpoint": checkpoint}
        no_bound = no_bound or bool(searching.no_bound(parts))
        oracle = None if no_bound else planner.oracle or searching.oracle(parts)
        output.add(play_episodes(planner, episodes, seed, oracle=oracle, **options))
    return output


def compare(
    model: ModelCommand,
    *,
    runs: Annotated[int, Parameter(alias=("--seeds", "--roots"))] = 10,
    iterations: int = 1000,
    policy: Literal["greedy", "rolling"] = "greedy",
    plot: Path | None = None,
    seed: int | None = None,
    workers: Workers = Workers(),
) -> Output:
    """Set vanilla MCTS, the paper's search and ours side by side.

    Parameters
    ----------
    runs
        Decisions on each instance, each at its own root and with its own seed.
    iterations
        Iterations a decision.
    policy
        The default policy of the vanilla and paper columns. The paper's own is rolling.
    plot
        Draw the subtree depths and the root's values (.png, .svg or .pdf).
    seed
        The seed of every random draw.
    """
    check_outputs(plot=plot)
    output = Output()

    def root(problem: Problem, rng: np.random.Generator) -> tuple[int, State]:
        named = model.state(problem, 0, rng)
        return model.root(problem, rng) if named is None else (0, named)

    design = Design(runs=runs, iterations=iterations, rolling=policy == "rolling", root=root)
    with workers.connected() as spread:
        comparison = compare_searches(model.instances(), design, seed, **spread)
    output.add(comparison)
    if plot:
        output.write(plot, partial(plot_comparison, comparison))
    return output
