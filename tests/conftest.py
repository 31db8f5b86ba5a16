import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _knots_get_a_second():
    """Random MILPs would each take half a minute. Any effort must give a valid bound."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("relaxations.forms.stages.knots.fitting._WORK", 1.5e9)
        yield


@pytest.fixture
def cuts_alone(monkeypatch):
    """Fits of problems in stages try no knots."""
    monkeypatch.setattr("relaxations.forms.stages.method.strengthened", lambda one: one.deepened())
