"""One node's model in MathOptFormat, checked to be linear once its random variables are seen."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from relaxations.forms.stages.sof.entries import Entry

#: A coefficient, and the names that it multiplies. At most one of them is not random.
Term = tuple[float, tuple[str, ...]]

_SCALAR_SETS = {
    "LessThan": (None, "upper"),
    "GreaterThan": ("lower", None),
    "EqualTo": ("value", "value"),
    "Parameter": ("value", "value"),
    "Interval": ("lower", "upper"),
}
_VECTOR_SETS = {
    "Zeros": (0.0, 0.0),
    "Nonnegatives": (0.0, math.inf),
    "Nonpositives": (-math.inf, 0.0),
    "Reals": (-math.inf, math.inf),
}
_VARIABLE = "Variable", "SingleVariable"
_LINEAR = "Only linear and mixed-integer models can be read."


class Row(NamedTuple):
    name: str
    terms: list[Term]
    lower: float
    upper: float


@dataclass
class Subproblem:
    """`limits` has each variable that the period decides. `states` are `(in, out)` by name.

    `sense` is None where the objective does not say.
    """

    states: dict[str, tuple[str, str]]
    random: list[str]
    limits: dict[str, tuple[float, float]]
    integer: set[str] = field(default_factory=set)
    rows: list[Row] = field(default_factory=list)
    sense: str | None = None
    objective: list[Term] = field(default_factory=list)


def read_subproblem(entry: Entry, states: list[str]) -> Subproblem:
    """From an object with `state_variables`, `random_variables` and `subproblem`."""
    return _Reader(entry, states).subproblem


class _Reader:
    def __init__(self, entry: Entry, states: list[str]) -> None:
        model = entry["subproblem"]
        if (major := model["version"]["major"]).number() > 1:
            major.refuse("is above 1, the newest version of MathOptFormat that can be read.")
        for name, times in Counter(e.text() for e in entry.get("random_variables", [])).items():
            if times > 1:
                entry["random_variables"].refuse(
                    f"repeats {name!r}, so some noise has been lost. SDDP.jl names a random right "
                    "side after its constraint: name your constraints, and write the file again."
                )
        self._declared: dict[str, None] = {}
        for variable in model["variables"]:
            if variable["name"].text() in self._declared:
                variable.refuse(f"repeats the name {variable['name'].value!r}.")
            self._declared[variable["name"].text()] = None
        random = list(map(self._name, entry.get("random_variables", [])))
        pairs = self._states(entry["state_variables"], states, random)
        self._random, given = set(random), {*random, *(incoming for incoming, _ in pairs.values())}
        limits = {name: (-math.inf, math.inf) for name in self._declared if name not in given}
        self.subproblem = Subproblem(pairs, random, limits)
        self._objective(model["objective"])
        for constraint in model["constraints"]:
            self._constraint(constraint)

    def _name(self, entry: Entry) -> str:
        if entry.text() not in self._declared:
            entry.refuse(f"names {entry.value!r}, which is not among the subproblem's variables.")
        return entry.text()

    def _states(
        self, entry: Entry, states: list[str], random: list[str]
    ) -> dict[str, tuple[str, str]]:
        pairs = {name: (self._name(e["in"]), self._name(e["out"])) for name, e in entry.items()}
        for name in sorted(pairs.keys() ^ set(states)):
            entry.refuse(
                f"must name the same state variables as the root, and differs in {name!r}."
            )
        incoming = [name for name, _ in pairs.values()]
        if len({*incoming, *random}) < len(incoming) + len(random):
            entry.refuse("uses one variable for two incoming states, or as a random variable too.")
        return pairs

    def _objective(self, entry: Entry) -> None:
        sense = entry["sense"].text()
        if sense not in ("min", "max", "feasibility"):
            entry["sense"].refuse(f'must be "min", "max" or "feasibility", not {sense!r}.')
        if sense != "feasibility" and "function" in entry:
            if _kind(entry["function"]).startswith("Vector"):
                entry.refuse(f"is a {_kind(entry['function'])}. There must be one objective.")
            self.subproblem.objective = self._scalar(entry["function"])
        self.subproblem.sense = None if sense == "feasibility" else sense

    def _constraint(self, entry: Entry) -> None:
        function, limits = entry["function"], entry["set"]
        name, kind = entry.get("name", "").text(), _kind(limits)
        is_fixing = kind == "EqualTo" and _kind(function) in _VARIABLE
        if is_fixing and self._scalar(function)[0][1][0] not in self.subproblem.limits:
            return  # Left by a solve. SDDP.jl fixes incoming states and noise anew before each.
        if kind in _SCALAR_SETS:
            low, high = _SCALAR_SETS[kind]
            lower = limits[low].limit() if low else -math.inf
            self._row(
                name, self._scalar(function), lower, limits[high].limit() if high else math.inf
            )
        elif kind in ("ZeroOne", "Integer"):
            if _kind(function) not in _VARIABLE:
                entry.refuse(f"puts a {_kind(function)} in the set {kind}. Only a variable can be.")
            terms = self._scalar(function)
            self.subproblem.integer.add(terms[0][1][0])
            if kind == "ZeroOne":
                self._row(name, terms, 0.0, 1.0)
        elif kind in _VECTOR_SETS or kind == "HyperRectangle":
            outputs = self._vector(function)
            sides = (
                [_VECTOR_SETS[kind]] * len(outputs) if kind in _VECTOR_SETS else list(_box(limits))
            )
            if {len(sides), limits.get("dimension", len(sides)).number()} != {len(outputs)}:
                entry.refuse(f"has a function of {len(outputs)} rows, and a set of another size.")
            for index, (terms, side) in enumerate(zip(outputs, sides, strict=True), 1):
                self._row(name and f"{name}[{index}]", terms, *side)
        else:
            limits.refuse(f"is the set {kind}, which is not one of the linear sets. {_LINEAR}")

    def _row(self, name: str, terms: list[Term], lower: float, upper: float) -> None:
        limits = self.subproblem.limits
        match terms:
            case [(1.0, (variable,))] if variable in limits:
                limits[variable] = max(limits[variable][0], lower), min(limits[variable][1], upper)
            case _ if (lower, upper) != (-math.inf, math.inf):
                self.subproblem.rows.append(Row(name, terms, lower, upper))

    def _scalar(self, entry: Entry) -> list[Term]:
        match _kind(entry):
            case "Variable" | "SingleVariable":
                return [(1.0, (self._name(entry["name" if "name" in entry else "variable"]),))]
            case "ScalarAffineFunction":
                terms = [*map(self._affine, entry["terms"])]
            case "ScalarQuadraticFunction" as kind:
                terms = [*map(self._affine, entry["affine_terms"])]
                terms += map(partial(self._quadratic, kind), entry["quadratic_terms"])
            case kind:
                entry.refuse(f"is a {kind}, where a linear scalar function is needed. {_LINEAR}")
        return [term for term in (*terms, (entry["constant"].number(), ())) if term[0]]

    def _vector(self, entry: Entry) -> list[list[Term]]:
        match _kind(entry):
            case "VectorOfVariables":
                return [[(1.0, (self._name(name),))] for name in entry["variables"]]
            case "VectorAffineFunction":
                parts = [(entry["terms"], self._affine)]
            case "VectorQuadraticFunction" as kind:
                parts = [(entry["affine_terms"], self._affine)]
                parts += [(entry["quadratic_terms"], partial(self._quadratic, kind))]
            case kind:
                entry.refuse(f"is a {kind}, where a linear vector function is needed. {_LINEAR}")
        outputs: list[list[Term]] = [[(constant.number(), ())] for constant in entry["constants"]]
        for terms, read in parts:
            for term in terms:
                if (index := term["output_index"].number()) not in range(1, len(outputs) + 1):
                    term["output_index"].refuse(f"must be from 1 to {len(outputs)}, not {index:g}.")
                outputs[int(index) - 1].append(read(term["scalar_term"]))
        return [[term for term in terms if term[0]] for terms in outputs]

    def _affine(self, entry: Entry) -> Term:
        return entry["coefficient"].number(), (self._name(entry["variable"]),)

    def _quadratic(self, kind: str, entry: Entry) -> Term:
        """The format's function is `x'Qx / 2`, with one entry for both sides of the diagonal."""
        first, second = self._name(entry["variable_1"]), self._name(entry["variable_2"])
        coefficient = entry["coefficient"].number()
        if coefficient and self._random.isdisjoint((first, second)):
            entry.refuse(
                f"is a term of a {kind} that multiplies {first!r} by {second!r}, and neither is a "
                f"random variable. {_LINEAR}"
            )
        return coefficient / (1 + (first == second)), (first, second)


def _kind(entry: Entry) -> str:
    """Early versions of MathOptFormat say `head` for `type`."""
    kind = entry["head" if "head" in entry else "type"].text()
    return kind if kind.isidentifier() else repr(kind)


def _box(entry: Entry) -> Iterator[tuple[float, float]]:
    lower, upper = list(entry["lower"]), list(entry["upper"])
    if len(lower) != len(upper):
        entry.refuse("has lower and upper limits of different lengths.")
    return ((low.limit(), high.limit()) for low, high in zip(lower, upper, strict=True))
