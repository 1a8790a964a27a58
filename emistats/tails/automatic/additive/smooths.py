"""Smooth curves in one column and surfaces in two, as Gaussian processes on the knots of a grid.

    k(a, b) = variance (1 + (a - b)^2 / (2 alpha length^2))^-alpha,    and a product of two for a surface    (8)

Each is added only if its marginal likelihood earns it a place, which also sets its size and its length scale.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, solve_triangular

from emistats.numerics.compiled import allocating_kernel
from emistats.numerics.weighted import weighted_gram
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic.additive.dictionary import LEVELS, Grid, Located
from emistats.tails.automatic.hyperparameters import SMOOTHS

_LENGTHS = {1: SMOOTHS.curve_lengths, 2: SMOOTHS.surface_lengths}  # by the number of columns
_ORDERS = np.arange(1, SMOOTHS.screen_cosines + 1)
_COSINES = np.cos(np.pi * np.linspace(0, 1, len(LEVELS))[:, None] * _ORDERS)
_VARIANCES = np.exp(np.linspace(*SMOOTHS.log_variances))[:, None]
_FREE = ()  # stands for the free terms among the smooths' columns
_LEVERAGE_COLUMNS = 64  # at once, so that their tables stay in the cache
Columns = tuple[int, ...]


class _Basis(NamedTuple):
    """B = H T. It is never formed: products with it go through the knots, of which a row touches two or four."""

    hats: sparse.csr_matrix
    table: FloatArray  # (knot, or pair of knots) x function


class Smooths:
    """f = (free terms) a + the smooths chosen so far. `evidence` gives the log Bayes factor asked of one."""

    def __init__(
        self,
        grid: Grid,
        rows: Located,
        free: FloatArray,
        design_effects: FloatArray,
        evidence: Callable[[Columns], float],
    ) -> None:
        self._grid, self._rows, self._dependence, self._evidence = grid, rows, design_effects, evidence
        count, width = free.shape
        assert width == 2  # as a curve has knots at a row
        as_hats = sparse.csr_matrix((free.ravel(), np.tile(np.arange(width), count), width * np.arange(count + 1)))
        self._bases: dict[Columns, _Basis] = {_FREE: _Basis(as_hats, np.eye(width))}
        # Each term as combinations of its basis. A smooth's have coefficients with a standard normal prior.
        self._terms: dict[Columns, FloatArray] = {_FREE: np.eye(width)}
        self._shares: FloatArray = np.zeros(count)
        self._scores: dict[Columns, FloatArray] = {}
        self._crosses: dict[tuple[Columns, Columns], FloatArray] = {}

    @property
    def chosen(self) -> list[Columns]:
        return [each for each in self._terms if each]

    def set_weights(self, weights: FloatArray) -> None:
        """What depends on their shares alone is kept while those stay, as they do for the centre and the spread."""
        self._total, self._weights = weights.sum(), weights
        if np.abs(weights / self._total - self._shares).max() > 1e-12 / len(weights):
            self._shares, self._crosses = weights / self._total, {}
            vars(self).pop("_waves", None)

    @cached_property
    def _waves(self) -> tuple[FloatArray, FloatArray, IntArray]:
        """Each column's first cosines at the rows, the mean squares of their products, and their orders."""
        count = self._rows.ranks.shape[1]
        order = 1 + np.arange(SMOOTHS.screen_pair_cosines[count > SMOOTHS.few_columns])
        # Single precision halves the time of a step that every fit takes.
        turns = (np.pi / (len(LEVELS) - 1) * self._rows.positions[:, :count].T).astype(np.float32, order="C")
        waves = np.cos(turns[:, None] * order[:, None].astype(np.float32)).reshape(-1, len(self._shares))
        waves -= (waves @ (shares := self._shares.astype(np.float32)))[:, None]
        return waves.T, weighted_gram((waves**2).T, shares) + 1e-6, order

    @cached_property
    def _places(self) -> FloatArray:
        return _places(self._grid.knots)

    def screen(self, response: FloatArray) -> list[Columns]:
        """The likeliest smooths for these residuals, by their scores on a few cosines taken as orthogonal."""
        if not (count := self._rows.ranks.shape[1]):
            return []
        weights = self._weights
        score = weights * (response - self._shares @ response)
        at_knots = self._rows.at_knots(np.column_stack([score, weights]))
        tables = _COSINES - (at_knots[:, :, 1] @ _COSINES / weights.sum())[:, None]
        alone = np.einsum("jk,jkf->jf", at_knots[:, :, 0], tables) ** 2
        alone /= np.einsum("jk,jkf->jf", at_knots[:, :, 1], tables**2) + 1e-6 * weights.sum()
        odds: dict[Columns, float] = {
            (j,): value for j, value in enumerate(_log_odds(alone / self._dependence[:, None], 1 / _ORDERS))
        }
        if 2 <= count <= SMOOTHS.most_screened:
            waves, variances, order = self._waves
            squares = weighted_gram(waves, (score / np.sqrt(self._total)).astype(np.float32)) ** 2 / variances
            squares = squares.reshape(count, len(order), count, -1).swapaxes(1, 2).reshape(count, count, -1)
            squares /= np.maximum.outer(self._dependence[:count], self._dependence[:count])[:, :, None]
            both = _log_odds(squares, np.outer(1.0 / order, 1.0 / order).ravel())
            odds |= {(j, k): both[j, k] for j, k in np.argwhere(np.triu(both > 0, 1)).tolist()}
        likely = [
            each
            for each, value in odds.items()
            if value > self._asked(each) - SMOOTHS.screen_allowance and each not in self._terms
        ]
        return sorted(likely, key=lambda each: -odds[each])

    def fit(self, response: FloatArray, resize: bool, tried: int) -> FloatArray:
        """Add all smooths that earn a place, and return f at the rows. `resize` first revisits those chosen.

        At each step the screen's best few are `tried`.
        """
        self._weighted, self._scores = self._weights * response, {}
        terms, self._terms, self._gram = self._terms, {}, np.empty((0, 0))
        for columns, term in terms.items():
            self._add(columns, term)
        for columns in self.chosen * resize:  # it always stands next to the free terms, as each goes to the end
            first = len(self._terms[_FREE])
            kept = np.r_[:first, first + self._terms.pop(columns).shape[1] : len(self._gram)]
            self._gram = self._gram[np.ix_(kept, kept)]
            self._solve()
            self._add(columns, self._sized(columns)[1])
        while True:
            self._solve()
            fitted = np.sum([self._bases[each].hats @ values for each, values in self._at_knots().items()], axis=0)
            likely = self.screen(response - fitted) if len(self.chosen) < SMOOTHS.most_smooths else []
            sized = {columns: self._sized(columns) for columns in likely[:tried]}
            if not sized or sized[best := max(sized, key=lambda each: sized[each][0])][0] < 0:
                return fitted
            self._add(best, sized[best][1])

    def parts(self) -> tuple[FloatArray, FloatArray, IntArray, FloatArray]:
        """The free terms' coefficients, a curve for each column, and the pairs of columns with their surfaces."""
        size, values, curves = self._places.shape[1], self._at_knots(), np.zeros(self._places.shape)
        pairs = [each for each in values if len(each) == 2]
        for columns in values.keys() - {_FREE, *pairs}:
            curves[columns] = values[columns]
        surfaces = np.reshape([values[each] for each in pairs], (-1, size, size))
        return values[_FREE], curves, np.array(pairs, dtype=np.int64).reshape(-1, 2), surfaces

    def leverage(self, weights: FloatArray) -> FloatArray:
        """With L L' the coefficients' covariance, it is the weight times the squared length of the row's B L."""
        root, squares = np.linalg.inv(self._root_of_precision).T, np.zeros(len(weights))
        hats = sparse.hstack([self._bases[each].hats for each in self._terms], format="csr")
        for first in range(0, len(root), _LEVERAGE_COLUMNS):
            tables = self._at_knots(root[:, first : first + _LEVERAGE_COLUMNS]).values()
            _add_squares(hats.indptr, hats.indices, hats.data, np.vstack([*tables]), squares)
        return weights * squares

    def _at_knots(self, coefficients: FloatArray | None = None) -> dict[Columns, FloatArray]:
        ends = np.cumsum([each.shape[1] for each in self._terms.values()])[:-1]
        parts = np.split(self._coefficients if coefficients is None else coefficients, ends)
        return {
            columns: self._bases[columns].table @ (term @ part)
            for (columns, term), part in zip(self._terms.items(), parts, strict=True)
        }

    def _asked(self, columns: Columns) -> float:
        count = len(self._dependence)
        return self._evidence(columns) + np.log(count if len(columns) == 1 else count * (count - 1) / 2)

    def _roots(self, columns: Columns) -> list[tuple[FloatArray, list[FloatArray]]]:
        return [_roots_at(self._places[j].tobytes(), len(columns)) for j in columns]

    def _basis(self, columns: Columns) -> _Basis:
        if columns not in self._bases:
            table = reduce(_kron, [basis for basis, _ in self._roots(columns)])
            self._bases[columns] = _Basis(self._rows.corners(columns), np.ascontiguousarray(table))
        return self._bases[columns]

    def _score(self, columns: Columns) -> FloatArray:
        """B' W response."""
        if columns not in self._scores:
            self._scores[columns] = self._weighted @ self._basis(columns).hats @ self._basis(columns).table
        return self._scores[columns]

    def _cross(self, first: Columns, second: Columns) -> FloatArray:
        """B_first' W B_second."""
        if (first, second) not in self._crosses:
            wide, narrow = sorted([first, second], key=lambda each: -self._basis(each).table.shape[1])
            (a, table), (b, other), count = self._basis(wide), self._basis(narrow), len(self._shares)
            knots, shares, others, parts = (part.reshape(count, -1) for h in (a, b) for part in (h.indices, h.data))
            cross = table.T @ _crossed(knots, shares, others, parts, self._shares, other, len(table))
            self._crosses[wide, narrow], self._crosses[narrow, wide] = cross, cross.T
        return self._total * self._crosses[first, second]

    def _overlap(self, columns: Columns) -> FloatArray:
        return np.vstack([term.T @ self._cross(each, columns) for each, term in self._terms.items()])

    def _add(self, columns: Columns, term: FloatArray) -> None:
        self._terms[columns] = term
        cross = self._overlap(columns) @ term
        self._gram = np.block([[self._gram, cross[: len(self._gram)]], [cross.T]])

    def _solve(self) -> None:
        prior = np.where(
            np.arange(len(self._gram)) < len(self._terms[_FREE]), 1e-9 * self._gram.diagonal() + 1e-12, 1.0
        )
        self._root_of_precision = np.linalg.cholesky(self._gram + np.diag(prior))
        score = np.concatenate([self._score(columns) @ term for columns, term in self._terms.items()])
        self._coefficients = cho_solve((self._root_of_precision, True), score, check_finite=False)

    def _sized(self, columns: Columns) -> tuple[float, FloatArray]:
        """Its evidence beyond what is asked, and the smooth at its best length and variance, given the other terms."""
        effect, overlap = self._dependence[list(columns)].max(), self._overlap(columns)
        explained = solve_triangular(self._root_of_precision, overlap, lower=True, check_finite=False)
        information = (self._cross(columns, columns) - explained.T @ explained) / effect
        score = (self._score(columns) - self._coefficients @ overlap) / effect

        best = -np.inf, np.zeros((len(score), 0))
        for roots in zip(*(of_column for _, of_column in self._roots(columns)), strict=True):
            root = reduce(_kron, roots)
            sizes, axes = np.linalg.eigh(root.T @ information @ root)
            sizes = np.maximum(sizes, 0.0)
            variances = _VARIANCES / (sizes[-1] + 1e-12)
            gain = variances * (score @ root @ axes) ** 2 / (1 + variances * sizes) - np.log1p(variances * sizes)
            if (odds := gain.sum(axis=1).max() / 2) > best[0]:
                variance = variances[gain.sum(axis=1).argmax(), 0]
                best = odds, root @ axes[:, variance * sizes > SMOOTHS.least_signal] * np.sqrt(variance / effect)
        return best[0] - self._asked(columns), best[1]


