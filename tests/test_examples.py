"""The examples and the manual's code run, and say what they should."""

import itertools
import re
import runpy
import shlex
import sys
from functools import reduce

import gymnasium
import numpy as np
import pytest
from scipy.sparse import csr_array

from pdmcts.cli.main import _app_for
from relaxations import ModelError, certify, fit, fit_values, solve_exact
from tests.data import ROOT

EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def means(printed, label):
    return [float(mean) for mean in re.findall(rf"^{label} +(-?[\d.]+)", printed, re.M)]


@pytest.fixture
def run(capsys, monkeypatch):
    def example(name):
        monkeypatch.syspath_prepend(EXAMPLES)
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return example


def test_the_own_problem_is_certified_within_a_few_percent(run):
    printed = run("own_problem")
    assert 0 <= means(printed, "gap")[0] < 0.05 * means(printed, "bound")[0]


def test_the_longest_trip_is_proved_worse_than_the_greedy_policy(run):
    longest, greedy = means(run("bound_only"), "gap")
    assert longest > 20 * greedy > 0


def test_the_fitted_penalty_is_the_tightest_and_tuning_beats_none(run):
    printed = run("swap_penalty")
    assert (
        means(printed, "fitted") < means(printed, "rule of thumb, tuned") < means(printed, "none")
    )


def test_the_own_penalty_is_valid_and_tightens_the_bound(run):
    printed = run("own_penalty")
    assert "Nothing wrong" in printed
    assert means(printed, "tuned") < means(printed, "none")


def test_policy_and_bound_enclose_the_bermudan_put():
    put = runpy.run_path(str(EXAMPLES / "bermudan_put.py"))["Put"]()
    proof = fit(put, 1, values=fit_values(put, seed=1, rounds=1)).certify(40, confidence=0.999)
    assert proof.policy.low <= 4.4778 <= proof.bound.high
    assert proof.gap.mean < 0.01 * 4.4778


def test_the_frozen_lake_is_solved_as_value_iteration_on_its_table_solves_it(run):
    table = gymnasium.make("FrozenLake-v1").unwrapped.P
    values = dict.fromkeys(table, 0.0)
    for _ in range(100):
        values = {
            cell: max(sum(p * (r + values[s]) for p, s, r, _ in move) for move in moves.values())
            for cell, moves in table.items()
        }
    printed = run("frozen_lake")
    assert "The policy is optimal" in printed
    assert means(printed, "policy") == pytest.approx([values[0]], abs=1e-4)


def test_an_environment_with_only_reset_and_step_is_certified_and_played():
    example = runpy.run_path(str(EXAMPLES / "gym_environment.py"))
    press, values = example["GymProblem"](example["Press"](), horizon=4), [0.0] * 4
    for _ in range(4):
        runs = [5 - wear + 0.4 * values[wear] + 0.6 * values[wear + 1] for wear in range(3)]
        values = [*(max(run, values[0] - 2) for run in runs), 0.0]
    fitted = fit(press, 1, values=fit_values(press, seed=1, rounds=1, paths=12), samples=8)
    proof = fitted.certify(20, confidence=0.999)
    assert proof.policy.low <= values[0] <= proof.bound.high
    totals = [example["play"](press, fitted.policy, example["Press"](), n) for n in range(100)]
    assert np.mean(totals) == pytest.approx(values[0], abs=4 * np.std(totals) / 100**0.5)
    with pytest.raises(ModelError, match=r"examples/gym_environment\.py"):
        fit(gymnasium.make("CartPole-v1"))


def test_the_perishable_inventory_is_proved_to_cost_its_known_value(run):
    printed = run("perishable")
    assert "The policy is optimal" in printed
    assert "1542.7" in printed.replace(",", "")


def test_the_best_dual_index_rule_is_proved_worse_than_the_optimum():
    example = runpy.run_path(str(EXAMPLES / "dual_sourcing.py"))
    proof = certify(fit(example["DualSourcing"](), 1).oracle, example["dual_index"](4, 11), 2, 1)
    assert proof.gap.exact
    assert proof.bound.mean == pytest.approx(20.612232, abs=1e-6)
    assert proof.policy.mean == pytest.approx(21.685102, abs=1e-6)  # By stepping its chain.


