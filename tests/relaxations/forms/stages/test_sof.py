import bz2
import copy
import gzip
import json
import re
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from relaxations import (
    InputError,
    PdmctsError,
    Scenario,
    StageProblem,
    TooLargeError,
    fit,
    fit_values,
)
from relaxations.forms.stages.sof import entries, reader
from tests.relaxations.forms.stages.files import (
    affine,
    document,
    limited,
    load,
    node,
    optimum,
    product,
)
from tests.relaxations.forms.stages.problems import exact_bound, exact_value, solved

REUSED = [HealthCheck.function_scoped_fixture]
OPTIMUM = optimum(document())


def bound_of(problem):
    return fit_values(problem, seed=1, rounds=10).bound


def model_of(content):
    return content["subproblems"]["shop"]["subproblem"]


@st.composite
def graphs(draw):
    """Edges lead to any later node, and may leave a chance that the episode ends."""
    names = list("abcde")[: draw(st.integers(1, 5))]

    def successors(later):
        weights = {name: draw(st.integers(0, 3)) for name in later}
        total = sum(weights.values()) + draw(st.sampled_from([0, 0, 1])) or 1
        return {name: weight / total for name, weight in weights.items()}

    def realizations():
        chances = draw(st.sampled_from([[1.0], [0.3, 0.7]]))
        return [(p, draw(st.integers(1, 10)), draw(st.integers(0, 4))) for p in chances]

    nodes = {
        name: node(successors(names[n + 1 :]), *realizations()) for n, name in enumerate(names)
    }
    return document({names[-1]: 0.2} | {"a": draw(st.sampled_from([0.8, 0.5]))}, nodes)


@settings(max_examples=15, suppress_health_check=REUSED)
@given(graphs())
def test_any_acyclic_graph_closes_on_its_dynamic_program(tmp_path, content):
    proof = fit(load(content, tmp_path), seed=1).certify(paths=8)
    assert [proof.bound.mean, proof.policy.mean] == pytest.approx([optimum(content)] * 2)


def test_a_markov_graphs_outcomes_give_each_node_its_own_probabilities(tmp_path):
    nodes = {
        "wet 1": node({"wet 2": 0.9, "dry 2": 0.1}, (1, 3, 1)),
        "dry 1": node({"wet 2": 0.2, "dry 2": 0.7}, (1, 3, 2)),
        "wet 2": node({}, (0.5, 1, 0), (0.5, 2, 1)),
        "dry 2": node({}, (1, 8, 4)),
    }
    content = document({"wet 1": 0.4, "dry 1": 0.6}, nodes)
    problem = load(content, tmp_path)
    assert exact_value(problem, fit(problem, seed=1).policy) == pytest.approx(optimum(content))
    assert exact_bound(problem.oracle()) < optimum(content)


def older(minor):
    content = document() | {"version": {"major": 0, "minor": minor}}
    if minor < 3:
        content["root"]["state_variables"] = {"stock": {"initial_value": 1}}
    if minor == 1:
        sources = {"root": content["root"], **content["nodes"]}
        content["edges"] = [
            {"from": name, "to": to, "probability": chance}
            for name, source in sources.items()
            for to, chance in source.pop("successors").items()
        ]
        content["root"]["name"], subproblem = "root", content.pop("subproblems")["shop"]
        content["nodes"] = {name: one | subproblem for name, one in content["nodes"].items()}
        text = json.dumps(content).replace('"Variable", "name"', '"SingleVariable", "variable"')
        return json.loads(text.replace('"type"', '"head"'))
    return content


@pytest.mark.parametrize("minor", [1, 2, 3])
def test_older_versions_give_the_same_problem(tmp_path, minor):
    assert load(older(minor), tmp_path).own_identity() == load(document(), tmp_path).own_identity()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32-be", "cp1252"])
