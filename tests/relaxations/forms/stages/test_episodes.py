import polars as pl
import pytest

from relaxations import InputError, evaluate_policy
from tests.relaxations.forms.stages.problems import Reservoir, Scrambled, fitted


def test_the_rows_are_the_episodes_that_an_evaluation_plays():
    problem, policy = Reservoir(), fitted(Reservoir).policy
    frame = pl.DataFrame(problem.episodes(policy, 6, seed=4).to_rows())
    totals = frame.group_by("episode", maintain_order=True).sum()["objective"]
    assert totals.to_list() == pytest.approx(evaluate_policy(problem, policy, 6, seed=4).samples)
    left = frame["before.volume"] + frame["seen"] - frame["hydro"] - frame["spill"]
    assert left.to_list() == pytest.approx(frame["volume"].to_list())


def test_the_picture_has_each_named_variables_median(tmp_path):
    problem = Scrambled(1, "min", whole=False)
    episodes = problem.episodes(lambda t, state, rng: {"x": [t, 1]}, 3, seed=1)
    picture = episodes.plot(tmp_path / "spread.svg", ["x", "seen.0"])
    assert [axes.get_title() for axes in picture.axes] == ["x[0]", "x[1]", "seen.0"]
    assert list(picture.axes[0].lines[0].get_ydata()) == [0, 1, 2]
    assert (tmp_path / "spread.svg").stat().st_size
    with pytest.raises(InputError, match="no column of numbers named 'w'"):
        episodes.plot(names="w")
