"""The optional batch form: `sample_batch` and `step_batch`, which work on NumPy arrays.

A batch of states or outcomes has the shape of one, with an array in place of each number. As in
SciPy's `vectorized=True`, the last axis runs over the batch.
"""

import copy
import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from relaxations.problems.problem import Action, Problem, State
from relaxations.runtime.compiled import Floats
from relaxations.runtime.errors import ModelError

BATCH_SPEED = 8  # About how many steps in the batch form cost as much as a plain one.

_LEAVES = frozenset({np.ndarray, float, int, str, type(None)})


def batch_method(problem: Problem, plain: str) -> Callable[..., Any] | None:
    """The batch form of `sample` or `step`, unless a subclass has since changed the plain one."""
    name = f"{plain}_batch"
    for kind in type(problem).__mro__ if hasattr(problem, name) else ():
        if name in vars(kind) or plain in vars(kind):
            return getattr(problem, name) if name in vars(kind) else None
    return None


def take_batch(
    problem: Problem, t: int, state: Any, action: Action, outcome: Any, size: int
) -> tuple[Any, Floats]:
    """`problem.step_batch`, refusing a result that is not one finite reward for each state."""
    result = problem.step_batch(t, state, action, outcome)  # type: ignore[attr-defined]
    call = f"step_batch(t={t}, action={action!r}) on {size:,} states"
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise ModelError(f"{call} did not return a pair. Return (next_state, reward).")
    try:
        rewards = np.empty(size)
        rewards[:] = result[1]
    except (TypeError, ValueError):
        rewards = np.full(1, np.nan)
    if not np.isfinite(rewards).all():
        raise ModelError(f"{call} must return a finite reward for each, or one for them all.")
    return _checked(result[0], size, f"{call} returned a next state"), rewards


def draw_batch(problem: Problem, t: int, rng: np.random.Generator, size: int) -> Any:
    """`problem.sample_batch`, with a tuple of arrays wherever a plain outcome has a tuple.

    So `step_batch` gets one shape, whether its outcomes were drawn as a batch or one by one.
    """
    drawn = problem.sample_batch(t, rng, size)  # type: ignore[attr-defined]
    drawn = _checked(drawn, size, f"sample_batch(t={t}, size={size}) returned an outcome")
    if isinstance(drawn, np.ndarray) and drawn.ndim == 1:
        return drawn
    return _shaped(drawn, problem.sample(t, rng))


def _shaped(batch: Any, like: Any) -> Any:
    names, likes = _opened(like)
    if likes is None:
        return np.array(batch) if isinstance(batch, tuple | list) else batch
    parts = list(batch) if isinstance(batch, np.ndarray) and batch.ndim > 1 else _opened(batch)[1]
    if isinstance(batch, Mapping) and set(names) == set(batch):
        parts = [batch[name] for name in names]
    if parts is None or len(parts) != len(likes):
        raise ModelError(
            f"sample_batch must return the shape of one outcome, such as {like!r}, with an array "
            "in place of each number."
        )
    return _rebuilt(like, names, list(map(_shaped, parts, likes)))


def _checked(batch: Any, size: int, source: str) -> Any:
    def check(part: Any) -> Any:
        if isinstance(part, np.ndarray) and part.ndim and part.shape[-1] != size:
            raise ModelError(
                f"{source} with an array of shape {part.shape}. "
                f"The last axis runs over the batch, and must have {size:,} entries."
            )
        return part[()] if isinstance(part, np.ndarray) and not part.ndim else part

    return each_part(check, batch)


def each_part(change: Callable[..., Any], *wholes: Any) -> Any:
    """A value of the shape of the first, from `change` of the parts at each place of them all."""
    first = wholes[0]
    if type(first) in _LEAVES:
        return change(*wholes)
    if type(first) is tuple and len(wholes) == 1:
        return tuple([each_part(change, part) for part in first])
    names, parts = _opened(first)
    if parts is None:
        return change(*wholes)
    columns = zip(parts, *(_opened(other)[1] or () for other in wholes[1:]), strict=True)
    return _rebuilt(first, names, [each_part(change, *column) for column in columns])


