"""Reading fitted values from their file: versioned JSON that names its problem."""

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


def load_values(problem: Problem, path: PathLike) -> Values:
    """Read what `values.save(path)` wrote. Values fitted for another problem are refused."""
    return _loaded(problem, read_document(path, "values file", FORMAT), path)


def _loaded(problem: Problem, document: dict[str, Any], path: PathLike) -> Values:
    validate(problem)
    if document.get("kind") != KIND or not isinstance(document.get("problem"), dict):
        raise InputError(f"{path} is not a values file. Make one with values.save(path).")
    forget(problem)
    with running(problem):
        values = (
            _rebuilt(problem, document, path)
            if is_identified_by(problem, document["problem"])
            else None
        )
        if isinstance(values, GrowingValues) and values.has_table:
            values = CoveringValues.of_stored(values)
        if values is None:
            raise InputError(
                f"The values in {path} were fitted for another problem "
                f"({document['problem'].get('name')!r}, with other data or settings). "
                "Fit them again."
            )
        if isinstance(values, FittedValues):
            values.fitted_for = probe_of(problem)
    return values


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
    values = _loaded(problem, document := read_document(path, "values file", FORMAT), path)
    scale, roughness = (
        finite_number(f"The {key} in {path}", document.get(key)) for key in ("scale", "roughness")
    )
    if isinstance(values, FittedValues):
        values.roughness = roughness
    return values, scale
