import ast

import pytest

from tests.data import ROOT

SOLVERS = {
    "pyomo",
    "highspy",
    "relaxations.networks",
    "relaxations.oracles",
    "relaxations.formulation",
}


def imports_of(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("relaxations", {"pdmcts", "models"}),
        ("pdmcts", {"models"}),
        ("models", {"pdmcts"}),
        ("pdmcts/search", SOLVERS),
    ],
)
def test_imports_follow_the_layers(folder, forbidden):
    imported = set(imports_of(folder))
    assert imported
    assert not {name for name in imported for top in forbidden if f"{name}.".startswith(f"{top}.")}