def _opened(whole: Any) -> tuple[Sequence[Any], Sequence[Any] | None]:
    """The names and the parts of a container, or no parts for anything else."""
    if isinstance(whole, tuple | list):
        return (), whole
    if isinstance(whole, np.ndarray | float | int | str):
        return (), None
    if isinstance(whole, Mapping):
        return list(whole), list(whole.values())
    if dataclasses.is_dataclass(whole):
        names = [field.name for field in dataclasses.fields(whole)]
        return names, [getattr(whole, name) for name in names]
    return (), None


def _rebuilt(like: Any, names: Sequence[Any], parts: Sequence[Any]) -> Any:
    if isinstance(like, tuple | list):
        return getattr(like, "_make", type(like))(parts)
    if isinstance(like, Mapping):
        return dict(zip(names, parts, strict=True))
    made = copy.copy(like)  # Its own checks of its fields would not take arrays.
    for name, part in zip(names, parts, strict=True):
        object.__setattr__(made, name, part)
    return made


def has_arrays(batch: Any) -> bool:
    """False if all the members of a batch are one and the same."""
    return isinstance(batch, np.ndarray) or any(map(has_arrays, _opened(batch)[1] or ()))


def shape_of(state: State) -> Hashable:
    """What the states of one batch have in common: all but their numbers."""
    if isinstance(state, float | int | Real | np.bool_):
        return Real
    parts = _opened(state)[1]
    return state if parts is None else (type(state), *map(shape_of, parts))


def batches_of(states: Sequence[State], actions: Sequence[Action]) -> list[list[int]]:
    """The places of the pairs that can take their step together."""
    shapes = {state: shape_of(state) for state in set(states)}
    groups = defaultdict(list)
    for place, (state, action) in enumerate(zip(states, actions, strict=True)):
        groups[shapes[state], action].append(place)
    return list(groups.values())


def stack_states(states: Sequence[State], times: int = 1) -> Any:
    """States of one shape as a batch, each of them so many times in a row."""

    def stack(*parts: Any) -> Any:
        return np.array(parts).repeat(times) if shape_of(parts[0]) is Real else parts[0]

    return each_part(stack, *states)


def stack_outcomes(outcomes: Sequence[Any]) -> Any:
    """Outcomes as a batch. Their text and other objects go into arrays too."""

    def stack(*parts: Any) -> Any:
        if all(isinstance(part, Real | np.ndarray | np.bool_) for part in parts):
            return np.moveaxis(np.array(parts), 0, -1)
        return np.fromiter(parts, object, len(parts))

    try:
        return each_part(stack, *outcomes)
    except ValueError:
        raise ModelError(
            "step_batch needs outcomes that all have one shape, and these differ in length. "
            "Pad them, or remove step_batch."
        ) from None


def tiled(batch: Any, times: int) -> Any:
    """The whole batch, so many times over."""
    if times == 1:  # Copies, since a user's method may work in place.
        return each_part(lambda p: p.copy() if isinstance(p, np.ndarray) else p, batch)
    return each_part(lambda p: np.tile(p, times) if isinstance(p, np.ndarray) else p, batch)


def unstack(batch: Any, size: int, *, keep_arrays: bool = False) -> list[Any]:
    """The members of a batch. The rows of an array become a tuple, unless arrays are to be kept."""
    if isinstance(batch, np.ndarray) and batch.ndim == 1:
        return list(batch.tolist())
    if isinstance(batch, np.ndarray) and keep_arrays:
        return list(np.moveaxis(batch, -1, 0).copy())
    if isinstance(batch, np.ndarray | list) and not keep_arrays:
        batch = tuple(batch)
    names, parts = _opened(batch)
    if not parts:
        return [batch.item() if isinstance(batch, np.generic) else batch] * size
    rows = zip(*(unstack(part, size, keep_arrays=keep_arrays) for part in parts), strict=True)
    return list(rows) if type(batch) is tuple else [_rebuilt(batch, names, row) for row in rows]
