"""The verb that shows what a policy does, and compares it with others."""

from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter

from pdmcts.cli.options import Files, Fitting, Names, Solving, Workers, check_outputs
from pdmcts.cli.output import Output
from pdmcts.cli.parts import Parts
from relaxations import InputError, ModelCommand, compare_policies, episodes, policy_table
from relaxations.inner import whole_number


@Parameter(name="*", group="Showing")
@dataclass(frozen=True, kw_only=True)
class Showing:
    """What to show, and where.

    Parameters
    ----------
    paths
        The number of episodes.
    time
        The one period that the table is for. By default it has all.
    against
        Another policy to play on the same scenarios, named as for --policy. May be repeated.
    write_episodes
        Write the episodes as rows (.csv, .json) or a picture (.png, .svg, .pdf). May be repeated.
    write_table
        The same for the table of actions by state.
    over
        A column over which the table is drawn. Give two for a heat map.
    seed
        The seed of every random draw. A fresh one is taken, and reported, if it is left out.
    """

    paths: int = 100
    time: int | None = None
    against: Names = ()
    write_episodes: Files = ()
    write_table: Files = ()
    over: Names = ()
    seed: int | None = None

    def files(self) -> dict[str, tuple[Path, ...]]:
        return {"write_episodes": self.write_episodes, "write_table": self.write_table}


def show(
    model: ModelCommand,
    *,
    showing: Showing = Showing(),
    fitting: Fitting = Fitting(),
    workers: Workers = Workers(),
) -> Output:
    """Show a policy's episodes and its action at each state."""
    paths = whole_number("--paths", showing.paths, 1)
    if len(showing.over) > 2:
        raise InputError(f"--over takes one column or two, not {len(showing.over)}.")
    check_outputs(**showing.files(), **fitting.outputs())
    problem, seed, output = model.build(), fitting.seed(showing.seed), Output()
    with workers.connected() as spread:
        parts = Parts(problem, seed, fitting, Solving(), spread, bounds=False)
        parts.write_fit(output)
        policies = {name: parts.named_policy(name) for name in showing.against}
        policies = {fitting.policy or "greedy": (policy := parts.policy()), **policies}
        output.add(played := episodes(problem, policy, paths, seed), "episodes")
        output.write_views(showing.write_episodes, played)
        table = policy_table(problem, policy, t=showing.time, paths=paths, seed=seed)
        output.add(table, "table")
        output.write_views(showing.write_table, table, *showing.over)
        if showing.against:
            output.add(compare_policies(problem, policies, paths, seed, **spread), "comparison")
    return output
