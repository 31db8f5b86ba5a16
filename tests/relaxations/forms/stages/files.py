"""Made-up StochOptFormat documents, and their optimum by a dynamic program."""

import json
from functools import cache

from relaxations import StageProblem


def affine(constant=0.0, **terms):
    listed = [{"variable": name, "coefficient": weight} for name, weight in terms.items()]
    return {"type": "ScalarAffineFunction", "terms": listed, "constant": constant}


def product(first, second, weight):
    return {"variable_1": first, "variable_2": second, "coefficient": weight}


def limited(function, kind, **limits):
    function = {"type": "Variable", "name": function} if isinstance(function, str) else function
    return {"function": function, "set": {"type": kind, **limits}}


def shop():
    """Buy up to 3 at a random price, keep up to 3, and pay 9 for each unit of demand not met."""
    cost = {
        "type": "ScalarQuadraticFunction",
        "affine_terms": affine(short=9, kept=1)["terms"],
        "quadratic_terms": [product("price", "bought", 1.0)],
        "constant": 2,
    }
    names = ["had", "kept", "bought", "short", "price", "demand"]
    return {
        "state_variables": {"stock": {"in": "had", "out": "kept"}},
        "random_variables": ["price", "demand"],
        "subproblem": {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in names],
            "objective": {"sense": "min", "function": cost},
            "constraints": [
                limited(affine(had=1, bought=1, short=1, demand=-1, kept=-1), "EqualTo", value=0),
                limited("kept", "Interval", lower=0, upper=3),
                limited("bought", "Interval", lower=0, upper=3),
                limited("short", "GreaterThan", lower=0),
            ],
        },
    }


def node(successors, *realizations):
    listed = [{"probability": p, "support": {"price": c, "demand": d}} for p, c, d in realizations]
    return {"subproblem": "shop", "successors": successors, "realizations": listed}


def document(first=None, nodes=None):
    nodes = nodes or {
        "a": node({"b": 1.0}, (1.0, 1, 1)),
        "b": node({}, (0.25, 6, 1), (0.75, 4, 4)),
    }
    return {
        "version": {"major": 1, "minor": 0},
        "root": {"state_variables": {"stock": 1}, "successors": first or {"a": 1.0}},
        "nodes": nodes,
        "subproblems": {"shop": shop()},
    }


def optimum(content):
    """Of shops in any graph. Their data are whole, so whole decisions suffice."""

    def expected(successors, stock):
        return sum(chance * value(name, stock) for name, chance in successors.items())

    @cache
    def value(name, had):
        here, total = content["nodes"][name], 0.0
        for realization in here["realizations"]:
            price, demand = realization["support"]["price"], realization["support"]["demand"]
            total += realization["probability"] * min(
                2 + price * bought + kept + 9 * short + expected(here["successors"], kept)
                for bought in range(4)
                for kept in range(4)
                if (short := kept + demand - had - bought) >= 0
            )
        return total

    return expected(content["root"]["successors"], content["root"]["state_variables"]["stock"])


def load(content, folder):
    (path := folder / "model.sof.json").write_text(json.dumps(content))
    return StageProblem.load(path)
