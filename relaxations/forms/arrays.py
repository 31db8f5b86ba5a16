"""The arrays of a Markov decision process, in the shapes that other packages give them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relaxations.problems.problem import distribution, sign
from relaxations.runtime.compiled import Flags, Floats
from relaxations.runtime.errors import InputError, whole_number

BY_ACTION, BY_STATE = "action, state, next", "state, action, next"
_ROUNDING = 1e-6
_SHAPES = (
    "Give P[action][state, next] or P[state, action, next], with R[state, action], R[state], or "
    "R of the shape of P."
)


class DecisionArrays:
    """Copies, with a row of chances for each pair `state * actions + action`."""

    def __init__(self, chances: Any, rewards: Any, sense: str, axes: str | None) -> None:
        self.sense, self._forbidden = sense, -sign(sense) * np.inf
        axes = None if axes is None else ", ".join(str(axes).replace(",", " ").split())
        if axes not in (None, BY_ACTION, BY_STATE):
            raise InputError(f'axes must be "{BY_ACTION}" or "{BY_STATE}", not {axes!r}.')
        (flat, shape), (earned, their_shape) = _flat(chances, "P"), _flat(rewards, "R")
        if len(shape) == 2 and len(their_shape) == 2 and shape[0] == np.prod(their_shape):
            shape, axes = (*their_shape, shape[1]), axes or BY_STATE
        orders = [one for one in ([axes] if axes else [BY_ACTION, BY_STATE]) if _fits(shape, one)]
        if not orders:
            raise InputError(f"P has the shape {shape}, and R {their_shape}. {_SHAPES}")
        if len(orders) > 1 and shape[0] > 1 and not _lists_matrices(chances):
            raise InputError(
                f"P has the shape {shape}, which could be read in two ways. Give "
                f'axes="{BY_ACTION}" (as pymdptoolbox has it) or axes="{BY_STATE}" (as QuantEcon '
                "has it), or P as a list with an array for each action."
            )
        self.states, size = shape[2], shape[0] * shape[1]
        self._actions, pairs = size // self.states, np.arange(size)
        if orders[0] == BY_ACTION:
            pairs = pairs.reshape(self._actions, self.states).T.ravel()
        self._chances, self._is_forbidden = flat[pairs], np.zeros(size, bool)
        if their_shape == shape:
            places = np.repeat(pairs, np.diff(self._chances.indptr)), self._chances.indices
            self._rewards = np.asarray(earned[places], float).ravel()
        else:
            by_pair = self._by_pair(earned.toarray().reshape(their_shape))
            self._rewards = np.repeat(by_pair, np.diff(self._chances.indptr))
        self._is_offered = self._checked().reshape(self.states, self._actions)

    def _by_pair(self, rewards: Floats) -> Floats:
        if rewards.shape == (self.states,):
            return np.repeat(rewards, self._actions)
        if rewards.shape != (wanted := (self.states, self._actions)):
            cure = "Transpose it." if rewards.shape == wanted[::-1] else _SHAPES
            raise InputError(
                f"R[state, action] needs the shape {wanted}, not {rewards.shape}. {cure}"
            )
        self._is_forbidden = rewards.ravel() == self._forbidden
        return rewards.ravel()

    def _checked(self) -> Flags:
        """Which pairs are on offer, once those are known to be sound."""
        chances, size = self._chances, self._chances.shape[0]
        pair = np.repeat(np.arange(size), np.diff(chances.indptr))

        def any_of(flags: Flags) -> Flags:
            return np.bincount(pair, flags, size) > 0

        is_offered: Flags = ~(any_of(self._rewards == self._forbidden) | self._is_forbidden)
        totals = np.bincount(pair, chances.data, size)
        faults = {
            "a reward that is not a finite number": any_of(~np.isfinite(self._rewards)),
            "a probability below 0": any_of(chances.data < 0),
            "probabilities that add up to {:.8g}, not 1": ~(np.abs(totals - 1) <= _ROUNDING),
        }
        for fault, is_faulty in faults.items():
            for first in np.flatnonzero(is_faulty & is_offered)[:1].tolist():
                state, action = divmod(first, self._actions)
                raise InputError(
                    f"State {state} with action {action} has {fault.format(totals[first])}. To "
                    f"forbid an action, give it the reward {self._forbidden}."
                )
        return is_offered

    def starts(self, start: Any) -> list[tuple[int, float]]:
        if np.ndim(start) == 0:
            return [(whole_number("start", start, 0, self.states - 1), 1.0)]
        if np.shape(start) != (self.states,):
            raise InputError(f"start is a state, or {self.states} probabilities: one for each.")
        return distribution(list(enumerate(start)), "start") or []

    def actions(self, state: int) -> list[int]:
        state = whole_number("A state", state, 0, self.states - 1)
        return list(np.flatnonzero(self._is_offered[state]).tolist())

    def transitions(self, state: int, action: int) -> Iterator[tuple[float, int, float]]:
        chances, pair = self._chances, state * self._actions + action
        run = slice(chances.indptr[pair], chances.indptr[pair + 1])
        columns = chances.data[run], chances.indices[run], self._rewards[run]
        return zip(*(column.tolist() for column in columns), strict=True)


def _fits(shape: tuple[int, ...], axes: str) -> bool:
    return len(shape) == 3 and all(shape) and shape[axes == BY_ACTION] == shape[2]


def _is_list(given: Any) -> bool:
    return isinstance(given, Sequence) or getattr(given, "dtype", None) == np.dtype(object)


def _lists_matrices(given: Any) -> bool:
    """Lists of lists do not count: QuantEcon's own examples write their other order in those."""
    return _is_list(given) and all(getattr(one, "ndim", 0) == 2 for one in given)


