"""The verbs that search: plan, simulate and compare."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from cyclopts import Parameter

from pdmcts import Decision, Design, Planner, Settings, compare_searches
from pdmcts import simulate as play_episodes
from pdmcts.cli.options import Fitting, Solving, Start, Workers, check_plot
from pdmcts.cli.output import Output, situation
from pdmcts.cli.parts import Parts
from relaxations import BoundOracle, Interrupted, ModelCommand, Problem
from relaxations.errors import whole_number
from relaxations.files import check_writable, write_text
from relaxations.problem import State, check_root
from relaxations.randomness import choose_seed
from relaxations.results import Result, figure, text_table
from relaxations.sampling.checkpoint import stored_seed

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

    def planner(self, problem: Problem, parts: Parts, seed: int) -> Planner:
        oracle = None if self.vanilla else self.oracle(parts)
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

    def check(self) -> None:
        for path in filter(None, (self.html, self.tree)):
            check_writable(path)
        check_plot(self.plot)

    def write(self, model: ModelCommand, planner: Planner, decision: Decision, advice: str) -> None:
        if self.html:
            planner.tree.write_html(self.html, advice.replace("\n", " "))
        if self.tree:
            write_text(self.tree, json.dumps(planner.tree.to_dict()))
        if self.plot:
            from pdmcts.reports.figures import draw_history, drawing, save

            with drawing(7, 6) as picture:
                axes = picture.subplots()
                if not model.plot(axes, planner.problem, decision.state, decision.action):
                    draw_history(axes, planner.tree.history, legend=True)
                axes.set_title(advice, fontsize="medium", wrap=True)
                save(picture, self.plot)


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
    files.check()
    problem, seed = model.build(), choose_seed(start.seed)
    state = start.state(model, problem, seed)
    check_root(problem, start.time, state)

    def explained(decision: Decision) -> Output:
        advice = "\n".join(map(figure, model.advise(problem, state, decision.action).split("\n")))
        paragraphs = [
            f"{situation(model, problem, start.time, state)}\n{advice}",
            text_table(decision._shown_rows()),
        ]
        return Output(
            [*paragraphs, decision.provenance()], {**decision.to_dict(), "advice": advice}
        )

    with workers.connected() as spread:
        planner = searching.planner(problem, Parts(problem, seed, fitting, solving), seed)
        try:
            decision = planner.plan(start.time, state, **spread)
        except Interrupted as interrupt:
            raise Interrupted(explained(interrupt.partial)) from None
    output = explained(decision)
    files.write(model, planner, decision, output.data["advice"])
    return output


def simulate(
    model: ModelCommand,
    *,
    episodes: Annotated[int, Parameter(alias="--paths")] = 10,
    checkpoint: Path | None = None,
    start: Start = Start(),
    searching: Searching = Searching(),
    fitting: Fitting = Fitting(),
    solving: Solving = Solving(),
    workers: Workers = Workers(),
) -> Result:
    """Play whole episodes, planning at each step, and certify the result.

    Parameters
    ----------
    episodes
        The number of episodes.
    checkpoint
        Keep finished episodes in this file, and carry on from it.
    """
    if searching.iterations is None and searching.seconds is None:
        searching = replace(searching, iterations=_SIMULATION_ITERATIONS)
    searching.settings()
    whole_number("--episodes", episodes, 1)
    problem = model.build()
    seed = choose_seed(stored_seed(checkpoint) if start.seed is None else start.seed)
    state = start.named_state(model, problem, seed)
    with workers.connected() as options:
        parts = Parts(problem, seed, fitting, solving)
        planner = searching.planner(problem, parts, seed)
        options |= {"t": start.time, "state": state, "checkpoint": checkpoint}
        oracle = planner.oracle or searching.oracle(parts)
        return play_episodes(planner, episodes, seed, oracle=oracle, **options)


def compare(
    model: ModelCommand,
    *,
    runs: Annotated[int, Parameter(alias=("--seeds", "--roots"))] = 10,
    iterations: int = 1000,
    policy: Literal["greedy", "rolling"] = "greedy",
    plot: Path | None = None,
    seed: int | None = None,
    workers: Workers = Workers(),
) -> Result:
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
    check_plot(plot)

    def root(problem: Problem, rng: np.random.Generator) -> tuple[int, State]:
        named = model.state(problem, 0, rng)
        return model.root(problem, rng) if named is None else (0, named)

    design = Design(runs=runs, iterations=iterations, rolling=policy == "rolling", root=root)
    with workers.connected() as spread:
        comparison = compare_searches(model.instances(), design, seed, **spread)
    if plot:
        from pdmcts.reports.figures import plot_comparison

        plot_comparison(comparison, plot)
    return comparison