def test_a_file_is_read_in_any_encoding_and_packed(tmp_path, pack, encoding):
    text = json.dumps(document(), indent=1).replace("bought", "acheté").replace("\n", "\r\n")
    (path := tmp_path / "model").write_bytes(pack(text.encode(encoding)))
    with pytest.warns(match="Windows-1252") if encoding == "cp1252" else nullcontext():
        problem = StageProblem.load(path)
    assert problem.decision(0, Scenario.draw(problem, 0, 0).start, {"acheté": 2})["kept"] == 2


def test_names_stay_text_in_actions_pictures_and_lp_files(tmp_path):
    names = {"bought": "δ′[1] $\\frac$", "short": "δ′[1] $\\\\frac$", "kept": "<b>\x1b[2J"}  # noqa: RUF001
    text = json.dumps(document())
    for old, new in names.items():
        text = text.replace(f'"{old}"', json.dumps(new))
    problem = load(json.loads(text), tmp_path)
    result, scenario = fit(problem, seed=1), Scenario.draw(problem, 0, 0)
    episodes = problem.episodes(result.policy, 4, seed=1)
    assert set(episodes.variables) == set(names.values())
    assert "\x1b" not in str(episodes)
    assert len(episodes.plot(tmp_path / "a.png", names.values()).axes) == 3
    model = result.oracle.model(0, scenario.start, scenario)
    model.write(str(tmp_path / "a.lp"), io_options={"symbolic_solver_labels": True})
    assert solved(model) == pytest.approx(result.oracle.solve(0, scenario.start, scenario).value)


def test_a_square_counts_half_and_vector_sets_are_rows(tmp_path):
    content = document()
    model = model_of(content)
    model["objective"]["function"]["quadratic_terms"].append(product("demand", "demand", 4))
    terms = model["constraints"][0]["function"]["terms"]
    flow = {
        "type": "VectorAffineFunction",
        "terms": [{"output_index": 2, "scalar_term": term} for term in terms],
        "constants": [0, 0],
    }
    model["constraints"][0] = limited(flow, "Zeros", dimension=2)
    short = {"type": "VectorOfVariables", "variables": ["short", "had", "demand"]}
    model["constraints"][3] = limited(short, "Nonnegatives", dimension=3)
    squares = 2 * (1 + 0.25 * 1 + 0.75 * 16)
    assert bound_of(load(content, tmp_path)) == pytest.approx(OPTIMUM + squares)


def test_a_state_may_be_passed_on_untouched(tmp_path):
    content = document()
    content["root"]["state_variables"]["fee"] = 5
    content["subproblems"]["shop"]["state_variables"]["fee"] = {"in": "due", "out": "due"}
    model_of(content)["variables"].append({"name": "due"})
    model_of(content)["objective"]["function"]["affine_terms"] += affine(due=1)["terms"]
    assert bound_of(load(content, tmp_path)) == pytest.approx(OPTIMUM + 10)


def constrain(*arguments, **limits):
    return lambda content: model_of(content)["constraints"].append(limited(*arguments, **limits))


