"""Weights for a perceptron: by least squares, and from scikit-learn for its hidden units."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relaxations.fitting.regression.perceptron import Perceptron, Singles, standardised
from relaxations.runtime.compiled import Floats

_UNITS = 32
_BATCH = 256
_RATES = (0.01, 0.003, 0.0007)
_INTERRUPTED = "Training interrupted"


def least_squares(
    columns: Floats, targets: Floats, ridges: Sequence[float]
) -> list[tuple[float, Floats]]:
    """The level and the weights, for each strength of a penalty on large weights."""
    centre, mean = columns.mean(axis=0), float(targets.mean())
    centred = columns - centre
    spreads, axes = np.linalg.eigh(centred.T @ centred / len(targets))
    along = axes.T @ (centred.T @ (targets - mean)) / len(targets)
    found = [axes @ (along / (np.abs(spreads) + ridge)) for ridge in ridges]
    return [(mean - float(centre @ weights), weights) for weights in found]


def scales(inputs: Floats) -> tuple[Floats, Floats]:
    """Each input's mean, and the factor that gives it a deviation of one. A rare flag gets less."""
    known = ~np.isnan(inputs)
    seen = np.maximum(known.sum(axis=1), 1)
    centre = np.where(known, inputs, 0).sum(axis=1) / seen
    spread = np.sqrt((np.where(known, inputs - centre[:, None], 0) ** 2).sum(axis=1) / seen)
    varies = spread > 1e-9 * np.abs(centre)
    spread[((inputs == 0) | (inputs == 1)).all(axis=1)] = 0.5
    return centre, np.divide(1, spread, out=np.zeros(len(centre)), where=varies)


def line(inputs: Floats, targets: Floats) -> Perceptron:
    """The best linear function."""
    centre, scale = scales(inputs)
    ((level, weights),) = least_squares(standardised(inputs, centre, scale), targets, [1e-10])
    return Perceptron.line(centre, scale, level, weights)


def refitted(
    model: Perceptron, inputs: Floats, targets: Floats, ridges: Sequence[float]
) -> list[Perceptron]:
    """The same hidden units, with the best weights on them and on the inputs, for each ridge."""
    rows, size = standardised(inputs, model.centre, model.scale), len(inputs)
    fits = least_squares(np.hstack([rows, _hidden(model, rows)]), targets, ridges)
    return [replace(model, level=level, linear=w[:size], last=w[size:]) for level, w in fits]


def _hidden(model: Perceptron, rows: Floats | Singles) -> Singles:
    units = rows.astype(np.float32, copy=False)
    for weights in (model.first, model.second):
        units = np.maximum(units @ weights[:, :-1].T + weights[:, -1], 0)
    return units


def untrained(plain: Perceptron, rng: np.random.Generator) -> Perceptron:
    """A line with random hidden units. Where there is no time to train, they still bend it."""
    first, second = (
        rng.normal(0, size**-0.5, (_UNITS, size)).astype(np.float32)
        for size in (len(plain.centre) + 1, _UNITS + 1)
    )
    return replace(plain, first=first, second=second, last=np.zeros(_UNITS))


def trained(
    start: Perceptron, inputs: Floats, targets: Floats, updates: int, rng: np.random.Generator
) -> Perceptron:
    """`start` with better hidden units, or with its first. They learn what a line leaves over."""
    from sklearn.neural_network import MLPRegressor

    order = rng.permutation(len(targets))  # Once, since shuffling each pass takes a third longer.
    rows = standardised(inputs, start.centre, start.scale)[order].astype(np.float32, order="C")
    left = (targets - line(inputs, targets)(inputs))[order]
    rest, batch = (left / (left.std() or 1.0)).astype(np.float32), min(_BATCH, len(left))
    network = MLPRegressor(
        hidden_layer_sizes=(_UNITS, _UNITS),
        alpha=1e-5,
        batch_size=batch,
        max_iter=1,
        shuffle=False,
        random_state=int(rng.integers(2**31)),
        warm_start=True,
        n_iter_no_change=updates,
    )
    passes = max(1, round(updates * batch / len(rest) / len(_RATES)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns that it has not converged.
        warnings.filterwarnings("error", _INTERRUPTED)  # And it turns Ctrl-C into a warning.
        try:
            network.fit(rows[:2], rest[:2])
            if len(start.last):
                network.coefs_, network.intercepts_ = _layers(start, rows, rest)
            for rate in _RATES:
                network.learning_rate_init, network.max_iter = rate, passes
                network.fit(rows, rest)
        except UserWarning:
            raise KeyboardInterrupt from None
    layers = zip(network.coefs_[:2], network.intercepts_, strict=False)
    first, second = (np.ascontiguousarray(np.vstack(layer).T) for layer in layers)
    return replace(start, first=first, second=second, last=np.zeros(_UNITS))


def _layers(model: Perceptron, rows: Singles, rest: Singles) -> tuple[list[Singles], list[Singles]]:
    """The weights and biases in scikit-learn's layout, with an output that suits these targets."""
    ((level, last),) = least_squares(_hidden(model, rows).astype(float), rest.astype(float), [0.01])
    layers = [model.first, model.second, np.append(last, level).astype(np.float32)[None]]
    return [layer[:, :-1].T.copy() for layer in layers], [layer[:, -1].copy() for layer in layers]
