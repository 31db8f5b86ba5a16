"""Where tests find the public data, which is not part of the project."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PUBLIC = ROOT.parent / "shared" / "data"


def public(name):
    """The path of a public data file. Skips the test where it is absent."""
    if not (PUBLIC / name).exists():
        pytest.skip(f"the public data file {name} is not in ../shared/data")
    return PUBLIC / name
