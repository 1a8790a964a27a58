import numpy as np
import pytest
from scipy.interpolate import BSpline

from emistats.numerics.splines import fit_pair_spline


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize(("degree", "knots", "n"), [(3, 4, 300), (0, 5, 300), (1, 2, 300), (5, 7, 25_000)])
def test_equals_minimum_norm_least_squares_on_scipy_bases(shared, degree, knots, n):
    rng = np.random.default_rng(0)
    columns = np.column_stack([rng.uniform(size=n), 1e6 * rng.uniform(size=n), rng.integers(0, 2, n)])
    targets = np.column_stack([np.sin(5 * columns[:, 0]), columns[:, 1] ** 2]) + rng.normal(size=(n, 2))
    new = 1.3 * columns[:50] - 0.1
    low, high = columns.min(axis=0), columns.max(axis=0)

    def basis(rows):
        parts = [
            BSpline.design_matrix(
                np.clip(rows[:, j], low[j], high[j]),
                np.pad(np.linspace(low[j], high[j], knots), degree, mode="edge"),
                degree,
            ).toarray()
            for j in range(3)
        ]
        return sum(parts) if shared else np.hstack(parts)

    expected = basis(new) @ np.linalg.lstsq(basis(columns), targets, rcond=1e-10)[0]
    expected = np.clip(expected, targets.min(axis=0), targets.max(axis=0))
    spline = fit_pair_spline(columns, targets, np.ones(n), degree, knots, shared)
    size = np.abs(targets).max(axis=0)
    np.testing.assert_allclose(spline(new) / size, expected / size, atol=1e-9)
