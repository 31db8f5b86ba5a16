"""What a problem answered when it was compiled, and the runs that ask it again.

Nothing here reads a user's code or data. A change shows only in what the problem answers.
"""

import math
import time
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

S = TypeVar("S", bound="Snapshot")
Question = Callable[[], bool]


@dataclass(frozen=True)
class Scope:
    """One call of a fit, an estimator or a planner. Its `problem` stays as it is meanwhile.

    With `guard` it spends up to `seconds` on asking each snapshot again. `kept` holds work that
    its parts share. On a worker it brings along what was compiled here.
    """

    GLANCE: ClassVar = 0.005  # The seconds of a call that is no run: all of a small problem.

    token: str | None = None
    problem: Any = None
    guard: bool = True
    seconds: float = math.inf
    kept: dict[object, Any] = field(default_factory=dict)

    def __getstate__(self) -> tuple[Any, ...]:
        compiled = {type(one): one for one in compiled_of(self.problem)}
        return {**vars(self), "kept": {}}, compiled

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        vars(self).update(state[0])
        if state[1]:
            _snapshots_of(self.problem).update(state[1])


_OUTSIDE = Scope(seconds=Scope.GLANCE)
_scope: ContextVar[Scope] = ContextVar("scope", default=_OUTSIDE)
scope = _scope.get


@contextmanager
def within(entered: Scope) -> Iterator[None]:
    token = _scope.set(entered)
    try:
        yield
    finally:
        _scope.reset(token)


@contextmanager
def running(problem: object, guard: bool = True, seconds: float = math.inf) -> Iterator[bool]:
    """Begin a run, unless one is under way. It says whether it began one."""
    outer = scope()
    inner = outer if outer.token else Scope(uuid.uuid4().hex, problem, outer.guard, seconds)
    with within(inner if guard else replace(inner, guard=False)):
        yield not outer.token


def unguarded() -> AbstractContextManager[None]:
    """No run in the block examines its problem."""
    return within(replace(scope(), guard=False))


def is_inside_a_run() -> bool:
    return scope().token is not None


class Refreshed:
    """Notes the run in which a part last forgot its cached work. Only that run may trust it."""

    def __init__(self) -> None:
        self._token = scope().token

    def __bool__(self) -> bool:
        return self._token is not None and self._token == scope().token


class Snapshot(ABC):
    """Answers of a problem, which can be asked for again."""

    #: Whether the problem's own simulator reads it.
    is_compiled = False

    def __init__(self, problem: object) -> None:
        self._asked, self._holds, self._next = Refreshed(), True, 0
        self._glance = _glance(problem)

    @abstractmethod
    def questions(self, problem: Any) -> Sequence[Question]:
        """Each asks for a few of the answers, and says whether they are the same."""

    def is_touched(self, problem: object) -> bool:
        """Whether an attribute has been set anew. That takes about a microsecond."""
        return not self._glance.items() <= _glance(problem).items()

    def holds(self, problem: object) -> bool:
        """Whether the problem still answers so. A run that is short of time asks in turns."""
        if self._asked or not scope().guard:
            return self._holds
        is_suspect = self.is_touched(problem) or not self._holds
        deadline = time.thread_time() + (math.inf if is_suspect else scope().seconds)
        before, questions, holds = _glance(problem), self.questions(problem), True
        for _ in questions:
            try:
                holds = questions[self._next % len(questions)]()
            except Exception:  # The run itself reports it, if it goes there.
                holds = False
            self._next += holds
            if not holds or time.thread_time() > deadline:
                break
        self._asked, self._holds = Refreshed(), holds
        self._glance = dict(before.items() & _glance(problem).items())  # A counter says nothing.
        return holds


def _glance(problem: object) -> dict[str, Any]:
    items = vars(problem).items()
    return {name: item if type(item) in (int, float, str) else id(item) for name, item in items}


# The latest snapshots, by the id of their problem. One that referred to it would keep it alive.
_latest: dict[int, dict[type, Any]] = {}


def _snapshots_of(problem: object) -> dict[type, Any]:
    if id(problem) not in _latest:
        weakref.finalize(problem, _latest.pop, id(problem), None)
    return _latest.setdefault(id(problem), {})


def latest(problem: object, kind: type[S], *arguments: Any) -> S:
    """The problem's snapshot of one kind. With none, it is now `kind(problem, *arguments)`."""
    try:
        found: S = _latest[id(problem)][kind]
    except KeyError:
        found = kind(problem, *arguments)
        _snapshots_of(problem)[kind] = found
    return found


def current(problem: object, kind: type[S], *arguments: Any) -> S:
    """The same, taken anew if the problem no longer answers so."""
    known = _snapshots_of(problem).get(kind)
    if known is not None and not known.holds(problem):
        forget(problem)
    return latest(problem, kind, *arguments)


def compiled_of(problem: object) -> list[Snapshot]:
    return [one for one in _latest.get(id(problem), {}).values() if one.is_compiled]


def forget(problem: object) -> None:
    """What is next needed of the problem is compiled afresh."""
    _latest.get(id(problem), {}).clear()
