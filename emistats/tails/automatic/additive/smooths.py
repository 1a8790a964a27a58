"""Smooth curves in one column and surfaces in two, as Gaussian processes on the knots of a grid.

    k(a, b) = variance (1 + (a - b)^2 / (2 alpha length^2))^-alpha,    and a product of two for a surface    (8)

Each is added only if its marginal likelihood earns it a place, which also sets its size and its length scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic.additive.dictionary import LEVELS, Grid, Located
from emistats.tails.automatic.hyperparameters import SMOOTHS

_LENGTHS = {1: SMOOTHS.curve_lengths, 2: SMOOTHS.surface_lengths}  # by the number of columns
_ORDERS = np.arange(1, SMOOTHS.screen_cosines + 1)
_COSINES = np.cos(np.pi * np.linspace(0, 1, len(LEVELS))[:, None] * _ORDERS)
_VARIANCES = np.exp(np.linspace(*SMOOTHS.log_variances))[:, None]
_ROWS_AT_ONCE = 10_000


@dataclass
class _Smooth:
    columns: tuple[int, ...]
    at_knots: FloatArray  # (knot, or pair of knots) x function, for coefficients with a standard normal prior
    at_rows: FloatArray


class Smooths:
    """f = (free terms) a + the smooths chosen so far. `evidence` gives the log Bayes factor asked of one."""

    def __init__(
        self, grid: Grid, rows: Located, design_effects: FloatArray, evidence: Callable[[tuple[int, ...]], float]
    ) -> None:
        self._grid, self._rows, self._dependence, self._evidence = grid, rows, design_effects, evidence
        self.chosen: list[_Smooth] = []

    @cached_property
    def _places(self) -> FloatArray:
        return _places(self._grid.knots)

    def screen(self, response: FloatArray, weights: FloatArray) -> list[tuple[int, ...]]:
        """The likeliest smooths for these residuals, by their scores on a few cosines taken as orthogonal."""
        if not (count := self._rows.ranks.shape[1]):
            return []
        score = weights * (response - np.average(response, weights=weights))
        at_knots = (self._rows.hats.T @ np.column_stack([score, weights])).reshape(count + 1, -1, 2)
        tables = _COSINES - (at_knots[:, :, 1] @ _COSINES / weights.sum())[:, None]
        alone = np.einsum("jk,jkf->jf", at_knots[:, :, 0], tables) ** 2
        alone /= np.einsum("jk,jkf->jf", at_knots[:, :, 1], tables**2) + 1e-6 * weights.sum()
        odds: dict[tuple[int, ...], float] = {
            (j,): value for j, value in enumerate(_log_odds(alone / self._dependence[:, None], 1 / _ORDERS))
        }
        if 2 <= count <= SMOOTHS.most_screened:
            order = 1 + np.arange(SMOOTHS.screen_pair_cosines[count > SMOOTHS.few_columns])
            # Single precision halves the time of a step that every fit takes.
            turns = np.pi / (len(LEVELS) - 1) * self._rows.positions[:, :count].T[:, None].astype(np.float32)
            waves = np.cos(turns * order[:, None].astype(np.float32)).reshape(-1, len(score))
            shares = (weights / weights.sum()).astype(np.float32)
            score = (score / np.sqrt(weights.sum())).astype(np.float32)
            waves -= (waves @ shares)[:, None]
            squares = ((waves * score) @ waves.T) ** 2 / (((powers := waves**2) * shares) @ powers.T + 1e-6)
            squares = squares.reshape(count, len(order), count, -1).swapaxes(1, 2).reshape(count, count, -1)
            squares /= np.maximum.outer(self._dependence[:count], self._dependence[:count])[:, :, None]
            both = _log_odds(squares, np.outer(1.0 / order, 1.0 / order).ravel())
            odds |= {(j, k): both[j, k] for j, k in np.argwhere(np.triu(both > 0, 1)).tolist()}
        taken = [smooth.columns for smooth in self.chosen]
        likely = [
            each
            for each, value in odds.items()
            if value > self._asked(each) - SMOOTHS.screen_allowance and each not in taken
        ]
        return sorted(likely, key=lambda each: -odds[each])[: SMOOTHS.tried]

    def fit(self, free: FloatArray, response: FloatArray, weights: FloatArray, resize: bool) -> FloatArray:
        """Add all smooths that earn a place, and return f at the rows. `resize` first revisits those chosen."""
        self._response, self._weights, self._free = response, weights, free.shape[1]
        self._blocks: list[FloatArray] = []  # of the design, kept apart since joining them would double the memory
        self._gram = np.empty((0, 0))
        self._add(free, *(smooth.at_rows for smooth in self.chosen))
        for _ in range(len(self.chosen) * resize):
            smooth = self.chosen.pop(0)
            kept = np.r_[: self._free, self._free + self._blocks.pop(1).shape[1] : len(self._gram)]
            self._gram = self._gram[np.ix_(kept, kept)]
            self._add()
            self.chosen.append(self._sized(smooth.columns)[1])
            self._add(self.chosen[-1].at_rows)
        while len(self.chosen) < SMOOTHS.most_smooths and (likely := self.screen(response - self._fitted, weights)):
            odds, best = max(map(self._sized, likely), key=lambda found: found[0])
            if odds < 0:
                break
            self.chosen.append(best)
            self._add(best.at_rows)
        return self._fitted

    def parts(self) -> tuple[FloatArray, FloatArray, IntArray, FloatArray]:
        """The free terms' coefficients, a curve for each column, and the pairs of columns with their surfaces."""
        size = self._places.shape[1]
        free, *blocks = self._coefficients
        curves, pairs, surfaces = np.zeros(self._places.shape), [], []
        for smooth, block in zip(self.chosen, blocks, strict=True):
            if len(smooth.columns) == 1:
                curves[smooth.columns] += smooth.at_knots @ block
            else:
                pairs.append(smooth.columns)
                surfaces.append(smooth.at_knots @ block)
        return free, curves, np.array(pairs, dtype=np.int64).reshape(-1, 2), np.reshape(surfaces, (-1, size, size))

    def leverage(self, weights: FloatArray) -> FloatArray:
        firsts = range(0, len(weights), _ROWS_AT_ONCE)
        parts = (np.hstack([block[first : first + _ROWS_AT_ONCE] for block in self._blocks]) for first in firsts)
        return weights * np.concatenate([np.einsum("ij,ij->i", part @ self._covariance, part) for part in parts])

    def _asked(self, columns: tuple[int, ...]) -> float:
        count = len(self._dependence)
        return self._evidence(columns) + np.log(count if len(columns) == 1 else count * (count - 1) / 2)

    def _products(self, columns: FloatArray) -> FloatArray:
        return np.concatenate([block.T @ columns for block in self._blocks])

    def _add(self, *blocks: FloatArray) -> None:
        """Solve again with further columns."""
        for block in blocks:
            self._blocks.append(block)
            cross = self._products(block * self._weights[:, None])
            self._gram = np.block([[self._gram, cross[: len(self._gram)]], [cross.T]])
        prior = np.where(np.arange(len(self._gram)) < self._free, 1e-9 * self._gram.diagonal() + 1e-12, 1.0)
        self._covariance = np.linalg.inv(self._gram + np.diag(prior))
        joined = self._covariance @ self._products(self._weights * self._response)
        self._coefficients = np.split(joined, np.cumsum([block.shape[1] for block in self._blocks])[:-1])
        self._fitted = np.sum([block @ each for block, each in zip(self._blocks, self._coefficients, strict=True)], 0)

    def _sized(self, columns: tuple[int, ...]) -> tuple[float, _Smooth]:
        """The best length and variance, given the present terms, and its evidence beyond what is asked."""
        kind, effect = len(columns), self._dependence[list(columns)].max()
        bases = [
            _root(_kernel(self._places[j], _LENGTHS[kind][0]), SMOOTHS.basis_sizes[kind - 1], 1e-9, scaled=False)
            for j in columns
        ]
        basis = self._rows.interpolate(columns[0], bases[0])
        if kind == 2:
            basis = (basis[:, :, None] * self._rows.interpolate(columns[1], bases[1])[:, None]).reshape(len(basis), -1)
        weighted = basis * self._weights[:, None]
        overlap = self._products(weighted)
        information = (basis.T @ weighted - overlap.T @ self._covariance @ overlap) / effect
        score = (self._weights * (self._response - self._fitted)) @ basis / effect

        best = -np.inf, np.zeros((len(score), 0))
        for length in _LENGTHS[kind]:
            roots = [
                _root(each.T @ _kernel(self._places[j], length) @ each, len(LEVELS), 1e-6)
                for j, each in zip(columns, bases, strict=True)
            ]
            root = roots[0] if kind == 1 else np.kron(*roots)
            sizes, axes = np.linalg.eigh(root.T @ information @ root)
            sizes = np.maximum(sizes, 0.0)
            variances = _VARIANCES / (sizes[-1] + 1e-12)
            gain = variances * (score @ root @ axes) ** 2 / (1 + variances * sizes) - np.log1p(variances * sizes)
            if (odds := gain.sum(axis=1).max() / 2) > best[0]:
                variance = variances[gain.sum(axis=1).argmax(), 0]
                best = odds, root @ axes[:, variance * sizes > SMOOTHS.least_signal] * np.sqrt(variance / effect)
        at_knots = (bases[0] if kind == 1 else np.kron(*bases)) @ best[1]
        return best[0] - self._asked(columns), _Smooth(columns, at_knots, basis @ best[1])


