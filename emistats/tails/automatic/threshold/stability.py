"""The test that raises the threshold. If the excesses follow a GPD, so do those over every higher level.

Freed of their own scale and shape, the excesses over each of a rising series of levels get a plain GPD. Level j is
rejected if its fit, carried up to some higher level k, is far less likely there than that level's own:

    2 max over k > j of [L(k, own share) - L(j -> k)]  >=  critical value x sqrt(design effect)    (24)
"""

import numpy as np
from scipy.special import xlogy

from emistats.numerics import gpd
from emistats.numerics.gpd_path import OrderStatistics, fit_path
from emistats.numerics.weighted import weighted_quantile
from emistats.tails.automatic.gpd import GpdResiduals
from emistats.tails.automatic.hyperparameters import THRESHOLD


def share_to_keep(found: GpdResiduals) -> float:
    """The share of the excesses above which they follow a GPD: 1 if all do."""
    fewest = THRESHOLD.fewest_above if found.mean_shape < THRESHOLD.heavy_shape else THRESHOLD.fewest_if_heavy
    count = int(np.log(fewest / found.weights.sum()) / np.log(THRESHOLD.kept_share))
    if count < 2:
        return 1.0
    hazards, common = (
        np.minimum(found.hazards, THRESHOLD.greatest_hazard),
        np.full(len(found.weights), found.mean_shape),
    )
    ordered = OrderStatistics.of(gpd.excess_quantile(hazards, common, np.ones(1)), found.weights, 0.0)
    shares = THRESHOLD.kept_share ** np.arange(count + 1)
    levels = np.append(0.0, weighted_quantile(ordered.values, ordered.mass, 1 - shares[1:]))
    distinct = ordered.count_above(levels)
    if distinct[-1] < THRESHOLD.fewest_distinct:
        return 1.0
    (shapes, scales), above = fit_path(ordered, levels, THRESHOLD.test_shape_bounds), ordered.total[distinct]

    def log_likelihood(j: int, k: int) -> float:
        """Of how many of level j's excesses pass level k, and of the values of those that do, under the fit at j."""
        values, mass = ordered.values[: distinct[k]], ordered.mass[: distinct[k]]
        short = -np.expm1(-gpd.cumulative_hazard(levels[k] - levels[j], shapes[j], scales[j]))
        of_values = mass @ gpd.log_density(values - levels[j], shapes[j], np.log(scales[j]))
        return float(of_values + xlogy(above[j] - above[k], short))

    own = np.array([log_likelihood(k, k) for k in range(count + 1)])
    for j in range(count):
        passing = above[j + 1 :]
        free = own[j + 1 :] + sum(xlogy(each, each / above[j]) for each in (passing, above[j] - passing))
        statistic = 2 * np.max(free - [log_likelihood(j, k) for k in range(j + 1, count + 1)])
        if statistic < THRESHOLD.critical_value * found.design_effect**0.5:
            return 1.0 if j == 0 else float(shares[j + 1])  # the first to pass may still hold a little of the body
    return float(shares[count])
