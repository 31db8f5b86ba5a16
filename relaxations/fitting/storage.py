"""Reading fitted values from their file: versioned JSON that names its problem."""

from typing import Any

from relaxations.fitting.format_1 import LinearValues
from relaxations.fitting.learned import LearnedValues
from relaxations.penalties.values import FORMAT, KIND, FittedValues, ModelValues
from relaxations.problems.guards.versions import version_of
from relaxations.problems.identity import is_identified_by
from relaxations.problems.problem import Problem, Values, validate
from relaxations.problems.shortcuts import own
from relaxations.runtime.errors import InputError
from relaxations.runtime.files import PathLike, read_document


def load_values(problem: Problem, path: PathLike) -> Values:
    """Read what `values.save(path)` wrote. Values fitted for another problem are refused."""
    validate(problem)
    document = read_document(path, "values file", FORMAT)
    if document.get("kind") != KIND or not isinstance(document.get("problem"), dict):
        raise InputError(f"{path} is not a values file. Make one with values.save(path).")
    if not is_identified_by(problem, document["problem"]):
        raise InputError(
            f"The values in {path} were fitted for another problem "
            f"({document['problem'].get('name')!r}, with other data or settings). Fit them again."
        )
    try:
        values = _rebuilt(problem, document["form"], document["content"])
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"The values file {path} is damaged: {cause}.") from None
    if isinstance(values, FittedValues):
        values.fitted_for = version_of(problem)
    return values


def _rebuilt(problem: Problem, form: str, content: Any) -> Values:
    for kind in (LearnedValues, LinearValues):
        if form == kind.form:
            return kind.from_content(problem, content)
    if form == ModelValues.form and (rebuild := own(problem, "values_from")):
        values: Values = rebuild(content)
        return values
    raise ValueError(f"this problem cannot read the form {form!r}")
