"""Reading a fitted process from its file."""

from typing import Any

import numpy as np

from relaxations.processes.fitted.autoregression import Autoregression, Term
from relaxations.processes.fitted.findings import Findings
from relaxations.processes.fitted.process import FORMAT, KIND, FittedProcess
from relaxations.processes.fitted.residuals import Residuals
from relaxations.records.history import History
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import InputError
from relaxations.runtime.files import PathLike, read_document
from relaxations.runtime.numbers import frozen


def load_process(path: PathLike) -> FittedProcess:
    """Read what `process.save(path)` wrote."""
    document = read_document(path, "process file", FORMAT)
    if document.get("kind") != KIND:
        raise InputError(f"{path} is not a process file. Make one with process.save(path).")
    try:
        process = _rebuilt(document)
        if process.identity() != document["digest"]:
            raise ValueError("its numbers are not those that were saved")
    except (IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"The process file {path} is damaged: {cause}. Fit and save it again."
        ) from None
    return process


def _rebuilt(document: dict[str, Any]) -> FittedProcess:
    def array(key: str) -> Floats:
        return np.array(document[key], dtype=float)

    terms, width = tuple(Term(*term) for term in document["terms"]), len(document["cut"])
    coefficients = array("coefficients")
    coefficients = coefficients.reshape(len(coefficients), width, len(terms), width)
    tables = tuple(np.array(table, dtype=float) for table in document["tables"])
    names, last, step, findings = (document[key] for key in ("names", "last", "step", "findings"))
    return FittedProcess(
        Autoregression(array("means"), array("scales"), terms, coefficients),
        Residuals(tables, array("bases"), array("slopes"), tuple(document["cut"])),
        History(
            array("tail").reshape(-1, width),
            None if names is None else tuple(map(frozen, names)),
            None if last is None else np.datetime64(last),
            None if step is None else np.timedelta64(step[0], step[1]),
        ),
        Findings(tuple(map(str, findings["lines"])), tuple(map(dict, findings["errors"]))),
    )
