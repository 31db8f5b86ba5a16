"""How long the command line takes to answer."""

import os
import subprocess
import sys
import tempfile

from measuring import mean, rounded, show, timed


def seconds(*arguments, **variables):
    command = [sys.executable, "-m", "pdmcts", *arguments]
    variables["PYTHONDONTWRITEBYTECODE"] = ""  # An installed package has its bytecode.
    return timed(
        subprocess.run, command, env=os.environ | variables, check=True, capture_output=True
    )[0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        rows = [
            {"command": "plan, compiling", "s": rounded(seconds("plan", NUMBA_CACHE_DIR=empty))}
        ]
    for verb in ("plan", "--help"):
        rows.append({"command": verb, "s": mean([seconds(verb) for _ in range(6)][1:])})
    show("Start-up", rows)
