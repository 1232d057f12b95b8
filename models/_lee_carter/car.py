"""The prior of the spatial field theta, from the map."""

import numpy as np
from scipy import sparse
from scipy.linalg import helmert

from arealzoo.data_loaders._data import ArealData
from arealzoo.data_loaders._errors import check_memory
from arealzoo.models._lee_carter.kernels.car import CentredIntrinsicCar, CentredProperCar
from arealzoo.models._terms.structures import Intrinsic, ProperCar, neighbours


def links_of(data: ArealData) -> sparse.csr_array:
    """W, once it is known that dense matrices of its size fit in memory."""
    links = neighbours(data, "spatial_lee_carter")
    areas = len(data.areas)
    check_memory(8 * areas * areas, f"A Lee-Carter model of {areas:,} areas", "Merge areas.")
    return links


def centred_proper_car(links: sparse.csr_array) -> CentredProperCar:
    areas = links.shape[0]
    basis = helmert(areas).T
    car = ProperCar(links)
    degree_in_basis, links_in_basis = (basis.T @ (matrix @ basis) for matrix in car.matrices)
    link_sums = links.sum(axis=1)
    degree_cross, links_cross = np.array([car.degree, link_sums]) @ basis
    return CentredProperCar(
        basis=basis,
        degree=degree_in_basis,
        links=links_in_basis,
        degree_cross=degree_cross,
        links_cross=links_cross,
        degree_total=car.degree.sum(),
        links_total=link_sums.sum(),
        logdet_constant=np.log(car.degree).sum() + np.log(areas),
        spectrum=car.spectrum,
    )


def centred_intrinsic_car(links: sparse.csr_array) -> CentredIntrinsicCar:
    """The basis holds the eigenvectors of the centred field's covariance. Those with no variance,
    which a map in several pieces has, are dropped."""
    precision = Intrinsic(links).matrices[0].toarray()
    covariance = np.linalg.pinv(precision, rcond=1e-10, hermitian=True)
    contrasts = helmert(links.shape[0]).T
    variances, directions = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    varies = variances > 1e-9 * variances.max()
    return CentredIntrinsicCar(
        basis=contrasts @ directions[:, varies],
        fixed_precision=np.diag(1 / variances[varies]),
        fixed_logdet=-np.log(variances[varies]).sum(),
    )
