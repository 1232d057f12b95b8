"""Both sparse Cholesky methods against dense algebra."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import laplacian

import arealzoo as zoo
from arealzoo.models.kernels.cholesky import analysis
from arealzoo.models.kernels.cholesky.interface import NotPositiveDefinite
from arealzoo.models.kernels.sparse_sums import pattern_of

METHODS = {"Simplicial": np.inf, "Supernodal": 0}


def space_time(periods):
    """A map with an island and a second component, times a walk, and one row that touches all."""
    links = sparse.block_diag([zoo.simulate.lattice(7, 9).graph.sparse, [[0]], 1 - np.eye(3)])
    in_time = sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(periods, periods))
    inner = sparse.kron(laplacian(links) + 0.3 * sparse.eye_array(67), in_time)
    border = np.full((1, inner.shape[0]), 0.01)
    return sparse.block_array([[inner, border.T], [border, np.array([[9.0]])]], format="csr")


def prepared(monkeypatch, method, matrix, groups=None):
    monkeypatch.setattr(analysis, "_ALWAYS_THIN", 0)
    monkeypatch.setattr(analysis, "SUPERNODAL_FROM", METHODS[method])
    lower = sparse.csr_array(sparse.tril(matrix))
    lower.sum_duplicates()
    factoriser = analysis.factoriser(pattern_of(lower), groups)
    assert type(factoriser).__name__ == method
    return factoriser, lower


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("periods", "by_area"), [(2, False), (12, False), (12, True)])
def test_a_factor_equals_dense_algebra(monkeypatch, method, periods, by_area):
    matrix = space_time(periods)
    n, inverse = matrix.shape[0], np.linalg.inv(matrix.toarray())
    groups = np.arange(n) // periods if by_area else None
    factoriser, lower = prepared(monkeypatch, method, matrix, groups)
    factor = factoriser(lower.data)
    factoriser(3 * lower.data)  # a later factor leaves an earlier one alone
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])
    for columns in (np.eye(n), np.ones((n, 1))):
        solved = factor.backward(factor.forward(columns))
        np.testing.assert_allclose(solved, inverse @ columns, atol=1e-10)
    root, entries = factor.backward(np.eye(n)), lower.tocoo()
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-10)
    expected = inverse[entries.row, entries.col]
    np.testing.assert_allclose(factor.inverse_entries(), expected, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("row", "value"), [(0, -1.0), (-1, 1e-9), (300, np.nan)])
def test_a_matrix_that_is_not_positive_definite_is_reported(monkeypatch, method, row, value):
    factoriser, lower = prepared(monkeypatch, method, space_time(12))
    values = lower.data.copy()
    values[lower.indptr[1:][row] - 1] = value
    with pytest.raises(NotPositiveDefinite):
        factoriser(values)


def test_a_factor_too_large_for_memory_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setattr(analysis.psutil, "virtual_memory", lambda: SimpleNamespace(available=1e5))
    monkeypatch.setattr(analysis, "Simplicial", None)
    with pytest.raises(zoo.InputError, match="805 effects would need more than.*NUTS"):
        prepared(monkeypatch, "Simplicial", space_time(12))
