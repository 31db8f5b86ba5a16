"""No oracle answers from work that it did before the model changed."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from relaxations import FlowOracle, PyomoOracle, Scenario, SweepOracle
from relaxations.problems.guards.watch import Watch
from tests.problems import brute_hindsight
from tests.relaxations.solver.test_extreme_numbers import Kiln

SCENARIO = Scenario((2, 1, 2, 2), 0)
RATE = 1


@pytest.mark.parametrize("make_oracle", [SweepOracle, FlowOracle, Kiln.oracle])
def test_an_oracle_follows_a_changed_attribute(make_oracle):
    oracle = make_oracle(kiln := Kiln(8))
    for kiln.short in (9, 0.5, 2):
        best = brute_hindsight(kiln, 0, 0, SCENARIO)
        assert oracle.solve(0, 0, SCENARIO).value == pytest.approx(best)
        assert oracle.bounds(0, 0, range(9), SCENARIO).min() == pytest.approx(best)


@pytest.mark.parametrize("make_oracle", [SweepOracle, FlowOracle, Kiln.oracle])
def test_refresh_follows_a_change_that_cannot_be_seen(make_oracle, tmp_path):
    class FromFile(Kiln):
        short = property(lambda _: float((tmp_path / "short").read_text()), lambda *_: None)

    oracle = make_oracle(FromFile(8))
    for short, best in (("0.25", 1.75), ("0.5", 3.5)):
        (tmp_path / "short").write_text(short)
        oracle.refresh()
        assert oracle.solve(0, 0, SCENARIO).value == pytest.approx(best)


def test_a_model_that_counts_its_builds_is_still_compiled_once():
    kiln, builds = Kiln(8), []
    oracle = PyomoOracle(
        kiln, lambda *q: builds.append(1) or kiln.build(*q), lambda model, t: model.batch[t]
    )
    for index in range(5):
        oracle.solve(0, 0, Scenario.draw(kiln, 0, index))
    assert len(builds) == 2


def test_every_way_of_reaching_a_number_is_watched(monkeypatch):
    class Base:
        fee, table = 1, np.ones(3)

        def cost(self):
            return self.fee + self.nested.prices["a"][0] + self.table[0]

    class Model(Base):
        __slots__ = ("slot",)
        doubled = property(lambda self: 2 * self.slot)

        def cost(self):
            return super().cost() + self.doubled

    def build(model, extra=[0]):  # noqa: B006
        return model.cost() + closed + extra[0] + (lambda: RATE)()

    model, closed = Model(), 1
    model.slot, model.nested, model.unread = 1, SimpleNamespace(prices={"a": [1]}), 1
    watch = Watch(partial(build, model))
    changes = [
        lambda: None,
        lambda: setattr(Base, "fee", 2),
        lambda: setattr(model, "fee", 3),
        lambda: setattr(model, "slot", 2),
        lambda: model.nested.prices["a"].insert(0, 5),
        lambda: model.table.fill(2),
        lambda: build.__defaults__[0].insert(0, 1),
        lambda: monkeypatch.setitem(globals(), "RATE", 2),
    ]
    for change in changes:
        change()
        assert [watch.changed(), watch.changed()] == [True, False]
    model.unread = 2
    assert not watch.changed()
    closed = 2
    assert watch.changed()
