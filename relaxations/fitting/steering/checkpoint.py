"""A fit's checkpoint: its values so far, what it was asked for, and how far it has come."""

import os
from dataclasses import dataclass, field
from typing import Any

from relaxations.fitting.steering.history import Pilot, Reading
from relaxations.fitting.storage import values_in_document
from relaxations.penalties.values import FORMAT as VALUES_FORMAT
from relaxations.penalties.values import FittedValues, document_of
from relaxations.problems.problem import Problem, Values
from relaxations.runtime.errors import InputError, finite_number, whole_number
from relaxations.runtime.files import PathLike, read_document

FORMAT = 1
_KIND = "pdmcts fit"


@dataclass(frozen=True)
class Ending:
    """What a finished fit found besides its values. `reached` is None if it was given no gap."""

    scale: float | None = None
    reached: bool | None = None
    notes: tuple[str, ...] = ()


@dataclass
class Progress:
    """`origin` has the seed and values with which a fit began, and `goal` where it is to end."""

    origin: dict[str, Any]
    goal: dict[str, Any]
    history: list[Reading] = field(default_factory=list)
    ending: Ending | None = None

    def document(self, values: FittedValues) -> dict[str, Any]:
        ending = self.ending and {
            **vars(self.ending),
            "roughness": values.roughness,
            "shortfalls": getattr(values, "shortfalls", ()),
        }
        head = {"format": FORMAT, "kind": _KIND}
        return {**head, **vars(self), "ending": ending, "values": document_of(values)}


def _read(path: PathLike | None) -> dict[str, Any] | None:
    if path is None or not os.path.isfile(path):
        return None
    document = read_document(path, "fit's checkpoint", max(FORMAT, VALUES_FORMAT))
    if document.get("kind") != _KIND:
        raise InputError(
            f"{path} is not a fit's checkpoint. It is left as it is: name another file."
        )
    parts = [document.get(key) for key in ("origin", "goal", "values")]
    if not all(isinstance(part, dict) for part in parts):
        raise _damaged(path)
    if document["format"] > FORMAT or document["values"].get("format") not in range(
        VALUES_FORMAT + 1
    ):
        raise InputError(f"The checkpoint {path} has a newer format. Upgrade pdmcts to open it.")
    return document


def _damaged(path: PathLike) -> InputError:
    return InputError(f"The checkpoint {path} is damaged. Delete it to start again.")


def seed_of_fit(path: PathLike | None) -> int | None:
    """The seed of the fit in a checkpoint, if there is one."""
    document = _read(path)
    return whole_number(f"The seed in {path}", document["origin"].get("seed")) if document else None


def resumed(
    problem: Problem, path: PathLike, origin: dict[str, Any]
) -> tuple[Progress, Values] | None:
    """What the file holds, or None if there is none. Another fit's is refused."""
    if (document := _read(path)) is None:
        return None
    try:
        values = values_in_document(problem, document["values"], path, may_move=False)
    except InputError as error:
        raise InputError(f"{error} The checkpoint is left as it is: name another file.") from None
    for name in (name for name in origin if origin[name] != document["origin"].get(name)):
        raise InputError(
            f"The fit in the checkpoint {path} differs from this one in its {name}. "
            "Repeat the call that made it, or name another file."
        )
    try:
        progress = Progress(origin, document["goal"], [*map(_reading, document["history"])])
        if ending := document["ending"]:
            scale = None if ending["scale"] is None else finite_number("scale", ending["scale"])
            progress.ending = Ending(scale, ending["reached"], tuple(map(str, ending["notes"])))
            vars(values).update(
                roughness=finite_number("roughness", ending["roughness"]),
                shortfalls=tuple(map(str, ending["shortfalls"])),
            )
    except (KeyError, TypeError, ValueError, OverflowError, InputError):
        raise _damaged(path) from None
    return progress, values


def _reading(row: list[Any]) -> Reading:
    seconds, rounds, bound, pilot = row
    if pilot is not None:
        *means, paths = pilot
        mean, policy, gap, stderr = (finite_number("mean", one) for one in means)
        pilot = Pilot(mean, policy, gap, stderr, whole_number("paths", paths))
    bound = None if bound is None else finite_number("bound", bound)
    return Reading(finite_number("seconds", seconds), whole_number("rounds", rounds), bound, pilot)
