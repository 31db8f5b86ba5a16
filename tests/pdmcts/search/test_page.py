import shutil

import pytest
from playwright.sync_api import sync_playwright

from pdmcts import Planner
from relaxations import SweepOracle
from tests.problems import Coin

HOSTILE = "</summary><script>document.title='run'</script><img src=x> $\\frac & \"q\""


class Labelled(Coin):
    def initial_state(self, rng):
        return HOSTILE

    def actions(self, t, state):
        return [f"good {HOSTILE}", f"poor {HOSTILE}"]

    def step(self, t, state, action, coin):
        return f"{coin} {HOSTILE}", 10.0 * action.startswith("good") + coin


def test_the_page_folds_open_in_a_browser_and_labels_stay_text(tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (chromium := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium or Chrome is on the PATH")
    planner = Planner(Labelled(3), SweepOracle(Labelled(3)), seed=0)
    decision = planner.plan(0, HOSTILE, 50)
    planner.tree.write_html(tmp_path / "tree.html", HOSTILE)
    with sync_playwright() as playwright:
        page, fetched = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: fetched.append(request.url.partition(":")[0]))
        page.goto((tmp_path / "tree.html").as_uri())
        assert page.title() == HOSTILE
        assert (page.locator("script").count(), page.locator("img").count()) == (0, 1)
        assert page.locator("img").evaluate("image => image.naturalWidth") > 0
        assert set(fetched) <= {"file", "data"}
        pruned = page.locator("body > details > .pruned").inner_text()
        assert f"poor {HOSTILE}" in pruned
        assert f"bound {decision.actions[1].bound:.6g}" in pruned
        successor = page.locator(".action > .state > summary").first
        assert not successor.is_visible()
        page.locator(".action > summary").first.click()
        assert successor.is_visible()
        assert HOSTILE in successor.inner_text()