@allocating_kernel
def _crossed(
    knots: IntArray,
    shares: FloatArray,
    others: IntArray,
    parts: FloatArray,
    weights: FloatArray,
    table: FloatArray,
    size: int,
) -> FloatArray:
    """H' W H_other T, where each H is given by its rows' knots and shares."""
    out, row = np.zeros((size, table.shape[1])), np.empty(table.shape[1])
    for i in range(len(weights)):
        row[:] = 0.0
        for c in range(0, others.shape[1], 2):
            a, b, s, t = np.uint64(others[i, c]), np.uint64(others[i, c + 1]), parts[i, c], parts[i, c + 1]
            for k in range(len(row)):
                row[k] += s * table[a, k] + t * table[b, k]
        for c in range(knots.shape[1]):
            a, s = np.uint64(knots[i, c]), weights[i] * shares[i, c]
            for k in range(len(row) if s else 0):
                out[a, k] += s * row[k]
    return out


@allocating_kernel
def _add_squares(starts: IntArray, knots: IntArray, shares: FloatArray, table: FloatArray, out: FloatArray) -> None:
    """The squared length of each row of H T."""
    row = np.empty(table.shape[1])
    for i in range(len(out)):
        row[:] = 0.0
        for c in range(starts[i], starts[i + 1]):
            a, s = np.uint64(knots[c]), shares[c]
            for k in range(len(row) if s else 0):
                row[k] += s * table[a, k]
        out[i] += row @ row


