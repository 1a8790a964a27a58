"""The boosted peer: LightGBM's 0.8 quantile as threshold, its gamma regression for the scale, and one shape."""

from typing import Any

import lightgbm
import numpy as np
from scipy.stats import genpareto

from emistats.support.arrays import FloatArray

_OPTIONS = {"learning_rate": 0.05, "num_leaves": 15, "min_data_in_leaf": 20, "num_threads": 1, "verbose": -1}


def boosted_quantiles(x: FloatArray, y: FloatArray, new: FloatArray, levels: list[float]) -> FloatArray:
    """A row of quantiles for each level."""
    threshold, new_threshold = _cross_fitted(x, y, new, objective="quantile", alpha=0.8)
    beyond = y > threshold
    scale, new_scale = _cross_fitted(x[beyond], (y - threshold)[beyond], new, objective="gamma")
    shape, _, unit = genpareto.fit((y - threshold)[beyond] / scale, floc=0)
    heights = genpareto.isf((1 - np.array(levels)) / beyond.mean(), shape, scale=unit)
    return new_threshold + heights[:, None] * new_scale


def _cross_fitted(x: FloatArray, y: FloatArray, new: FloatArray, **objective: Any) -> tuple[FloatArray, FloatArray]:
    """Out-of-fold values at the training rows, and the mean of four folds' models at the new ones."""
    folds, own, others = np.random.default_rng(0).permutation(len(y)) % 4, np.empty(len(y)), []
    for held in (folds == fold for fold in range(4)):
        rest, stop = lightgbm.Dataset(x[~held], y[~held]), lightgbm.early_stopping(30, verbose=False)
        model = lightgbm.train(_OPTIONS | objective, rest, 2000, [lightgbm.Dataset(x[held], y[held])], callbacks=[stop])
        own[held] = model.predict(x[held])
        others.append(model.predict(new))
    return own, np.mean(others, axis=0)
