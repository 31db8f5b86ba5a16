"""Episodes, tables and losses by state, in every form."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pytest

from models.rideshare import City, RideShare
from relaxations import (
    Endless,
    InputError,
    SweepOracle,
    ValuePenalty,
    episodes,
    evaluate_policy,
    gap_by_period,
    gap_by_state,
    policy_table,
)
from relaxations.inner import RandomPolicy
from relaxations.runtime.columns import Columns, aligned
from tests.horizons import Judge, Wear, first_action
from tests.problems import Random, Stock, within
from tests.relaxations.shops import FORMS, StageShop


class Shelf(NamedTuple):
    stock: int
    mood: str


class Moody(Stock):
    MOODS = "_$x^$", "=calm"

    def initial_state(self, rng):
        return Shelf(0, self.MOODS[0])

    def actions(self, t, shelf):
        return super().actions(t, shelf.stock)

    def step(self, t, shelf, order, demand):
        left, reward = super().step(t, shelf.stock, order, demand)
        return Shelf(left, self.MOODS[demand % 2]), reward


def by_mood(t, shelf, rng):
    return max(2 + (shelf.mood == "=calm") - shelf.stock, 0)


def top_up(t, stock, rng):
    return max(2 - stock, 0)


@pytest.mark.parametrize(
    "make", [*FORMS, lambda: Random(11), lambda: RideShare(City.made_up(0, 30, 100), horizon=8)]
)
def test_in_every_form_the_rows_add_up_to_an_evaluations_samples(make):
    problem = make()
    policy = (lambda t, s, rng: {}) if make is StageShop else RandomPolicy(problem)
    result = episodes(problem, policy, 5, 3)
    frame = pl.DataFrame(result.to_rows())
    earned = pl.sum_horizontal(pl.col("^(reward|terminal_value)$")).sum()
    totals = frame.group_by("episode", maintain_order=True).agg(earned.alias("sum"))["sum"]
    assert totals.to_list() == pytest.approx(evaluate_policy(problem, policy, 5, 3).samples)
    assert len(json.loads(json.dumps(result.to_dict(), allow_nan=False))["rows"]) == len(frame)
    table = pl.DataFrame(policy_table(problem, policy, paths=5, seed=3).to_rows())
    assert 5 * table["visits"].sum() == pytest.approx(len(frame))


def test_a_named_states_fields_are_columns_and_never_hide_the_tables_own():
    class Side(Enum):
        LEFT = 0

    @dataclass(frozen=True)
    class Yard:
        t: int
        shelf: Shelf
        left: frozenset
        side: Side
        sizes: tuple

    state, action, *_ = Columns.of(
        Yard(7, Shelf(1, "a"), frozenset({9, 1}), Side.LEFT, (np.int64(2), None)), (4, "mend")
    )
    del state["state"]
    assert state == {
        "state.t": 7,
        "shelf.stock": 1,
        "shelf.mood": "a",
        "left": "{1, 9}",
        "left.size": 2,
        "side": "LEFT",
        "sizes.0": 2,
    }
    assert action == {"action": "(4, 'mend')", "action.0": 4, "action.1": "mend"}


def test_polars_takes_columns_of_mixed_types_and_those_that_begin_late():
    rows = aligned([{"a": 1, "b": 1}] * 150 + [{"a": "stop", "b": 0.5, "c": 3, "d": "x"}])
    assert pl.DataFrame(rows).row(-1) == ("stop", 0.5, 3, "x")
    assert pd.DataFrame(rows)["c"].count() == 1


def test_a_table_has_the_rules_action_at_every_state_that_any_policy_can_reach():
    rows = policy_table(Stock(), top_up).to_rows()
    reachable = [(0, 0)] + [(t, stock) for t in (1, 2) for stock in range(4)]
    assert [(row["t"], row["state"], row["action"]) for row in rows] == [
        (t, stock, top_up(t, stock, None)) for t, stock in reachable
    ]
    assert [row["visits"] for row in rows if row["state"] == 3] == [0, 0]
    own = policy_table(Stock(), top_up, t=1, states=[3, 1]).to_rows()
    assert own == [{"t": 1, "state": 3, "action": 0}, {"t": 1, "state": 1, "action": 1}]


def test_an_endless_problem_has_a_table_for_each_period_of_its_cycle():
    problem = Wear(Endless(0.9, cycle=2))
    rows = policy_table(problem, first_action(problem), paths=2).to_rows()
    assert [(row["t"], row["state"]) for row in rows] == [(t, w) for t in (0, 1) for w in range(5)]
    assert len(episodes(problem, first_action(problem), 2, 0).to_rows()) == 2 * 20


def test_pictures_show_the_action_over_the_parts_that_decide_it_and_text_stays_text(tmp_path):
    table = pickle.loads(pickle.dumps(policy_table(Moody(), by_mood, paths=5)))
    axes = table.plot(tmp_path / "map.svg").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("stock", "mood")
    drawn = axes.collections[0].get_array().filled(-1)
    assert drawn.tolist() == [[3, 2, 1, -1], [2, 1, 0, 0]]
    assert "_$x^$" in (tmp_path / "map.svg").read_text()
    line = table.plot(x="stock", where={"mood": "=calm"}).axes[0].lines[0]
    assert line.get_xydata().tolist() == [[0, 3], [1, 2], [2, 1]]


def test_the_picture_of_episodes_shows_texts_by_their_shares():
    result = episodes(Moody(), by_mood, 40, 0)
    frame, bars = pd.DataFrame(result.to_rows()), result.plot(names="mood").axes[0].patches
    calm = (frame["mood"] == "=calm").groupby(frame["t"]).mean()
    assert [bar.get_height() for bar in bars[:3]] == pytest.approx(calm.tolist())


def test_with_optimal_values_each_states_part_is_what_the_rule_loses_there():
    problem, best = Stock(), Judge(Stock())
    oracle = SweepOracle(problem, ValuePenalty(problem, best))
    found, steps = gap_by_state(oracle, top_up, 60, 1), episodes(problem, top_up, 60, 1).to_rows()
    lost = dict.fromkeys(range(3), 0.0)
    for row in steps:
        point = row["t"], row["state"]
        lost[row["state"]] += (best(*point) - best.q_value(*point, row["action"])) / 60
    assert {row["state"]: row["mean"] for row in found.to_rows()} == pytest.approx(lost)
    assert within(found.gap, Stock.optimal[0] - Judge(problem, top_up).at_start())
    bars = found.plot(x="state").axes[0].patches
    assert [bar.get_height() for bar in bars] == pytest.approx(list(lost.values()))


def test_grouped_by_period_it_is_the_gap_by_period_also_on_workers():
    oracle = SweepOracle(Stock())
    with ThreadPoolExecutor(2) as threads:
        found = gap_by_state(oracle, top_up, 20, 1, by="t", executor=threads)
    parts = {one.state["t"]: one.gap.mean for one in found.states}
    periods = gap_by_period(oracle, top_up, 20, 1).periods
    assert parts == pytest.approx({t: one.mean for t, one in enumerate(periods)})


def test_states_that_never_repeat_are_grouped_into_intervals_that_share_the_whole_gap():
    class Leaky(Stock):
        def initial_state(self, rng):
            return rng.random()

        def actions(self, t, stock):
            return 0, 1

    found = gap_by_state(SweepOracle(Leaky()), lambda *_: 1, 40, 0)
    assert len(found.states) <= 12
    assert " to " in found.states[0].state["state"]
    assert sum(one.gap.mean for one in found.states) == pytest.approx(found.gap.mean)
    assert sum(one.visits for one in found.states) == pytest.approx(3)


def test_bad_input_is_named():
    table, oracle = policy_table(Stock(), top_up, paths=2), SweepOracle(Stock())
    for act, cause in [
        (lambda: table.plot(x="level"), "no column named 'level'. There are t, state"),
        (lambda: table.plot(where={"t": 9}), "no row has"),
        (lambda: policy_table(Stock(), top_up, states=3), "list of states"),
        (lambda: policy_table(Stock(), top_up, states=[4]), "nothing to decide"),
        (lambda: episodes(Stock(), top_up, 0), "paths"),
        (lambda: episodes(Stock(), lambda state: 0), r"policy\(t, state, rng\)"),
        (lambda: gap_by_state(oracle, top_up, 2, by="level"), "no column named 'level'"),
        (lambda: gap_by_state(oracle, top_up, 2, checkpoint="run.json"), "no checkpoint"),
    ]:
        with pytest.raises(InputError, match=cause):
            act()
