"""Back-tests, against totals worked out by hand and by plain dynamic programs."""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pdmcts.cli.main import main
from relaxations import (
    Endless,
    InputError,
    Periods,
    Problem,
    TransitionProblem,
    backtest,
    fit,
    fit_process,
)
from tests.relaxations.forms.stages import files
from tests.relaxations.forms.stages.problems import Reservoir
from tests.relaxations.forms.stages.remembering import Drawn, Lagged, Store, chain, store_step

pytestmark = pytest.mark.filterwarnings("ignore::relaxations.backtests.backtest.HistoryWarning")


class Bakery(Problem):
    stationary = True

    def __init__(self, horizon):
        self.horizon = horizon

    def initial_state(self, rng):
        return 0

    def actions(self, t, stock):
        return range(5 - stock)

    def sample(self, t, rng):
        return int(rng.integers(4))

    def outcomes(self, t):
        return dict.fromkeys(range(4), 0.25)

    def step(self, t, stock, order, demand):
        left = max(stock + order - demand, 0)
        return left, 6 * (stock + order - left) - 2 * order - 3 * (order > 0) - left

    def terminal_value(self, stock):
        return 3.5 * stock


def top_up(t, stock, rng):
    return max(2 - stock, 0)


def by_hand(demands, choices, end):
    bakery, best = Bakery(1), {0: 0.0}
    for demand in demands:
        steps = [(v, *bakery.step(0, s, a, demand)) for s, v in best.items() for a in choices(s)]
        best = {s: max(v + r for v, to, r in steps if to == s) for _, s, _ in steps}
    return max(value + end * stock for stock, value in best.items())


@pytest.mark.parametrize("horizon", [5, Periods(5, 0.3), Endless(0.3), Endless()])
@pytest.mark.parametrize("as_given", [list, np.array, pd.Series, pl.Series])
def test_a_plain_problems_totals_are_undiscounted_and_take_values_it_never_draws(horizon, as_given):
    demands = [*np.random.default_rng(0).integers(0, 4, 19).tolist(), 9, 2]
    totals = backtest(Bakery(horizon), {"mine": top_up}, as_given(demands), seed=1).totals
    is_one_run = horizon > 5
    episodes = [demands] if is_one_run else [demands[n : n + 5] for n in range(0, 20, 5)]
    choices = {"mine": lambda s: [top_up(0, s, None)], "hindsight": lambda s: range(5 - s)}
    assert totals == {
        name: sum(by_hand(one, choice, 0 if is_one_run else 3.5) for one in episodes)
        for name, choice in choices.items()
    }


def idle(t, state, rng):
    return {"stored": 0, "drawn": 0}


@cache
def prices(count=360, seed=0):
    rng, level, found = np.random.default_rng(seed), 0.0, []
    for t in range(count):
        level = 0.85 * level + rng.normal(0, 4)
        found.append((50, 60, 80, 70)[t % 4] + level)
    return found


@pytest.mark.parametrize("noise", [chain(3), Lagged(), Drawn(), lambda t: [(30, 0.5), (60, 0.5)]])
def test_hindsight_in_stages_is_the_undiscounted_optimum_of_the_history(noise):
    later = np.zeros((3, 1))
    for price in prices()[29::-1]:
        later = store_step(np.array([price]), later)
    totals = backtest(Store(Endless(0.6), noise), {"idle": idle}, prices()[:30], seed=1).totals
    assert totals["hindsight"] == pytest.approx(later[0, 0])
    assert totals["idle"] == 0 <= totals["hindsight"] - totals["forecast"]


def test_the_rolling_forecast_solves_ahead_on_the_mean():
    # It keeps what the mean inflow of 50 leaves it short of: it burns 100 at the price of 50.
    rows = backtest(Reservoir(), {}, [50, 0, 0], seed=1).to_rows()
    fuel = [row["fuel"] for row in rows if row["policy"] == "forecast"]
    assert fuel == pytest.approx([100, 50, 50])


@pytest.mark.parametrize("horizon", [8, Endless(0.95, cycle=4)])
def test_no_decision_depends_on_a_later_row(horizon):
    problem = Store(horizon, fit_process(prices()[:240], cycle=4))
    policies, later = {"fitted": fit(problem, seed=1).policy}, prices()[240:280]

    def played(history):
        rows = backtest(problem, policies, history, seed=1).to_rows()
        return {(row["policy"], row["row"]): row for row in rows}

    real, other = played(later), played([*later[:22], *(900 - price for price in later[22:])])
    same = {key for key in real if real[key] == other[key]}
    assert same >= {(name, row) for name in ("fitted", "forecast") for row in range(22)}
    assert ("fitted", 22) not in same


def test_a_fitted_process_carries_its_memory_and_season_into_the_next_episode():
    process, later, seen = fit_process(prices()[:240], cycle=4), prices()[240:252], []
    backtest(
        Store(3, process), lambda t, state, rng: seen.append(state.memory) or idle(0, 0, 0), later
    )
    memory = process.start()
    for price, remembered in zip(later, seen, strict=True):
        assert (memory := process.update(0, memory, price)) == remembered


def doubts(noise, history):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = backtest(Bakery(Endless(0.9)) if noise is None else Store(4, noise), {}, history)
    assert [str(one.message) for one in caught] == list(result.warnings)
    return " ".join(result.warnings)


