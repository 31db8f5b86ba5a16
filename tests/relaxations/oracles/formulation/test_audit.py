from functools import partial

import pytest

from tests.relaxations.oracles.formulation.stock import build, edited, on_held, oracle_of


def test_a_faithful_model_has_no_findings():
    assert oracle_of(on_held() + on_held(lag=1)).check(20, seed=0) == []


def bonus(model, t, state, scenario):
    model.profit.expr += 0.01


def dear_big_lots(model, t, state, scenario):
    """Only a lot of 3 in the last period is wrong, and no optimal plan has one."""
    model.rows.add(model.order[2] <= 2)


def halves(model, t, state, scenario):
    model.order.domain = model.held[t].domain
    model.rows.add(model.order[t] == 0.5 * model.setup[t])
    model.profit.expr += 100 * model.setup[t]


@pytest.mark.parametrize(
    ("builder", "kind"),
    [
        (partial(build, holding=1.1), "model too tight"),
        (edited(dear_big_lots), "model too tight"),
        (partial(build, holding=0.9), "model too loose"),
        (edited(bonus), "model too loose"),
        (partial(build, holding=-20, shelf=9, lot=9), "illegal action"),
        (edited(halves), "illegal action"),
        (edited(lambda model, t, *_: model.rows.add(model.held[t] >= 5)), "unsolved"),
    ],
)
def test_a_model_that_differs_from_the_simulator_is_found(builder, kind, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    findings = {finding.kind: finding for finding in oracle_of(build=builder).check(10, seed=0)}
    assert "scenario" in findings[kind].problem
