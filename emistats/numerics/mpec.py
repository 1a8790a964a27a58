"""The threshold and the tail as one mathematical program with equilibrium constraints (MPEC).

    maximise    the GPD log-likelihood of the excesses over the threshold
    subject to  y_i = x_i'beta + lambda+_i - lambda-_i,    sum w_i u_i x_i = 0,
                t+_i = tau - u_i,    t-_i = 1 - tau + u_i,
                lambda+-, t+- >= 0,    lambda+_i t+_i = lambda-_i t-_i = 0.

The constraints say that beta solves the quantile regression, and they do not involve the tail. Its
vertex therefore fixes which side of each complementary pair is zero. On that branch the program is
small and smooth, in the tail's coefficients, beta and the basis rows' multipliers u.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import LinearConstraint, minimize, nnls

from emistats.numerics import gpd
from emistats.numerics.quantile_regression import Vertex
from emistats.numerics.whitening import whiten
from emistats.support.arrays import BoolArray, FloatArray

KKT_TOLERANCE = 1e-6
_ON_BOUND = 1e-8
_OUTSIDE_SUPPORT = 1e10


@dataclass(frozen=True)
class Program:
    """The data of one MPEC. The two tail designs have a row for each exceedance."""

    x: FloatArray
    y: FloatArray
    weights: FloatArray
    tau: float
    vertex: Vertex
    exceeds: BoolArray
    threshold_row: FloatArray | None  # the one row whose threshold all share; None: each row's own
    shape_design: FloatArray
    scale_design: FloatArray  # for log scale
    shape_bounds: tuple[float, float]


@dataclass(frozen=True)
class Solution:
    """Every variable of the full program, and the worst violation of its optimality conditions."""

    beta: FloatArray
    shape_coefficients: FloatArray
    scale_coefficients: FloatArray
    lambda_plus: FloatArray
    lambda_minus: FloatArray
    t_plus: FloatArray
    t_minus: FloatArray
    u: FloatArray
    kkt_residual: float
    iterations: int
    restarted: bool  # the neutral start ended elsewhere, so the solver was run again from Newton's maximum


def solve(program: Program, newton: tuple[FloatArray, FloatArray]) -> Solution:
    """Solve the branch with trust-constr from a neutral start.

    `newton` holds shape and log-scale coefficients. They tell which shape bounds are active, and guard
    against a lower local maximum.
    """
    branch = _Branch(program, *newton)
    point, iterations = branch.trust_constr(branch.neutral())
    solution = branch.solution(point, iterations, False)
    if solution.kkt_residual < KKT_TOLERANCE and branch.loss(point) < branch.loss(branch.newton) + 1e-9:
        return solution
    point, more = branch.trust_constr(branch.newton)
    return branch.solution(point, iterations + more, True)


class _Branch:
    """The program on one branch, in orthonormal coordinates and in units of a typical excess.

    A point is (shape coefficients, log-scale coefficients, beta less the vertex's, the basis rows' u).
    """

    def __init__(self, program: Program, shape: FloatArray, log_scale: FloatArray) -> None:
        self.program = program
        vertex, exceeds, row = program.vertex, program.exceeds, program.threshold_row
        self.design = whiten(program.x, program.weights)
        z = self.design.columns.T
        self.share = program.weights[exceeds] / program.weights[exceeds].sum()
        excess = vertex.residuals[exceeds] if row is None else program.y[exceeds] - row @ vertex.beta
        self.unit = float(np.exp(self.share @ (program.scale_design @ log_scale)))
        self.excess = excess / self.unit

        self.tail_designs = [whiten(design, self.share) for design in (program.shape_design, program.scale_design)]
        at = z[exceeds] if row is None else np.tile(row @ self.design.transform, (len(excess), 1))
        # How (shape, log scale, excess) of each exceedance change with the first three blocks of a point.
        self.links = [self.tail_designs[0].columns.T, self.tail_designs[1].columns.T, -at]
        edges = np.cumsum([0, len(shape), len(log_scale), z.shape[1], z.shape[1]])
        self.blocks = [slice(edges[k], edges[k + 1]) for k in range(4)]
        self.newton = np.concatenate(
            [
                np.linalg.solve(self.tail_designs[0].transform, shape),
                np.linalg.solve(self.tail_designs[1].transform, log_scale),
                np.zeros(z.shape[1]),
                vertex.dual[vertex.basis],
            ]
        )
        self._derivatives_at: tuple[bytes, gpd.Derivatives] | None = None

    def _arguments(self, point: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        shape, log_scale, shift = (link @ point[block] for link, block in zip(self.links, self.blocks, strict=False))
        return self.excess + shift, shape, log_scale - np.log(self.unit)

    def _derivatives(self, point: FloatArray) -> gpd.Derivatives:
        if self._derivatives_at is None or self._derivatives_at[0] != point.tobytes():
            self._derivatives_at = point.tobytes(), gpd.log_density_derivatives(*self._arguments(point))
        return self._derivatives_at[1]

    def loss(self, point: FloatArray) -> float:
        value = -float(self.share @ gpd.log_density(*self._arguments(point)))
        return value if np.isfinite(value) else _OUTSIDE_SUPPORT

    def gradient(self, point: FloatArray) -> FloatArray:
        first, gradient = self._derivatives(point).first, np.zeros(len(point))
        for k, link in enumerate(self.links):
            gradient[self.blocks[k]] = -(self.share * first[k]) @ link
        return np.nan_to_num(gradient)

    def hessian(self, point: FloatArray) -> FloatArray:
        second, hessian = self._derivatives(point).second, np.zeros((len(point), len(point)))
        for j, left in enumerate(self.links):
            for k, right in enumerate(self.links):
                hessian[self.blocks[j], self.blocks[k]] = -(left.T * (self.share * second[j, k])) @ right
        return np.nan_to_num(hessian)

    def _active_bounds(self, point: FloatArray) -> FloatArray:
        """Outward normals, in the shape coefficients, of the shape bounds that the point rests on."""
        low, high = self.program.shape_bounds
        shape, rows = self._arguments(point)[1], self.links[0]
        return np.unique(np.vstack([-rows[shape < low + _ON_BOUND], rows[shape > high - _ON_BOUND]]), axis=0)

    def _held_directions(self) -> FloatArray:
        normals = self._active_bounds(self.newton)
        if not len(normals):
            return normals
        _, sizes, directions = np.linalg.svd(normals, full_matrices=False)
        return directions[sizes > 1e-9 * sizes[0]]

    def neutral(self) -> FloatArray:
        """A constant tail of shape 0.1, moved onto the active bounds, with multipliers at mid-range."""
        point = np.zeros(len(self.newton))
        shape = 0.1 * self.share @ self.links[0]
        held = self._held_directions()
        point[self.blocks[0]] = shape + held.T @ held @ (self.newton[self.blocks[0]] - shape)
        end_point = np.max(-(self.links[0] @ point[self.blocks[0]]) * self.excess)
        scale = self.unit * max(float(np.median(self.excess)), 1.5 * end_point)
        point[self.blocks[1]] = np.log(scale) * self.share @ self.links[1]
        point[self.blocks[3]] = self.program.tau - 0.5
        return point

    def trust_constr(self, start: FloatArray) -> tuple[FloatArray, int]:
        program, basis = self.program, self.program.vertex.basis
        z, weights = self.design.columns, program.weights / program.weights.mean()
        held, p = self._held_directions(), len(basis)
        fixed_dual = program.vertex.dual.copy()
        fixed_dual[basis] = 0.0

        matrix = np.zeros((2 * p + len(held), len(start)))
        matrix[:p, self.blocks[2]] = z[:, basis].T  # the fit passes through the basis rows
        matrix[p : 2 * p, self.blocks[3]] = z[:, basis] * weights[basis]  # sum w u x = 0
        matrix[2 * p :, self.blocks[0]] = held
        target = np.concatenate([np.zeros(p), -z @ (weights * fixed_dual), held @ self.newton[self.blocks[0]]])
        # Orthonormal rows describe the same constraints and keep the trust region round.
        orthonormal, triangle = np.linalg.qr(matrix.T)
        target = np.linalg.solve(triangle.T, target)

        with np.errstate(all="ignore"):  # trial points may lie outside the support
            result = minimize(
                self.loss,
                start,
                jac=self.gradient,
                hess=self.hessian,
                method="trust-constr",
                constraints=LinearConstraint(orthonormal.T, target, target),
                options={"gtol": 1e-9, "xtol": 1e-12, "maxiter": 200, "initial_tr_radius": np.sqrt(p)},
            )
        return result.x, int(result.nit)

    def solution(self, point: FloatArray, iterations: int, restarted: bool) -> Solution:
        """Rebuild all variables and measure the full program's conditions, free of units."""
        program, vertex = self.program, self.program.vertex
        beta = vertex.beta + self.design.transform @ point[self.blocks[2]] * self.unit
        u = vertex.dual.copy()
        u[vertex.basis] = point[self.blocks[3]]
        residuals = program.y - program.x @ beta
        # Each lambda is zero where the branch says so; what is left over counts as a violation.
        above, below = vertex.dual == program.tau, vertex.dual == program.tau - 1
        lambda_plus, lambda_minus = np.where(above, residuals, 0.0), np.where(below, -residuals, 0.0)
        t_plus, t_minus = program.tau - u, 1 - program.tau + u
        typical = float(np.mean(np.abs(residuals)))
        shape = self._arguments(point)[1]
        violations = [
            np.abs(residuals - lambda_plus + lambda_minus) / typical,
            np.abs(self.design.columns @ (program.weights * u)) / program.weights.sum(),
            -np.minimum(lambda_plus, lambda_minus) / typical,
            -np.minimum(t_plus, t_minus),
            (np.abs(lambda_plus * t_plus) + np.abs(lambda_minus * t_minus)) / typical,
            np.maximum(program.shape_bounds[0] - shape, shape - program.shape_bounds[1]),
            self._stationarity(point),
        ]
        return Solution(
            beta,
            self.tail_designs[0].transform @ point[self.blocks[0]],
            self.tail_designs[1].transform @ point[self.blocks[1]],
            lambda_plus,
            lambda_minus,
            t_plus,
            t_minus,
            u,
            float(np.max([violation.max() for violation in violations])),
            iterations,
            restarted,
        )

    def _stationarity(self, point: FloatArray) -> FloatArray:
        """The tail's score, less what active bounds can hold back.

        The basis rows' p equations have free multipliers, which absorb any gradient in beta.
        """
        if self.loss(point) >= _OUTSIDE_SUPPORT:
            return np.array([np.inf])
        score, normals = -self.gradient(point), self._active_bounds(point)
        by_shape = float(np.linalg.norm(score[self.blocks[0]]))
        if len(normals):
            by_shape = nnls(normals.T, score[self.blocks[0]])[1]
        return np.append(np.abs(score[self.blocks[1]]), by_shape)