def test_it_warns_of_memory_that_the_model_lacks_and_not_once_the_model_has_it():
    past, later = np.array(prices(640)[:320]), prices(640)[320:]
    assert "memory that the model lacks" in doubts(
        lambda t: [(p, 1 / 80) for p in past[t::4]], later
    )
    assert not doubts(fit_process(past, cycle=4), later)


@pytest.mark.parametrize(
    ("change", "word"), [(lambda d: d + 3, "level"), (lambda d: 3 * d - 3, "spread")]
)
def test_it_warns_of_a_level_or_spread_far_from_the_models(change, word):
    assert word in doubts(None, change(np.random.default_rng(0).integers(0, 4, 200)))


def test_histories_of_the_model_itself_get_no_warning():
    histories = np.random.default_rng(0).integers(0, 4, (20, 120))
    assert not any(doubts(None, history) for history in histories)


class Paid(Bakery):
    def step(self, t, stock, order, outcome):
        return 0, order * outcome


def test_intervals_allow_for_dependence_over_time():
    rng, covered = np.random.default_rng(0), 0
    policies = {"one": lambda t, s, rng: 1, "none": lambda t, s, rng: 0}
    for _ in range(20):  # Each value lasts ten periods, so a plain interval would cover half.
        history = np.repeat(rng.choice([-1, 1], 50), 10)
        lead = backtest(Paid(Endless(0.9)), policies, history, 1, guard=False).difference(
            "one", "none"
        )
        assert lead.mean == pytest.approx(history.sum())
        covered += lead.low <= 0 <= lead.high
    assert covered >= 17


def test_a_files_node_is_the_one_nearest_to_what_was_seen(tmp_path):
    nodes = {
        "cheap": files.node({"low": 1.0}, (1.0, 1, 0)),
        "dear": files.node({"high": 1.0}, (1.0, 4, 0)),
        "low": files.node({}, (1.0, 1, 0)),
        "high": files.node({}, (1.0, 8, 3)),
    }
    problem = files.load(files.document({"cheap": 0.5, "dear": 0.5}, nodes), tmp_path)
    history = pd.DataFrame({"demand": [0, 2], "price": [3.5, 7]})
    rows = backtest(problem, {"fitted": fit(problem, 1).policy}, history, seed=1).to_rows()[:2]
    assert [(row["node"], row["bought"], row["reward"]) for row in rows] == [
        ("dear", 2, 12),
        ("high", 0, 3),
    ]


def test_rows_add_up_to_the_totals_and_names_stay_text_in_the_picture(tmp_path):
    result = backtest(Bakery(3), {"_$x^$": top_up}, [1, 2, 3, 0, 1, 2, 3], seed=1)
    sums = pd.DataFrame(result.to_rows()).groupby("policy")["reward"].sum().to_dict()
    assert sums == result.totals
    assert "the last 1 row, short of an episode" in str(result)
    result.plot(tmp_path / "totals.svg")
    assert "_$x^$" in (tmp_path / "totals.svg").read_text()


def test_times_show_a_history_that_the_fit_has_seen():
    series = pd.Series(prices()[:240], pd.date_range("2025-01-01", periods=240, freq="6h"))
    assert "40 periods before the end" in doubts(fit_process(series, cycle=4), series[200:])


@pytest.mark.parametrize(
    ("problem", "policies", "history", "cause"),
    [
        (Bakery(5), top_up, [1, 2], "takes 5 rows"),
        (Bakery(2), top_up, [None, 1, 2], "first value is missing"),
        (Bakery(2), top_up, [(1, 2), (3, 4)], "has 2 columns"),
        (Bakery(2), [top_up], [1, 2], "by name"),
        (Bakery(2), {"hindsight": top_up}, [1, 2], "another name"),
        (Reservoir(), {"forecast": idle}, [1, 2, 3], "another name"),
        (TransitionProblem.from_arrays(np.ones((2, 1, 1)), [[1, 2]], 2), {}, [1, 2], "no outcomes"),
    ],
)
def test_what_cannot_be_played_is_refused_with_the_cause(problem, policies, history, cause):
    with pytest.raises(InputError, match=cause):
        backtest(problem, policies, history, seed=1)


def test_the_command_line_plays_a_file_as_the_library_plays_its_column(tmp_path, capsys):
    (path := tmp_path / "inflows.csv").write_text(
        "Inflows\n\nrain;river\n" + "1;10,5\n2;80\n0;0\n" * 2
    )
    model = "tests.relaxations.forms.stages.problems:Reservoir"
    command = ["backtest", model, "--history", str(path), "--seed", "1", "--json"]
    assert main(command) == 2
    assert "--column" in capsys.readouterr().err
    assert main([*command, "--column", "river", "--plot", str(tmp_path / "totals.png")]) == 0
    policies = {"fitted": fit(problem := Reservoir(), seed=1).policy}
    expected = backtest(problem, policies, [10.5, 80, 0] * 2, seed=1).totals
    assert json.loads(capsys.readouterr().out)["totals"] == pytest.approx(expected)


def test_a_period_without_a_request_is_no_gap():
    class Counter(Paid):
        def outcomes(self, t):
            return [(None, 0.5), (2, 0.5)]

        def sample(self, t, rng):
            return (None, 2)[rng.integers(2)]

        def step(self, t, stock, order, request):
            return 0, order * (request or 0)

    totals = backtest(Counter(Endless(0.9)), lambda t, s, rng: 1, [None, 2, None, 4], seed=1).totals
    assert totals["policy"] == 6
