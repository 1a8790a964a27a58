"""The groups of group=, in one additive function. Each has an effect of its own, with a variance that they share:

    working response = f(x) + effect[group] + noise,    effect ~ N(0, V),    sqrt(V) ~ half-Cauchy    (28)

For the groups that were seen, the effects are estimated and f is fitted by generalised least squares. For a new
group they are part of the noise, and only make the rows worth less: column j gets the design effect

    D_j = 1 + V sum_groups (sum precision rank_j)^2 / sum precision rank_j^2.                          (29)

Either way, a column that is constant within groups has only as much evidence as there are groups.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic.additive.dictionary import Located, Membership
from emistats.tails.automatic.hyperparameters import GROUPS, TREES

_SDS = np.exp(np.linspace(*GROUPS.log_sds))


@dataclass(frozen=True, kw_only=True)
class GroupEffects:
    """The last column is that of a new group."""

    means: FloatArray  # without each fold, and last with all rows, x group
    doubts: FloatArray  # the sd of what resampling a group's rows cannot show of its effect; equation (30)

    def __call__(self, rows: Membership, count: int) -> FloatArray:
        codes = np.full(count, -1) if rows.groups is None else np.where(rows.groups < len(self.doubts), rows.groups, -1)
        values = self.means[-1 if rows.folds is None else rows.folds, codes]
        return values if rows.nudge is None else values + self.doubts[codes] * (self.pattern @ rows.nudge)

    @property
    def pattern(self) -> FloatArray:
        """Of unit length, so that the products of two functions' are their correlation over the groups."""
        return self.means[-1] / (np.linalg.norm(self.means[-1]) + 1e-300)

    def times(self, factor: float) -> "GroupEffects":
        return replace(self, means=factor * self.means)


@dataclass(frozen=True)
class Groups:
    """Those of some rows, and the sums over them."""

    codes: IntArray
    count: int
    ties: FloatArray | float = 1.0  # how many identical observations each row is one of, or stands for
    in_sample: tuple[int, ...] = ()  # the groups whose training rows get their effects without any fold left out

    @cached_property
    def _indicators(self) -> sparse.csr_matrix:
        rows = np.arange(len(self.codes))
        return sparse.csr_matrix((np.ones(len(rows)), (self.codes, rows)), (self.count, len(rows)))

    def sums(self, values: FloatArray) -> FloatArray:
        return self._indicators @ values

    def variance(
        self, residual: FloatArray, precision: FloatArray, scale: float, fitted: FloatArray | None = None
    ) -> float:
        """V, at the posterior mean of its log. `fitted` is the variance of each group's mean of f, as in REML."""
        total = self.sums(precision)
        seen = total > 0
        means = self.sums(precision * residual)[seen] / total[seen]
        if fitted is None:  # only an intercept has been fitted
            squares = (means - np.median(means)) ** 2 * len(means) / max(len(means) - 1, 1)
        else:
            squares = means**2 + fitted[seen]
        spreads = _SDS[:, None] ** 2 + 1 / total[seen]
        log_density = np.log(_SDS / (scale**2 + _SDS**2)) - (np.log(spreads) + squares / spreads).sum(axis=1) / 2
        return float(np.exp(2 * np.average(np.log(_SDS), weights=np.exp(log_density - log_density.max()))))

    def effects(self, residual: FloatArray, precision: FloatArray, variance: float, folds: IntArray) -> GroupEffects:
        """Their posterior means. A training row gets the one without its fold, or small groups would seem too calm.

        Tied rows share a fold, which could hold all of a group's zeros. So only one of them counts there, and
        the others count evenly in all folds.
        """
        cells, size = folds * (self.count + 1) + self.codes, (TREES.folds + 1) * (self.count + 1)

        def by_fold(values: FloatArray) -> FloatArray:
            sums = np.bincount(cells, values / self.ties, size).astype(float).reshape(TREES.folds + 1, -1)
            sums[:-1, :-1] += self.sums(values - values / self.ties) / TREES.folds
            return sums

        own, score = by_fold(precision), by_fold(precision * residual)
        posterior = 1 / (1 / variance + own.sum(axis=0) - own)
        means, whole = posterior * (score.sum(axis=0) - score), list(self.in_sample)
        means[:, whole] = means[-1, whole]
        return GroupEffects(means=means, doubts=posterior[-1] / np.sqrt(variance))

    def design_effects(self, rows: Located, precision: FloatArray, variance: float) -> FloatArray:
        """Equation (29), for each column and the index."""
        ranks = rows.positions - np.average(rows.positions, axis=0, weights=precision)
        between = (self.sums(precision[:, None] * ranks) ** 2).sum(axis=0)
        return 1 + variance * between / (precision @ ranks**2 + 1e-300)

    def centred(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        return values - (self.sums(weights * values) / (self.sums(weights) + 1e-300))[self.codes]


@dataclass(frozen=True)
class Shrinkage:
    """What generalised least squares does to vectors: weights x (v - shrunk group mean of v) is V^-1 v."""

    groups: Groups
    weights: FloatArray
    factors: FloatArray  # for each group, the shrinkage over its total weight

    @classmethod
    def of(cls, groups: Groups, weights: FloatArray, variance: float) -> "Shrinkage":
        return cls(groups, weights, variance / (1 + variance * groups.sums(weights)))

    def within(self, values: FloatArray) -> FloatArray:
        sums = self.groups.sums((self.weights * values.T).T)
        return values - (self.factors * sums.T).T[self.groups.codes]

    def lost_norms(self, rows: Located, curves: FloatArray, paired: int) -> FloatArray:
        """By how much each candidate's squared norm falls."""
        at_knots = (
            sparse.csr_matrix(self.groups.sums(sparse.diags(self.weights) @ rows.corners([j])))
            for j in range(len(curves))
        )
        blocks = np.array([((dense := each.toarray()).T * self.factors) @ dense for each in at_knots])
        products = [
            self.factors
            @ self.groups.sums((self.weights * rows.ranks[:, j])[:, None] * rows.ranks[:, j + 1 : paired]) ** 2
            for j in range(paired)
        ]
        return np.concatenate([np.einsum("jkc,jkc->jc", blocks @ curves, curves).ravel(), *products])
