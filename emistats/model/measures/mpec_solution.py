"""The paper's program solved at one row, in the user's sign and labels."""

from dataclasses import dataclass

import pandas as pd

from emistats.errors import EmiError, typed
from emistats.model.combinations import refuse_conflicts
from emistats.model.estimator import find_exceedances
from emistats.model.fitted import Fitted


@dataclass(frozen=True, repr=False, eq=False)
class MpecSolution:
    """The paper's program solved at one row, made by `EmiFit.solve_mpec`, in the response's own sign and units.

    Attributes
    ----------
    params : Series
        The threshold's coefficients.
    shape, scale : float
        The GPD's parameters at the row.
    kkt_residual : float
        The worst violation of the full program's optimality conditions, free of units.
    iterations : int
        Those of trust-constr.
    lambda_plus, lambda_minus : Series
        The positive and negative parts of each training row's residual.
    u : Series
        The multipliers of the residuals' equations.
    t_plus, t_minus : Series
        The multipliers of their signs: `tau0 - u` and `1 - tau0 + u`.

    Examples
    --------
    >>> from emistats import datasets, emi
    >>> fit = emi("loss ~ 1", datasets.load_market())
    >>> solution = fit.solve_mpec()
    >>> print(f"{solution.shape:.2f} {solution.scale:.2f}")
    0.13 1.42
    """

    params: pd.Series
    shape: float
    scale: float
    kkt_residual: float
    iterations: int
    lambda_plus: pd.Series
    lambda_minus: pd.Series
    t_plus: pd.Series
    t_minus: pd.Series
    u: pd.Series

    def __repr__(self) -> str:
        return (
            f"MpecSolution(shape={self.shape:.6g}, scale={self.scale:.6g}, "
            f"kkt_residual={self.kkt_residual:.1e}, iterations={self.iterations})"
        )


def solve_mpec(fitted: Fitted, row: object) -> MpecSolution:
    sample, settings, side = fitted.sample, fitted.settings, fitted.settings.side
    refuse_conflicts(fitted.options, "solve_mpec()", *["an offset"] * (sample.rows.offset is not None))
    at = sample.means() if row is None else fitted.rows(row).rows
    if len(at) != 1:
        one_row = typed("new.iloc[[i]]", "newdata[i, ]")
        raise EmiError(f"solve_mpec takes one complete row and got {len(at)}: pass {one_row}")
    vertex = find_exceedances(sample, settings, fitted.model.threshold.coefficients).vertex
    assert vertex
    found, tail = fitted.model.tail.solve(at, sample, vertex, settings.level)
    # Turning the response swaps the roles of plus and minus.
    parts = side.ordered((found.lambda_plus, found.lambda_minus)) + side.ordered((found.t_plus, found.t_minus))
    return MpecSolution(
        pd.Series(side.turned(found.beta), index=fitted.params.index),
        float(tail.shape[0]),
        float(tail.scale[0]),
        found.kkt_residual,
        found.iterations,
        *(pd.Series(values, index=fitted.frame.index) for values in (*parts, side.turned(found.u))),
    )
