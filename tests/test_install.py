"""The wheel works in a clean environment, away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile

from tests.data import ROOT


def test_the_wheel_installs_and_plans_beside_a_users_models_py(tmp_path):
    def run(*command):
        variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", ROOT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {f"{package}/py.typed" for package in ("pdmcts", "relaxations", "models")} <= set(names)
    assert any(name.endswith("/LICENSE") for name in names)

    run(sys.executable, "-m", "venv", "clean")
    scripts = tmp_path / "clean" / ("Scripts" if os.name == "nt" else "bin")
    run(scripts / "python", "-m", "pip", "install", "--quiet", "--no-compile", wheel)
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models was imported')\n")
    assert run(scripts / "pdmcts", "--version").strip() == wheel.name.split("-")[1]
    plan = ["plan", "--seed", "0", "--iterations", "20", "--json"]
    decision = json.loads(run(scripts / "pdmcts", *plan))
    assert decision["iterations"] == 20
    assert json.loads(run(scripts / "python", "-m", "pdmcts", *plan)) == decision