SQUARE = {"type": "ScalarQuadraticFunction", "affine_terms": [], "constant": 0}
PAIR = {"type": "VectorOfVariables", "variables": ["kept", "short"]}


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda c: c["nodes"]["b"].update(successors={"a": 1}), "ends: 'a' -> 'b' -> 'a'"),
        (constrain(PAIR, "SecondOrderCone", dimension=2), "set SecondOrderCone"),
        (constrain(PAIR, "SOS1", weights=[1, 2]), "set SOS1"),
        (constrain("kept", "Semicontinuous", lower=1, upper=2), "set Semicontinuous"),
        (constrain({"type": "ScalarNonlinearFunction"}, "EqualTo", value=0), "ScalarNonlinear"),
        (
            constrain(
                SQUARE | {"quadratic_terms": [product("had", "kept", 1)]}, "EqualTo", value=0
            ),
            "ScalarQuadraticFunction that multiplies 'had' by 'kept'",
        ),
        (
            constrain("lost", "LessThan", upper=1),
            "['constraints'][4]['function']['name'] names 'lost'",
        ),
        (constrain("kept", "LessThan", upper="3"), 'must be a number, not "3"'),
        (constrain("kept", "LessThan", upper=float("nan")), "finite number"),
        (constrain(PAIR, "Zeros", dimension=3), "another size"),
        (lambda c: c["version"].update(major=2), "is 2.0"),
        (lambda c: c["root"].update(successors={"z": 1}), "leads to 'z'"),
        (lambda c: c["root"].update(successors={"a": 0.6, "b": 0.6}), "add up to 1.2"),
        (lambda c: c["root"].update(successors={}), "nothing to decide"),
        (lambda c: c["root"]["state_variables"].update(cash=0), "differs in 'cash'"),
        (lambda c: c["nodes"]["b"]["realizations"].pop(), "add up to 0.25"),
        (
            lambda c: c["nodes"]["b"]["realizations"][0]["support"].pop("price"),
            "differs in 'price'",
        ),
        (lambda c: c["nodes"]["b"].pop("realizations"), "no realizations"),
        (lambda c: c["nodes"]["a"].update(sucessors={}), "unknown key 'sucessors'"),
        (lambda c: model_of(c)["variables"].append({"name": "had"}), "repeats the name 'had'"),
    ],
)
def test_a_fault_is_refused_by_name_and_place(tmp_path, edit, message):
    edit(content := document())
    with pytest.raises(InputError, match=re.escape(message)):
        load(content, tmp_path)


def test_nodes_of_opposite_senses_are_refused(tmp_path):
    content = older(1)
    content["nodes"]["b"]["subproblem"]["objective"]["sense"] = "max"
    with pytest.raises(InputError, match="'a' minimises and 'b' maximises"):
        load(content, tmp_path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "not valid JSON"),
        (b"[]", "must be an object"),
        (b'{"nodes": 1, "nodes": 2}', "'nodes' twice"),
        (b"[" * 100_000, "nested too deeply"),
        (gzip.compress(b'{"version": 1}')[:-9], "cut short"),
    ],
    ids=range(5),
)
def test_a_broken_file_is_refused(tmp_path, data, message):
    (path := tmp_path / "broken.sof.json").write_bytes(data)
    with pytest.raises(InputError, match=message):
        StageProblem.load(path)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(entries, "MAX_BYTES"), (reader, "MAX_NODES"), (reader, "MAX_BRANCHES")],
)
def test_the_stated_limits_hold(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(TooLargeError, match="more than"):
        load(document(), tmp_path)


def ways(value, way=()):
    yield way
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from ways(value[key], (*way, key))


JUNK = [None, True, -1, 0, 0.5, 1e25, -1e25, 10**400, "", "had", "price", "kept", "a", [], {}, [{}]]


@settings(max_examples=150, suppress_health_check=REUSED)
@given(st.sampled_from([older(1), document()]), st.sampled_from(JUNK), st.data())
def test_any_damage_gives_a_problem_or_a_clear_error(tmp_path, content, junk, data):
    parent = content = copy.deepcopy(content)
    *way, last = data.draw(st.sampled_from(list(ways(content))[1:]))
    for key in way:
        parent = parent[key]
    parent[last] = junk
    try:
        assert abs(fit_values(load(content, tmp_path), seed=1, rounds=1).bound) < float("inf")
    except PdmctsError as error:
        if path := getattr(error, "lp_file", None):
            Path(path).unlink()


def test_a_repeated_random_variable_is_refused_with_the_cure(tmp_path):
    content = document()
    content["subproblems"]["shop"]["random_variables"].append("demand")
    with pytest.raises(InputError, match=r"'demand'.*name your constraints"):
        load(content, tmp_path)


@pytest.mark.parametrize(("name", "stale"), [("had", 3), ("had", 0), ("demand", 2)])
def test_a_fixing_that_a_solve_left_behind_is_ignored(name, stale, tmp_path):
    content = document()
    rows = content["subproblems"]["shop"]["subproblem"]["constraints"]
    rows.append(limited(name, "EqualTo", value=stale))
    assert fit(load(content, tmp_path), 1).values.bound == pytest.approx(optimum(document()))