def _flat(given: Any, name: str) -> tuple[Any, tuple[int, ...]]:
    """An array, or a list of matrices, as one sparse matrix of its last axis; and its shape."""
    from scipy.sparse import csr_array, issparse, vstack

    is_list = _is_list(given)
    try:
        if is_list and any(map(issparse, given)):
            (shape,) = {np.shape(matrix) for matrix in given}
            flat, shape = vstack([csr_array(one) for one in given]), (len(given), *shape)
        elif issparse(given):
            flat, shape = given.reshape((-1, given.shape[-1])), given.shape
        else:
            dense = np.array(list(given) if is_list else given, dtype=float)
            flat, shape = dense.reshape(-1, dense.shape[-1]), dense.shape
        flat = csr_array(flat, dtype=float, copy=True)
    except (IndexError, TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, in matrices of one shape. {_SHAPES}") from None
    flat.sum_duplicates()
    flat.eliminate_zeros()
    return flat, tuple(shape)


def of_pairs(
    chances: Any, rewards: Any, states: Any, actions: Any, sense: str
) -> tuple[Any, Floats]:
    """QuantEcon's rows for some pairs, as a row for every pair. The others are forbidden."""
    from scipy.sparse import csr_array

    (flat, shape), states, actions = _flat(chances, "P"), np.asarray(states), np.asarray(actions)
    is_sound = {states.shape, actions.shape, np.shape(rewards), shape[:-1]} == {shape[:1]} and (
        {states.dtype.kind, actions.dtype.kind} <= set("iu")
        and np.asarray(rewards).dtype.kind in "iuf"
        and 0 <= min(states.min(), actions.min()) <= states.max() < shape[-1]
        and len(set(zip(states, actions, strict=True))) == len(states)
    )
    if not is_sound:
        raise InputError(
            "With s_indices and a_indices, P has a row for each pair of a state and an action, and "
            "R a number. Name each pair once, by whole numbers from 0."
        )
    table = np.full((shape[1], actions.max() + 1), -sign(sense) * np.inf)
    table[states, actions] = rewards
    places = np.ravel_multi_index((states, actions), table.shape), np.arange(len(states))
    return csr_array((np.ones(len(states)), places), shape=(table.size, len(states))) @ flat, table
