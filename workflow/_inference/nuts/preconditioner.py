"""Linear coordinates that take the correlations out of a posterior.

A diagonal mass matrix cannot see that thousands of effects move when one coefficient does, and a
dense one cannot be learned from a short run. So a few parameters are chosen as leading. The others
are measured from their conditional mean given those, under a Gaussian approximation, and the
leading ones are whitened.

The map is linear and is fixed before the chains start, so its Jacobian is constant and the
posterior stays as it is. It does the work of a mass matrix (Neal 2011, "MCMC using Hamiltonian
dynamics", Handbook of Markov Chain Monte Carlo).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, cg

from arealzoo._inference.layout import Layout

Gradient = Callable[[np.ndarray], np.ndarray]  # of the log density, in the model's coordinates


_SPEED_UP = 2.5  # of the scalars' oscillation, in `scalar_rotation`
_COMPANIONS = 24  # for each scalar
_MOST_SCALARS = 12


class Rotation(NamedTuple):
    """s[positions] becomes s[positions] @ matrix."""

    positions: np.ndarray
    matrix: np.ndarray


@dataclass(frozen=True)
class Preconditioner:
    """The map from the sampler's coordinates s to the model's coordinates x.

    x = centre + s[leading] @ loadings + (s, with zeros at `leading`)

    Any `rotation` is applied to s first.
    """

    centre: np.ndarray  # (size,)
    leading: np.ndarray  # (leading,): positions in the flat vector
    loadings: np.ndarray  # (leading, size): how x moves with each leading coordinate
    rotation: Rotation | None = None

    def to_model_in_place(self, draws: Iterable[np.ndarray]) -> None:
        """One draw at a time, so that no second array of all the draws is needed."""
        for draw in draws:
            if (rotation := self.rotation) is not None:
                draw[rotation.positions] = draw[rotation.positions] @ rotation.matrix
            shift = draw[self.leading] @ self.loadings
            draw[self.leading] = 0
            draw += shift + self.centre

    def to_model(self, point: np.ndarray) -> np.ndarray:
        draws = np.array([point])
        self.to_model_in_place(draws)
        return draws[0]

    def to_sampler(self, point: np.ndarray) -> np.ndarray:
        """The inverse of `to_model`."""
        deviation = point - self.centre
        leading = np.linalg.solve(self.loadings[:, self.leading].T, deviation[self.leading])
        deviation -= leading @ self.loadings
        deviation[self.leading] = leading
        if (rotation := self.rotation) is not None:
            block = deviation[rotation.positions]
            deviation[rotation.positions] = np.linalg.solve(rotation.matrix.T, block)
        return deviation


def leading_parameters(layout: Layout, limit: int) -> np.ndarray:
    """The positions of up to `limit` leading parameters: whole variables, the smallest first.
    An effect for more than 30 areas leads only if nothing else does."""
    variables = zip(layout.rvs, layout.split(np.arange(layout.size)), strict=True)
    leading: list[int] = []
    for rv, positions in sorted(variables, key=lambda pair: pair[1].size):
        dims = layout.model.named_vars_to_dims.get(rv.name, ())
        by_area = "area" in dims and positions.size > 30
        if len(leading) + positions.size <= limit and not (by_area and leading):
            leading += positions.ravel().tolist()
    return np.sort(np.array(leading, dtype=int))


def scalar_rotation(
    layout: Layout, leading: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> Rotation | None:
    """A rotation that makes the leading scalars move faster than the rest, whose spread is `sd`.

    On a large map the variances mix the slowest. They are so few that they could take longer steps
    at no cost in acceptance, but nutpie would tune any such scale of a coordinate away. So each is
    spread thinly over many coordinates, where a diagonal mass matrix does not see it.
    """
    is_scalar = np.repeat(np.equal(layout.sizes, 1), layout.sizes)
    scalars = leading[is_scalar[leading]]
    if not 0 < len(scalars) <= _MOST_SCALARS:
        return None
    others = np.setdiff1d(np.flatnonzero(sd > 0), leading)
    companions = rng.permutation(others)[: _COMPANIONS * len(scalars)]
    scales = np.concatenate([np.full(len(scalars), _SPEED_UP), sd[companions]])
    orthogonal = np.linalg.qr(rng.standard_normal((len(scales), len(scales)))).Q
    return Rotation(np.concatenate([scalars, companions]), orthogonal * scales)


def fit_preconditioner(
    gradient: Gradient, pilot_draws: np.ndarray, leading: np.ndarray
) -> Preconditioner:
    """From approximate posterior draws, `(draws, size)`, in the model's own coordinates."""
    centre = pilot_draws.mean(0)
    loadings = np.zeros((len(leading), len(centre)))
    if not len(leading):
        return Preconditioner(centre, leading, loadings)
    gradients = np.array([gradient(x) for x in pilot_draws])
    if len(leading) < len(centre):
        scale = 1 / np.maximum(gradients.std(0), 1e-8)
        loadings = _conditional_slopes(gradient, centre, scale, leading)
        # Keep a direction only where the draws confirm that it flattens the density.
        along_axes = gradients[:, leading]
        along_directions = along_axes + gradients @ loadings.T
        loadings[along_directions.var(0) > along_axes.var(0)] = 0
    loadings[np.arange(len(leading)), leading] = 1
    leading_draws, leading_gradients = pilot_draws[:, leading], gradients @ loadings.T
    if (leading_draws.std(0) * leading_gradients.std(0) > 0).all():
        loadings = _covariance_root(leading_draws, leading_gradients) @ loadings
    return Preconditioner(centre, leading, loadings)


