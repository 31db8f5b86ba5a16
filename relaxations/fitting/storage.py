"""Reading fitted values from their file: versioned JSON that names its problem."""

from contextlib import suppress
from typing import Any

from relaxations.fitting.covering import CoveringValues
from relaxations.fitting.format_1 import LinearValues
from relaxations.fitting.learning.learner import GrowingValues
from relaxations.penalties.values import FORMAT, KIND, FittedValues, ModelValues, document_of
from relaxations.problems.guards.probe import probe_of
from relaxations.problems.identity import is_identified_by
from relaxations.problems.method import Method, method_of
from relaxations.problems.problem import Problem, Values, validate
from relaxations.runtime.errors import InputError, finite_number
from relaxations.runtime.files import PathLike, read_document, write_document
from relaxations.runtime.snapshots import forget, running

_MOVED = "It differs in its first state. "


def load_values(problem: Problem, path: PathLike) -> Values:
    """Read what `values.save(path)` wrote. Values fitted for another problem are refused.

    Those of a problem in stages also serve one that differs only in its first `carried` values.
    """
    return values_in_document(problem, read_document(path, "values file", FORMAT), path)


def values_in_document(
    problem: Problem, document: dict[str, Any], path: PathLike, *, may_move: bool = True
) -> Values:
    validate(problem)
    if document.get("kind") != KIND or not isinstance(document.get("problem"), dict):
        raise InputError(f"{path} is not a values file. Make one with values.save(path).")
    forget(problem)
    with running(problem):
        is_same = is_identified_by(problem, document["problem"])
        difference = None if is_same else _difference(problem, document.get("outline"))
        has_moved = may_move and difference == _MOVED
        values = _rebuilt(problem, document, path) if is_same or has_moved else None
        if isinstance(values, GrowingValues) and values.has_table:
            values = CoveringValues.of_stored(values)
        if has_moved and not (isinstance(values, FittedValues) and values.move_start()):
            values = None
        if values is None:
            difference = difference or _difference(problem, document.get("outline"))
            raise InputError(
                f"The values in {path} were fitted for another problem "
                f"({document['problem'].get('name')!r}, with other data or settings). "
                f"{difference or ''}Fit them again."
            )
        if isinstance(values, FittedValues):
            values.fitted_for = probe_of(problem)
    return values


def _difference(problem: Problem, stored: Any) -> str | None:
    """Where a stored outline first differs from the problem's. The first state is tried last."""
    if not isinstance(stored, dict) or not (outline := method_of(problem).outline()):
        return None
    differing = [part for part in outline if outline[part] != stored.get(part)]
    if not differing or differing[0] != "periods":
        return f"It differs in its {differing[0]}. " if differing else None
    with suppress(AttributeError, TypeError):  # A damaged outline says nothing.
        for t, (own, other) in enumerate(
            zip(outline["periods"], stored.get("periods", ()), strict=False)
        ):
            if parts := [part for part in own if own[part] != other.get(part)]:
                # Other noise gives other costs or rows, even from the same model.
                parts = ["noise"] if "noise" in parts else parts
                return f"Period {t} is the first that differs, in its {' and '.join(parts)}. "
    return None


def _rebuilt(problem: Problem, document: dict[str, Any], path: PathLike) -> Values | None:
    try:
        form, content = document["form"], document["content"]
        for kind in (GrowingValues, LinearValues):
            if form == kind.form:
                return kind.from_content(problem, content)
        if form == ModelValues.form and (method := method_of(problem)).supplies(Method.values_from):
            return method.values_from(content)
        raise ValueError(f"this problem cannot read the form {form!r}")
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The values file {path} is damaged: {cause}.") from None


def save_fit(values: FittedValues, scale: float, path: PathLike) -> None:
    """A values file that also has what pilot scenarios found."""
    write_document(path, {**document_of(values), "scale": scale, "roughness": values.roughness})


def load_fit(problem: Problem, path: PathLike) -> tuple[Values, float]:
    values = values_in_document(
        problem, document := read_document(path, "values file", FORMAT), path
    )
    scale, roughness = (
        finite_number(f"The {key} in {path}", document.get(key)) for key in ("scale", "roughness")
    )
    if isinstance(values, FittedValues):
        values.roughness = roughness
    return values, scale
