"""A file of the scenarios done so far, from which a run carries on."""

import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relaxations.errors import InputError, whole_number
from relaxations.files import PathLike, check_writable, read_document, write_document

FORMAT = 1
_KIND = "pdmcts checkpoint"


def _read(path: PathLike) -> dict[str, Any] | None:
    if not Path(path).exists():
        return None
    document = read_document(path, "checkpoint", FORMAT)
    if document.get("kind") != _KIND or not isinstance(document.get("settings"), dict):
        raise InputError(f"{path} is not a checkpoint. It is left as it is: name another file.")
    return document


def stored_seed(path: PathLike | None) -> int | None:
    """The seed of the run in a checkpoint, if there is one."""
    document = _read(path) if path is not None else None
    if document is None:
        return None
    return whole_number(f"The seed in the checkpoint {path}", document["settings"].get("seed"))


class Checkpoint:
    def __init__(self, path: PathLike, settings: Mapping[str, Any]) -> None:
        check_writable(path)
        self._path, self._settings = path, dict(settings)
        self._due = 0.0

    def resume(self, measure: Callable[[int], Sequence[float]]) -> list[Sequence[float]]:
        """The stored rows, if they come from these settings."""
        document = _read(self._path)
        if document is None:
            return []
        for name, value in self._settings.items():
            if (stored := document["settings"].get(name)) != value:
                raise self._refusal(f"its {name} is {stored!r}, and this run's is {value!r}")
        try:
            rows = np.array(document["rows"], dtype=float)
        except (KeyError, TypeError, ValueError, OverflowError):
            rows = np.zeros(0)
        if rows.ndim != 2 or not rows.size or not np.isfinite(rows).all():
            raise InputError(f"The checkpoint {self._path} is damaged. Delete it to start again.")
        # Penalties and policies are code, which has no name to compare. So two scenarios are done
        # again. The last column counts solves that met a limit, and those need not repeat.
        for index in {0, len(rows) - 1}:
            stored, again = rows[index], np.array(measure(index))
            if stored.shape != again.shape:
                raise self._refusal("it holds other measurements")
            start = 1 if stored[-1] or again[-1] else 0
            size = np.abs(stored[:-1]).max()
            if (np.abs(stored - again)[start:-1] > 1e-9 * size).any():
                raise self._refusal(f"scenario {index} now gives other numbers")
        return list(rows.tolist())

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"The checkpoint {self._path} was made with other settings: {reason}. "
            "Use the same settings, or name another file."
        )

    def save_if_due(self, rows: Sequence[Sequence[float]]) -> None:
        if time.monotonic() >= self._due:
            self.save(rows)

    def save(self, rows: Sequence[Sequence[float]]) -> None:
        if not rows:
            return
        began = time.monotonic()
        write_document(
            self._path, {"format": FORMAT, "kind": _KIND, "settings": self._settings, "rows": rows}
        )
        ended = time.monotonic()
        self._due = ended + max(0.5, 20 * (ended - began))  # A long file is written less often.
