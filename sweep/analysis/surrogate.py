"""A smooth function through the cells' means, on which Sobol's indices can be computed.

It is scikit-learn's Gaussian process, with a length for each setting, and the likelier of a Matérn
5/2 and a squared exponential kernel. With the kernel fixed it is linear in the data, so refits
without some cells, and fits to noise, are only further columns of weights.
"""

import warnings
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import stats

from sweep.support.arrays import Floats

FOLDS = 8
#: Tuning takes many fits, each cubic in the points. The first of a Sobol sequence are spread well.
_TUNING_POINTS = 400


@dataclass(frozen=True)
class Surrogate:
    kernel: Any
    points: Floats
    #: (points, points): turns values at the points into weights.
    inverse: Floats
    #: Whether it is likelier than mere scatter, by a likelihood ratio test at 1%.
    significant: bool

    @classmethod
    def tuned(cls, points: Floats, values: Floats) -> "Surrogate":
        """`points` is (n, settings), from 0 to 1. `values` has mean 0 and variance 1.

        The likelihood has several peaks, and from equal lengths a wavy effect can pass for noise.
        So one start has short lengths for the settings that show an effect on their own.
        """
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        def tune(lengths: Floats, smoothness: float) -> Any:
            kernel = kernels.Matern(lengths, (0.05, 1e3), smoothness)
            kernel = kernels.ConstantKernel(1, (1e-3, 1e3)) * kernel
            process = GaussianProcessRegressor(kernel + kernels.WhiteKernel(0.1, (1e-6, 2)))
            return process.fit(points[:_TUNING_POINTS], values[:_TUNING_POINTS])

        likelihood = attrgetter("log_marginal_likelihood_value_")
        plain = np.array([_shows_alone(column, values) for column in points.T])
        with warnings.catch_warnings():  # a setting with no effect takes its length to the bound
            warnings.simplefilter("ignore", ConvergenceWarning)
            starts = np.full(len(plain), 0.5), np.where(plain, 0.2, 1.5)
            rough = max((tune(lengths, 2.5) for lengths in starts), key=likelihood)
            smooth = tune(np.clip(rough.kernel_.k1.k2.length_scale / 2, 0.05, 500), np.inf)
        best = max(rough, smooth, key=likelihood)
        scatter = stats.norm.logpdf(values[:_TUNING_POINTS]).sum()
        significant = 2 * (likelihood(best) - scatter) > stats.chi2.ppf(0.99, len(plain) + 1)
        return cls(best.kernel_.k1, points, np.linalg.inv(best.kernel_(points)), significant)

    def weights(self, values: Floats) -> Floats:
        return self.inverse @ values

    def cross_validated(self, values: Floats) -> tuple[Floats, Floats]:
        """Each point's error when its fold is left out, and the weights without each fold.

        For `values` of shape (n, k), they are (n, k) and (FOLDS, n, k). The block inverse gives
        both without a refit.
        """
        whole, errors, without = self.weights(values), np.empty_like(values), []
        # Every eighth point of a Sobol sequence would be one slice of the cube.
        for fold in np.array_split(np.random.default_rng(0).permutation(len(values)), FOLDS):
            errors[fold] = np.linalg.solve(self.inverse[np.ix_(fold, fold)], whole[fold])
            without.append(whole - self.inverse[:, fold] @ errors[fold])
        return errors, np.array(without)

    def __call__(self, points: Floats, weights: Floats) -> Floats:
        return np.asarray(self.kernel(points, self.points) @ weights)


def _shows_alone(positions: Floats, values: Floats) -> bool:
    slices = np.array_split(values[np.argsort(positions)], min(len(values) // 4, 12))
    return bool(stats.f_oneway(*slices).pvalue < 0.05)