def _places(knots: FloatArray) -> FloatArray:
    """Each column's knots on [0, 1], with long tails drawn in. Ranks would carry the sample's own roughness."""
    quarter, middle = knots.shape[1] // 4 + 1, knots.shape[1] // 2
    spread = knots[:, -1 - quarter] - knots[:, quarter]
    spread = np.where(spread > 0, spread, np.ptp(knots, axis=1) / 4 + 1e-300)
    drawn = np.arcsinh((knots - knots[:, middle, None]) / spread[:, None])
    return (drawn - drawn[:, :1]) / (np.ptp(drawn, axis=1)[:, None] + 1e-300)


def _kernel(places: FloatArray, length: float) -> FloatArray:
    """The rational quadratic (8), a mixture of squared exponentials of about this length."""
    return (
        1 + np.subtract.outer(places, places) ** 2 / (2 * SMOOTHS.kernel_power * length**2)
    ) ** -SMOOTHS.kernel_power


def _root(matrix: FloatArray, most: int, least: float, scaled: bool = True) -> FloatArray:
    sizes, axes = np.linalg.eigh(matrix)
    kept = np.flatnonzero(sizes > least * sizes[-1])[-most:]
    return axes[:, kept] * (np.sqrt(sizes[kept]) if scaled else 1.0)


def _log_odds(squares: FloatArray, spectrum: FloatArray) -> FloatArray:
    """The log Bayes factor of standard normal scores, at the best of a few prior variances along this spectrum."""
    variances = np.array(SMOOTHS.screen_variances)[:, None] * spectrum
    return (squares @ (variances / (1 + variances)).T - np.log1p(variances).sum(axis=1)).max(axis=-1) / 2
