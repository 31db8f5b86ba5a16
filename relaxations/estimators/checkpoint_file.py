"""A checkpoint on disk, in today's format and in those of earlier releases."""

import hashlib
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.estimate import Estimate
from relaxations.runtime.files import PathLike, read_document, write_document

FORMAT = 2
_KIND = "pdmcts checkpoint"

#: The estimate, from some rows, whose width may end a run.
Estimator = Callable[[Floats], Estimate]


@dataclass(frozen=True)
class Stored:
    """What a checkpoint holds. Format 1 tells neither its `release` nor whether it `finished`."""

    settings: dict[str, Any]
    rows: Floats
    release: object
    finished: bool | None

    def has_all_paths(self) -> bool:
        return len(self.rows) == self.settings.get("number of paths")

    def is_finished(self, estimate: Estimator | None, *, timed: bool) -> bool:
        """Whether the run came to its own end. `timed` says that seconds may have ended it."""
        if self.finished is not None:
            return self.finished or self.has_all_paths()
        return self.has_all_paths() or timed or self._was_narrow(estimate)

    def _was_narrow(self, estimate: Estimator | None) -> bool:
        """The rule of the release that wrote format 1, whatever today's intervals and looks are."""
        width, look = self.settings.get("width"), 100
        while look < len(self.rows):
            look = math.ceil(1.25 * look)
        if estimate is None or not width or look != len(self.rows):
            return False
        last, before = estimate(self.rows), estimate(self.rows[: _look_before(look)])
        spread = max(last.stderr, before.stderr * math.sqrt(before.paths / last.paths))
        if spread <= 1e-13 * abs(last.mean) and look < 1000:
            return False
        return bool(2 * NormalDist().inv_cdf((1 + last.confidence) / 2) * spread <= width)


def _look_before(look: int) -> int:
    return 50 if look == 100 else math.floor(look / 1.25)


def read(path: PathLike) -> Stored | None:
    """The checkpoint at `path`, or None if no file is there."""
    if not os.path.isfile(path):
        return None
    document = read_document(path, "checkpoint", FORMAT)
    if document.get("kind") != _KIND or not isinstance(document.get("settings"), dict):
        raise InputError(f"{path} is not a checkpoint. It is left as it is: name another file.")
    try:
        rows = np.array(document["rows"], dtype=float)
    except (KeyError, TypeError, ValueError, OverflowError):
        rows = np.zeros(0)
    release, finished = document.get("release"), document.get("finished")
    sound = rows.ndim == 2 and rows.size and np.isfinite(rows).all()
    if document["format"] == 1:
        release = finished = None
    elif not isinstance(release, dict) or not isinstance(finished, bool):
        sound = False
    if not sound:
        raise InputError(f"The checkpoint {path} is damaged. Delete it to start again.")
    return Stored(document["settings"], rows, release, finished)


def write(
    path: PathLike, settings: Mapping[str, Any], rows: Sequence[Sequence[float]], *, finished: bool
) -> None:
    head = {"format": FORMAT, "kind": _KIND, "release": this_release(), "finished": finished}
    write_document(path, {**head, "settings": settings, "rows": rows})


@cache
def this_release() -> dict[str, str | None]:
    """What decides a run's numbers besides its settings. A checkout changes under one version."""
    from importlib import metadata, resources

    def version(package: str) -> str | None:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return None

    source = hashlib.sha256()
    for file in sorted(Path(str(resources.files("relaxations"))).rglob("[!.]*.py")):
        source.update(file.read_bytes().replace(b"\r\n", b"\n"))
    versions = {package: version(package) for package in ("pdmcts", "numpy", "highspy")}
    return {**versions, "source": source.hexdigest()[:20]}