def _matrix_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """Of a symmetric matrix, whose eigenvalues are first made positive."""
    values, vectors = eigh(matrix)
    return vectors * np.maximum(values, 1e-12 * values.max()) ** exponent @ vectors.T


def _covariance_root(draws: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A matrix R such that R'R estimates the posterior covariance. Both arguments are
    `(draws, parameters)`.

    For a Gaussian, the covariance of the gradients is the precision. So the draws and the gradients
    each give an estimate, and R'R is the matrix geometric mean of the two, which for a Gaussian is
    exact once there are more draws than parameters. It minimises the Fisher divergence from a
    Gaussian, as nutpie's own mass matrices do (Seyboldt, Carlson and Carpenter 2026).
    """
    scale = np.sqrt(draws.std(0) / gradients.std(0))
    ridge = 1e-5 * np.eye(len(scale))
    covariance = np.atleast_2d(np.cov((draws / scale).T)) + ridge
    precision = np.atleast_2d(np.cov((gradients * scale).T)) + ridge
    root, inverse_root = _matrix_power(precision, 0.5), _matrix_power(precision, -0.5)
    geometric_mean = inverse_root @ _matrix_power(root @ covariance @ root, 0.5) @ inverse_root
    return _matrix_power(geometric_mean, 0.5) * scale


class _Curvature:
    """The Hessian H of the log density at a point, known only through differences of gradients.

    Only its rows for `others`, the parameters that do not lead, are used. Each parameter is
    measured in units of its `scale`.
    """

    def __init__(
        self, gradient: Gradient, point: np.ndarray, scale: np.ndarray, others: np.ndarray
    ) -> None:
        self.gradient = gradient
        self.point = point
        self.scale = scale
        self.others = others
        self.gradient_at_point = gradient(point)
        self.score = (self.gradient_at_point * scale)[others]  # zero at their conditional mode

    def times(self, direction: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """H[others, columns] @ direction."""
        step_length = 1e-4 / max(np.abs(direction).max(), 1e-300)
        step = np.zeros(len(self.point))
        step[columns] = step_length * direction * self.scale[columns]
        change = self.gradient(self.point + step) - self.gradient_at_point
        return change[self.others] * self.scale[self.others] / step_length

    def solve(self, vector: np.ndarray, rtol: float, maxiter: int) -> np.ndarray:
        """inverse(-H[others, others]) @ vector, by conjugate gradients."""
        precision = LinearOperator(
            (len(self.others), len(self.others)),
            lambda direction: -self.times(direction.ravel(), self.others),
            dtype=float,
        )
        return cg(precision, vector, rtol=rtol, maxiter=maxiter)[0]

    def after_newton_step(self) -> "_Curvature":
        """A step closer to the conditional mode of the others, unless the step does not help."""
        step = self.solve(self.score, rtol=0.03, maxiter=60)
        point = self.point.copy()
        point[self.others] += self.scale[self.others] * step
        moved = _Curvature(self.gradient, point, self.scale, self.others)
        return moved if np.linalg.norm(moved.score) < np.linalg.norm(self.score) else self


def _conditional_slopes(
    gradient: Gradient, centre: np.ndarray, scale: np.ndarray, leading: np.ndarray
) -> np.ndarray:
    """How the conditional mode of the other parameters moves with each leading one.

    By implicit differentiation the slopes are inverse(-H[others, others]) @ H[others, leading].
    They are returned as `(leading, size)`, with zeros in the leading columns.
    """
    others = np.setdiff1d(np.arange(len(centre)), leading)
    curvature = _Curvature(gradient, centre, scale, others)
    # Newton steps remove the pilot's Monte Carlo noise, which would pass into the slopes.
    for _ in range(2):
        curvature = curvature.after_newton_step()
    slopes = np.zeros((len(leading), len(centre)))
    for row, position in enumerate(leading):
        cross_derivatives = curvature.times(np.ones(1), np.array([position]))
        scaled_slopes = curvature.solve(cross_derivatives, rtol=2e-3, maxiter=150)
        slopes[row, others] = scaled_slopes * scale[others] / scale[position]
    return np.nan_to_num(slopes, posinf=0, neginf=0)
