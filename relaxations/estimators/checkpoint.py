"""A file of the scenarios done so far, from which a run carries on."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from relaxations.estimators.checkpoint_file import Estimator, Stored, read, this_release, write
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError, whole_number
from relaxations.runtime.files import PathLike, check_writable

_CLOCKED = "columns that depend on the clock"

# The settings that say what was asked. The others say how, which a release may change.
_QUESTION = ("run", "seed", "problem", "time", "state", "number of paths", "width", "budget")

log = logging.getLogger(__name__)

Measure = Callable[[int], Sequence[float]]


def stored_seed(path: PathLike | None) -> int | None:
    """The seed of the run in a checkpoint, if there is one."""
    stored = read(path) if path is not None else None
    if stored is None:
        return None
    return whole_number(f"The seed in the checkpoint {path}", stored.settings.get("seed"))


def check_checkpoint(path: PathLike) -> None:
    """Refuse a file that is no checkpoint, or that is sure to be written and cannot be."""
    stored = read(path)
    if stored is None or not stored.is_finished(None, timed=True):
        check_writable(path)


def clocked(policy: object, *columns: int) -> dict[str, list[int]]:
    """The setting that excuses a policy's columns from repeating, if a clock ends its thinking."""
    seconds = getattr(getattr(policy, "settings", None), "seconds", None)
    solver = getattr(getattr(policy, "oracle", None), "solver", None)
    return {_CLOCKED: list(columns)} if seconds or getattr(solver, "time_limit", None) else {}


class Checkpoint:
    """`timed` says that the run may end after some seconds, short of its number of paths.

    After `resume`, `is_final` says that the stored rows are the result, and none is to be added.
    """

    def __init__(self, path: PathLike, settings: Mapping[str, Any], *, timed: bool = False) -> None:
        self._path, self._settings, self._timed = path, dict(settings), timed
        self.is_final = False
        #: Whether the rows are those of another release's fit.
        self.is_foreign = False
        self._saved, self._due, self._warned = (0, False), 0.0, False

    def resume(self, measure: Measure, estimate: Estimator | None = None) -> list[Sequence[float]]:
        """The stored rows, if they come from these settings.

        Another release has other fits and defaults, so a run that it finished need not repeat.
        """
        stored = read(self._path)
        if stored is None:
            check_writable(self._path)
            return []
        is_ours = stored.release == this_release()
        self._compare_settings(stored, [*self._settings, _CLOCKED] if is_ours else _QUESTION)
        changed = self._changed_scenario(stored.rows, measure)
        finished = stored.is_finished(estimate, timed=self._timed)
        if changed is None:
            # A run that ran out of time goes on, and this release can tell for itself if it did.
            may_go_on = self._timed or is_ours
            self.is_final = stored.has_all_paths() or (finished and not may_go_on)
        elif is_ours:
            raise self._refusal(
                f"scenario {changed} now gives other numbers. A fit with seconds= does not repeat, "
                "so save its values and load them to carry on"
            )
        elif finished:
            self.is_final = self.is_foreign = True
            log.warning(
                "The checkpoint %s comes from another release of pdmcts, and its scenarios now "
                "give other numbers. Its stored result is shown, which is that of the penalty and "
                "policy that it was made with. For a new run, name another file.",
                self._path,
            )
        else:
            raise InputError(
                f"The checkpoint {self._path} is an unfinished run of another release of pdmcts, "
                f"and scenario {changed} now gives other numbers: the fit has changed, or it was "
                "made with other settings. It is left as it is. Finish it with that release, or "
                "name another file."
            )
        if not self.is_final and (self._timed or not finished):
            check_writable(self._path)
        self._saved = len(stored.rows), finished
        return list(stored.rows.tolist())

    def _compare_settings(self, stored: Stored, names: Iterable[str]) -> None:
        for name in names:
            if (theirs := stored.settings.get(name)) != (ours := self._settings.get(name)):
                raise self._refusal(f"its {name} is {theirs!r}, and this run's is {ours!r}")

    def _changed_scenario(self, rows: Floats, measure: Measure) -> int | None:
        """Penalties and policies are code, with no name to compare. So two scenarios are redone."""
        for index in sorted({0, len(rows) - 1}):
            stored, again = rows[index], np.array(measure(index))
            if stored.shape != again.shape:
                raise self._refusal("it holds other measurements")
            differs = np.abs(stored - again) > 1e-9 * np.abs(stored[:-1]).max(initial=0)
            # The last column counts solves that met a limit, and their bound need not repeat.
            limited = [0] if stored[-1] or again[-1] else []
            differs[[*limited, *self._settings.get(_CLOCKED, ()), -1]] = False
            if differs.any():
                return index
        return None

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"The checkpoint {self._path} was made with other settings: {reason}. "
            "Use the same settings, or name another file."
        )

    def save_if_due(self, rows: Sequence[Sequence[float]]) -> None:
        if time.monotonic() >= self._due:
            self.save(rows)

    def save(self, rows: Sequence[Sequence[float]], *, finished: bool = False) -> None:
        """Write what is new. `finished` says that the run came to its own end."""
        finished = finished or len(rows) == self._settings.get("number of paths")
        if self.is_final or not rows or (len(rows), finished) <= self._saved:
            return
        began = time.monotonic()
        try:
            write(self._path, self._settings, rows, finished=finished)
            self._saved = len(rows), finished
        except InputError as error:
            if not self._warned:
                log.warning(
                    "Warning: %s The run goes on and will try again. Until that works, the "
                    "checkpoint holds %s scenarios.",
                    error,
                    f"{self._saved[0]:,}",
                )
            self._warned = True
        ended = time.monotonic()
        self._due = ended + max(0.5, 20 * (ended - began))  # A long file is written less often.
