"""What a verb has to say, as text and as JSON."""

import csv
import io
import json
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from relaxations import Interrupted, ModelCommand, PdmctsError, Problem
from relaxations.inner import Result, State, figure, plain, write_text

ROW_FORMATS = (".csv", ".json")

log = logging.getLogger(__name__)


@dataclass
class Output:
    """It is not `ok` if something that was asked for is missing from it, or was not written."""

    paragraphs: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    ok: bool = True

    def add(self, result: Result, key: str | None = None) -> None:
        """Add a result's text, and its data under `key` or else at the top."""
        self.paragraphs.append(str(result))
        self.data |= {key: result.to_dict()} if key else result.to_dict()

    def write(self, path: Path | None, writer: Callable[[Path], object]) -> None:
        """Write a file, if one is asked for. No failure costs the result or the other files."""
        if path is None:
            return
        try:
            writer(path)
        except Exception as error:  # Drawing runs Matplotlib, and the model's own code.
            cause = error if isinstance(error, PdmctsError) else f"{type(error).__name__}: {error}"
            named = str(cause).startswith("Cannot write")
            self.fail(cause if named else f"Cannot write {path}: {cause}")
            self.data.setdefault("unwritten", []).append(str(path))
        except KeyboardInterrupt:
            if not self.paragraphs:
                raise
            self.data.setdefault("unwritten", []).append(str(path))
            raise Interrupted(self) from None

    def write_views(self, paths: Iterable[Path], view: Any, *over: str) -> None:
        """Write a result's rows or its picture to each file, as its name says."""
        for path in paths:
            if path.suffix.lower() in ROW_FORMATS:
                self.write(path, lambda path: _write_rows(view, path))
            else:
                self.write(path, lambda path: view.plot(path, *over))

    def fail(self, cause: object) -> None:
        log.error("pdmcts: %s", cause)
        self.ok = False

    def to_dict(self) -> dict[str, Any]:
        return self.data

    def __str__(self) -> str:
        return "\n\n".join(self.paragraphs)


def _write_rows(result: Result, path: Path) -> None:
    rows = plain(result.to_rows())
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(rows) + "\n")
        return
    lines = [rows[0], *(row.values() for row in rows)] if rows else []
    csv.writer(page := io.StringIO(), lineterminator="\n").writerows(
        map(_inert, one) for one in lines
    )
    write_text(path, page.getvalue())


def _inert(cell: object) -> object:
    """A spreadsheet would run text that begins like a formula, and a terminal obey an escape."""
    if not isinstance(cell, str):
        return cell
    return "'" * figure(cell).lstrip().startswith(("=", "+", "-", "@")) + figure(cell)


def situation(model: ModelCommand, problem: Problem, t: int, state: State) -> str:
    return figure(f"Period {t}: {model.describe(problem, state)}.")