def test_the_perpetual_put_is_worth_about_what_it_is_in_continuous_time(run):
    power = 2 * 0.06 / 0.2**2
    barrier = 40 * power / (1 + power)
    printed = run("perpetual_put")
    assert "The policy is optimal" in printed
    assert means(printed, "policy") == pytest.approx(
        [(40 - barrier) * (barrier / 36) ** power], 0.01
    )


def test_the_capacity_expansion_costs_what_a_dynamic_program_on_its_64_states_says():
    example = runpy.run_path(str(EXAMPLES / "capacity_expansion.py"))
    capacity, building, running = np.array(sorted(example["PLANTS"].values(), key=lambda p: p[2])).T
    built, growth = np.array(list(itertools.product([0, 1], repeat=6))), np.array([4, 10, 22])
    steps = np.where(
        (built >= built[:, None]).all(axis=2), (built - built[:, None]) @ building, 1e9
    )
    values, matrix = np.zeros((64, 3)), np.array([[8, 2, 0], [2, 6, 2], [0, 2, 8]]) / 10
    for t in reversed(range(10)):
        demand = 20 + growth * t
        served = np.minimum(np.cumsum(built * capacity, axis=1)[..., None], demand)
        now = running @ np.diff(served, axis=1, prepend=0) + 32 * (demand - served[:, -1])
        values = now + (steps[..., None] + 0.95 * values @ matrix.T).min(axis=1)
    best, problem = values[0] @ [0.3, 0.4, 0.3], example["CapacityExpansion"]()
    assert best == pytest.approx(example["OPTIMUM"], abs=0.01)
    proof = fit(problem, 1, values=fit_values(problem, seed=1, rounds=6)).certify(4)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([best] * 2)


def test_four_endless_machines_are_worth_what_value_iteration_says(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    example = runpy.run_path(str(EXAMPLES / "endless_machines.py"))
    few, moves = example["EndlessMachines"](machines=4, crews=1), []
    for repaired in (None, *few.parts):
        chances, rewards = np.zeros((4, 5, 5)), np.zeros((4, 5))
        for part, wear in itertools.product(few.parts, range(5)):
            action = "repair" if part == repaired else "run"
            for chance, after, reward in few.part_transitions(0, part, wear, action, None):
                chances[part, wear, after] += chance
                rewards[part, wear] += chance * reward
        moves.append((reduce(np.add.outer, rewards).ravel(), csr_array(reduce(np.kron, chances))))
    values = np.zeros(5**4)
    for _ in range(1200):
        values = np.max([reward + 0.98 * (chain @ values) for reward, chain in moves], axis=0)
    best = values.reshape(5, 5, 5, 5)[0, 1, 2, 0]
    assert best == pytest.approx(example["VALUE_OF_FOUR"], abs=1e-4)
    assert solve_exact(few).value == pytest.approx(best)
    proof = fit(few, seed=1).certify(10, confidence=0.999)
    assert proof.policy.low <= best <= proof.bound.high


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_pages_code_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(EXAMPLES)
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert runpy.run_path("page.py", run_name="__main__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_parse_and_its_links_lead_somewhere(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(sys, "path", list(sys.path))
    lines = "".join(blocks(page, "(?:sh|bash|console)")).replace("\\\n", "").splitlines()
    for line in (line for line in lines if line.startswith("pdmcts ")):
        app, tokens = _app_for(shlex.split(line, comments=True)[1:])
        assert callable(app.parse_args(tokens)[0])
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_the_reference_names_everything_that_is_exported():
    import pdmcts
    import relaxations

    reference = (ROOT / "docs" / "library.md").read_text("utf-8")
    assert not [
        name for name in pdmcts.__all__ + relaxations.__all__ if f"`{name}" not in reference
    ]