def _places(knots: FloatArray) -> FloatArray:
    """Each column's knots on [0, 1], with long tails drawn in. Ranks would carry the sample's own roughness."""
    quarter, middle = knots.shape[1] // 4 + 1, knots.shape[1] // 2
    spread = knots[:, -1 - quarter] - knots[:, quarter]
    spread = np.where(spread > 0, spread, np.ptp(knots, axis=1) / 4 + 1e-300)
    drawn = np.arcsinh((knots - knots[:, middle, None]) / spread[:, None])
    return (drawn - drawn[:, :1]) / (np.ptp(drawn, axis=1)[:, None] + 1e-300)


@lru_cache(maxsize=256)
def _roots_at(places: bytes, kind: int) -> tuple[FloatArray, list[FloatArray]]:
    """A column's basis in a smooth of `kind` columns, and in that basis a root of the kernel at each length."""
    kernels = [_kernel(np.frombuffer(places), length) for length in _LENGTHS[kind]]
    basis = _root(kernels[0], SMOOTHS.basis_sizes[kind - 1], 1e-9, scaled=False)
    return basis, [_root(basis.T @ each @ basis, len(LEVELS), 1e-6) for each in kernels]


def _kron(first: FloatArray, second: FloatArray) -> FloatArray:
    return (first[:, None, :, None] * second[:, None]).reshape(len(first) * len(second), -1)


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
