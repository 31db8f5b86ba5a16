"""What `actions()` may return, as a sequence of hashable actions in an order that never varies.

An action that is a list, a dict or an array stays one, so the user's `step` can treat it as such.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from itertools import islice
from typing import Any

import numpy as np

from relaxations.runtime.errors import ModelError, TooLargeError
from relaxations.runtime.naming import canonical

MAX_LISTED_ACTIONS = 1_000_000
_SCANNED = 256  # Of a long list, so that the search need not read it all.


class _List(list[Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(_content(self))


class _Dict(dict[Any, Any]):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(_content(self))


class _Array(np.ndarray[Any, Any]):
    """Two of these are equal or not as wholes. All else that is done with one is plain NumPy."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(_content(self))

    def __eq__(self, other: object) -> Any:
        if isinstance(other, _Array) and not self.flags.writeable:
            return _content(self) == _content(other)
        return np.asarray(self) == other

    def __ne__(self, other: object) -> Any:
        return np.logical_not(self == other)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _hashable, (np.asarray(self),)


class _Converted(tuple[Any, ...]):
    """Actions that were made hashable. One is found by its content, in whatever container."""

    def __contains__(self, action: object) -> bool:
        return _content(action) in map(_content, self)


def as_choices(actions: Any) -> Sequence[Any]:
    """Any collection of actions as a sequence. A lazy sequence is left as it is."""
    if isinstance(actions, list | tuple):
        try:
            hash(tuple(actions[:_SCANNED]))
        except TypeError:
            return _Converted(map(_hashable, actions))
        return actions
    if isinstance(actions, range):
        return actions
    if isinstance(actions, np.ndarray) and actions.ndim:
        if actions.ndim == 1 and actions.dtype != object:
            return actions  # type: ignore[return-value]
        return _Converted(map(_hashable, actions))
    if isinstance(actions, Sequence):
        return actions
    if isinstance(actions, Set) and not isinstance(actions, type({}.keys()) | type({}.items())):
        return in_lasting_order(actions)
    is_by_label = isinstance(actions, Mapping | np.ndarray) or hasattr(actions, "iloc")
    if hasattr(actions, "__getitem__") and hasattr(actions, "__len__") and not is_by_label:
        return actions  # type: ignore[no-any-return]
    if not isinstance(actions, Iterable) or getattr(actions, "ndim", 1) != 1:
        raise ModelError(
            f"actions() returned {type(actions).__name__}, which has no length. "
            "Return a sequence, such as a list or a range; an empty one ends the episode."
        )
    listed = list(islice(actions, MAX_LISTED_ACTIONS + 1))
    if len(listed) > MAX_LISTED_ACTIONS:
        raise TooLargeError(
            f"actions() returned a {type(actions).__name__} of over {MAX_LISTED_ACTIONS:,} "
            "actions. Return a lazy sequence, with __len__ and __getitem__."
        )
    return as_choices(listed)


def in_lasting_order(items: Iterable[Any]) -> list[Any]:
    """A set's members in an order that, unlike its own, is the same in every process."""
    members = list(items)
    if all(isinstance(member, int | float | np.number) for member in members):
        return sorted(members)
    try:
        return sorted(members, key=canonical)
    except ModelError:
        raise ModelError(
            f"A set of {type(members[0]).__name__} has another order in each process. "
            "Return a list."
        ) from None


def as_offered(action: Any, actions: Sequence[Any]) -> Any:
    """The action on offer that a user's own container stands for. A lazy sequence may say."""
    if standing_for := getattr(actions, "standing_for", None):
        return standing_for(action)
    if isinstance(actions, _Converted):
        wanted = _content(action)
        return next((one for one in actions if _content(one) == wanted), action)
    if isinstance(actions, range):
        return action if type(action) is int or (found := as_integer(action)) is None else found
    if isinstance(actions, list | tuple) and isinstance(action, float | np.ndarray | np.floating):
        number = action.item() if isinstance(action, np.ndarray) and not action.ndim else action
        return (
            actions[actions.index(number)] if np.ndim(action) == 0 and number in actions else action
        )
    return action


def as_integer(action: Any) -> int | None:
    """8 for `8`, `8.0` or `np.array(8)`, and None for what is no whole number."""
    number = (
        action.item() if isinstance(action, np.ndarray | np.generic) and not action.ndim else action
    )
    is_integer = isinstance(number, int) or (isinstance(number, float) and number.is_integer())
    return int(number) if is_integer else None


def why_not(action: Any, actions: Sequence[Any]) -> str:
    """Sentences on the rule that an action breaks, if a lazy sequence can name it."""
    explain = getattr(actions, "why_not", None)
    return str(explain(action)) if explain else ""


def _hashable(action: Any) -> Any:
    if isinstance(action, np.ndarray):
        frozen = action.copy().view(_Array)
        frozen.flags.writeable = False
        return frozen
    if isinstance(action, list):
        return _List(map(_hashable, action))
    if isinstance(action, dict):
        return _Dict({key: _hashable(item) for key, item in action.items()})
    if isinstance(action, tuple):
        return getattr(action, "_make", tuple)(map(_hashable, action))
    return frozenset(action) if isinstance(action, set) else action


def _content(action: Any) -> Hashable:
    if isinstance(action, np.ndarray):
        return _content(action.tolist())
    if isinstance(action, list | tuple):
        return tuple(map(_content, action))
    if isinstance(action, dict):
        return frozenset((key, _content(item)) for key, item in action.items())
    return frozenset(action) if isinstance(action, set) else action
