"""Sobol's indices from the means of sampled cells, with all that makes them uncertain.

SciPy computes the indices of a surrogate. An interval has three parts: a jackknife over the cells,
the Monte Carlo noise of the means, and the error of SciPy's integration. The variance that the
surrogate fails to predict may belong to any setting, so it is added to every upper end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from sweep.analysis.surrogate import FOLDS, Surrogate
from sweep.store.design import Range
from sweep.support.arrays import Floats
from sweep.support.statistics import half_width

#: An effect counts if it is larger than in all these draws of noise alone: a test at 1%.
_DRAWS = 100
_INTEGRATIONS, _SAMPLES = 8, 1024


class Indices(NamedTuple):
    #: (3, settings): the index, and the ends of its 95% interval.
    first_order: Floats
    total: Floats
    #: The share of the variance between cells, noise aside, that is predicted in cells left out.
    fit: float
    #: The share of the variance between cells that is Monte Carlo noise.
    noise: float


def indices(ranges: Sequence[Range], points: Floats, sums: Floats, counts: Floats) -> Indices:
    """`points` is (cells, settings), from 0 to 1. `sums` and `counts` are (blocks, cells)."""
    means = sums.sum(axis=0) / counts.sum(axis=0)
    noise = _noise(sums, counts) / means.std()
    values = (means - means.mean()) / means.std()
    surrogate = Surrogate.tuned(points, values)
    errors, without = surrogate.cross_validated(both := np.column_stack([values, noise]))
    weights = surrogate.weights(both)
    shaken = weights[:, :1] + weights[:, 1:]
    shares, variance = _of_surrogate(
        ranges, surrogate, np.hstack([weights, shaken, without[:, :, 0].T])
    )
    index, alone, shaken, folds = np.split(shares.mean(axis=0), [1, 1 + _DRAWS, 1 + 2 * _DRAWS])
    squares = (errors**2).mean(axis=0)
    fit = variance[0] / (variance[0] + max(squares[0] - squares[1:].mean(), 0))
    if not surrogate.significant or noise.var(axis=0).max() >= 1:  # noise could give it all
        fit = 0
    spread = (FOLDS - 1) * folds.var(axis=0) + shaken.var(axis=0)
    half = half_width(np.sqrt(spread + shares[:, 0].var(axis=0, ddof=1) / _INTEGRATIONS), FOLDS)
    found = np.clip(
        [fit * index[0], fit * (index[0] - half), fit * (index[0] + half) + 1 - fit], 0, 1
    )
    by_chance = (alone * variance[1 : 1 + _DRAWS, None, None]).max(axis=0)
    doubtful = index[0] * variance[0] <= by_chance
    found[:2, doubtful | doubtful[1]] = 0
    return Indices(found[:, 0], found[:, 1], float(fit), min(float(noise.var(axis=0).mean()), 1))


def _noise(sums: Floats, counts: Floats) -> Floats:
    """(cells, draws): errors such as the means may have, by a multiplier bootstrap.

    Cells share their random numbers, so their errors can look like the smooth effect of a setting.
    Drawing whole blocks of repetitions keeps that look.
    """
    blocks, total = len(sums), counts.sum(axis=0)
    deviations = (sums - counts * sums.sum(axis=0) / total) / total
    factors = np.random.default_rng(0).standard_normal((blocks, _DRAWS))
    noise = deviations.T @ factors * np.sqrt(blocks / max(blocks - 1, 1))
    return np.asarray(noise - noise.mean(axis=0))


def _of_surrogate(
    ranges: Sequence[Range], surrogate: Surrogate, weights: Floats
) -> tuple[Floats, Floats]:
    """Per column of weights: (integrations, columns, 2, settings) indices, and its variance."""
    variances = []

    def outcome(shares: Floats) -> Floats:
        positions = [own.position(own.at(row)) for own, row in zip(ranges, shares, strict=True)]
        pieces = np.array_split(np.transpose(positions), len(ranges))  # keeps the memory small
        values = np.vstack([surrogate(piece, weights) for piece in pieces]).T
        variances.append(values.var(axis=1))
        return values

    shares = []
    for seed in range(_INTEGRATIONS):
        with np.errstate(invalid="ignore", divide="ignore"):  # without noise, some columns are 0
            found = stats.sobol_indices(
                func=outcome, n=_SAMPLES, dists=[stats.uniform()] * len(ranges), rng=seed
            )
        pair = [
            np.reshape(own, (-1, len(ranges))) for own in (found.first_order, found.total_order)
        ]
        shares.append(np.stack(pair, axis=1))
    return np.array(shares), np.mean(variances, axis=0)
