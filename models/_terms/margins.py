"""The small, dense factors of a field's precision. This file has their interface.

A field is the Kronecker product of at most one sparse `Structure` and any number of margins, such
as periods, ages or sexes. `walks` and `autoregression` hold the ordered margins, and `correlation`
the margin of correlated copies. Each is for a variance parameter of 1, and `*phi` holds its own
parameters. As NumPy arrays, those have a first axis of draws.
"""

from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable
from scipy.fft import dct

from arealzoo.models._terms.aliases import Array, Quantity


def cosine_basis(length: int) -> np.ndarray:
    """Orthonormal cosines as rows, (length, length), by frequency. The first is constant."""
    return dct(np.eye(length), norm="ortho", axis=0)


class Continuation(NamedTuple):
    """The effects at new levels are fitted[known] @ gain + standard normals @ root.

    Either matrix may have a first axis of draws.
    """

    known: np.ndarray  # the fitted levels that the new ones depend on
    gain: np.ndarray  # (known, new)
    root: np.ndarray  # (new, new)


class Margin:
    """Independent levels. Subclasses add dependence."""

    # Orthonormal rows, (rank, length), that span the effects, and in which the precision is
    # diagonal or nearly so. None stands for the identity.
    basis: np.ndarray | None = None
    # Orthonormal rows, (length - rank, length), of the directions that the effects lack.
    constraints: np.ndarray | None = None
    n_parameters = 0

    def __init__(self, length: int) -> None:
        self.length = length

    @property
    def rank(self) -> int:
        return self.length if self.basis is None else len(self.basis)

    @property
    def is_independent(self) -> bool:
        """Whether the precision is the identity."""
        return type(self) in (Margin, Exchangeable)

    def times_precision(self, effects: np.ndarray, *phi: np.ndarray) -> np.ndarray:
        """Each row of (draws, rows, length), times the precision."""
        return effects

    def diagonal(self, *phi: np.ndarray) -> np.ndarray:
        """That of the precision; it broadcasts to (draws, length)."""
        return np.ones(1)

    def accumulate(self, innovations: np.ndarray, *phi: np.ndarray) -> np.ndarray:
        """From independent terms, (draws, rows, rank), to effects, (draws, rows, length)."""
        return innovations

    def diagonal_in_basis(self, *phi: TensorVariable) -> Array:
        """The diagonal of the precision in `basis`; it broadcasts to (rank,)."""
        return np.ones(1)

    def logdet(self, *phi: TensorVariable) -> Quantity:
        """The log of the product of the precision's non-zero eigenvalues."""
        return 0.0

    def innovations(self, effects: TensorVariable, *phi: TensorVariable) -> TensorVariable:
        """From effects, (rows, length), to terms that are independent along it, (rows, rank)."""
        return effects

    def conditions(self, *phi: TensorVariable) -> list[TensorVariable]:
        """What must hold of the parameters for the density to exist."""
        return []

    def continuation(self, coordinates: np.ndarray, *phi: np.ndarray) -> Continuation:
        """The distribution of new levels at `coordinates`, given the fitted ones."""
        count = len(coordinates)
        return Continuation(np.arange(0), np.zeros((0, count)), np.eye(count))


class Exchangeable(Margin):
    """Independent levels, in a basis that sets their mean apart so that it can be removed."""

    def __init__(self, length: int) -> None:
        super().__init__(length)
        self.basis = cosine_basis(length)


class Spectral(Margin):
    """A precision with no parameters, given by its `eigenvalues` in `basis`."""

    basis: np.ndarray
    eigenvalues: np.ndarray

    def times_precision(self, effects: np.ndarray, *phi: np.ndarray) -> np.ndarray:
        return (effects @ self.basis.T * self.eigenvalues) @ self.basis

    def diagonal(self, *phi: np.ndarray) -> np.ndarray:
        return self.eigenvalues @ self.basis**2

    def accumulate(self, innovations: np.ndarray, *phi: np.ndarray) -> np.ndarray:
        return innovations / np.sqrt(self.eigenvalues) @ self.basis

    def diagonal_in_basis(self, *phi: TensorVariable) -> Array:
        return self.eigenvalues

    def logdet(self, *phi: TensorVariable) -> Quantity:
        return float(np.log(self.eigenvalues).sum())

    def innovations(self, effects: TensorVariable, *phi: TensorVariable) -> TensorVariable:
        return effects @ (self.basis.T * np.sqrt(self.eigenvalues))


class Ordered(Margin):
    """Levels at increasing `coordinates`, on a line or else on a circle of this `circumference`.

    Distances count in units of `step`, the smallest gap between two levels.
    """

    def __init__(self, coordinates: np.ndarray, circumference: float | None = None) -> None:
        super().__init__(len(coordinates))
        self.coordinates = np.asarray(coordinates, dtype=float)
        self.circumference = circumference
        self.is_cyclic = circumference is not None
        self.step = 1.0
        self.step = float(self.gaps(self.coordinates).min())

    def gaps(self, coordinates: np.ndarray) -> np.ndarray:
        """From each level to the next. On a circle the last one leads back to the first."""
        if self.circumference is not None:
            coordinates = np.append(coordinates, coordinates[0] + self.circumference)
        return np.diff(coordinates) / self.step

    @property
    def is_even(self) -> bool:
        return bool(np.allclose(self.gaps(self.coordinates), 1))

    def precision_at(self, coordinates: np.ndarray, *phi: np.ndarray) -> np.ndarray:
        """The precision that the same process has at other increasing coordinates."""
        raise NotImplementedError

    def continuation(self, coordinates: np.ndarray, *phi: np.ndarray) -> Continuation:
        """By Gaussian conditioning. The process is Markov of order 2 at most, so only the two
        fitted levels on each side of a new one matter."""
        known = np.arange(self.length)
        if not self.is_cyclic:
            around = np.searchsorted(self.coordinates, coordinates)[:, None] + np.arange(-2, 2)
            known = np.intersect1d(known, around)
        merged = np.concatenate([self.coordinates[known], coordinates])
        place = np.argsort(np.argsort(merged))
        precision = self.precision_at(np.sort(merged), *phi)
        old, new = place[: len(known)], place[len(known) :]
        covariance = np.linalg.inv(precision[..., new[:, None], new])
        gain = -precision[..., old[:, None], new] @ covariance
        return Continuation(known, gain, np.linalg.cholesky(covariance).swapaxes(-1, -2))
