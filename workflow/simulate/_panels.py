"""Simulators of the models of curves, hierarchies and mortality."""

from arealzoo import models
from arealzoo.data_loaders._arguments import Column, Seed, checked
from arealzoo.data_loaders._data import ArealData
from arealzoo.simulate._response import Simulation, simulate_response


@checked
def stm(
    data: ArealData, response: Column, *, seed: Seed | None = None, **settings: object
) -> Simulation:
    """Simulate a response from the spatio-temporal mixed-effects model.

    Parameters
    ----------
    data : ArealData
        The map and its columns. It need not hold a response.
    response : str
        The column to make.
    seed : int or Generator, optional
        Fixes the draw.
    **settings : keywords
        Options of `zoo.models.stm`, and a value or a prior for `mu`, `beta`, `delta2`, `tau2` and
        the structure's correlations.

    Returns
    -------
    Simulation
        The data with the response, and the true values.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> grid = zoo.simulate.lattice(4, 4, periods=3)
    >>> values = {"mu": 1, "beta": 0.1, "delta2": 0.1, "tau2": 0.2, "phi": 0.8, "gamma": 0.9}
    >>> simulated = zoo.simulate.stm(grid, "y", **values)
    >>> simulated.data.table["y"].shape
    (48,)
    """
    settings["response"] = response
    return simulate_response(models.stm, data, response, seed, settings)


@checked
def sfc(
    data: ArealData, response: Column, *, seed: Seed | None = None, **settings: object
) -> Simulation:
    """Simulate curves in spatial clusters.

    Parameters
    ----------
    data : ArealData
        The map and its columns. It need not hold a response.
    response : str
        The column to make.
    seed : int or Generator, optional
        Fixes the draw.
    **settings : keywords
        Options of `zoo.models.sfc`, and a value or a prior for `sigma2` and `lam`.

    Returns
    -------
    Simulation
        The data with the response, and the true values.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> grid = zoo.simulate.lattice(4, 4, periods=3)
    >>> values = {"sigma2": 0.1, "lam": 10}
    >>> simulated = zoo.simulate.sfc(grid, "y", **values)
    >>> simulated.data.table["y"].shape
    (48,)
    """
    settings["response"] = response
    return simulate_response(models.sfc, data, response, seed, settings)


@checked
def multiscale_dlm(
    data: ArealData, response: Column, *, seed: Seed | None = None, **settings: object
) -> Simulation:
    """Simulate series that add up a hierarchy.

    Parameters
    ----------
    data : ArealData
        The map and its columns. It need not hold a response.
    response : str
        The column to make. If it exists, the leaves' variances are estimated from it.
    seed : int or Generator, optional
        Fixes the draw.
    **settings : keywords
        Options of `zoo.models.multiscale_dlm`, and a value or a prior for `xi` and `psi`. With
        `drift=True`, also for `xi_slope` and `psi_slope`: 0 gives slopes that never change.

    Returns
    -------
    Simulation
        The data with the response, and the true values.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> grid = zoo.simulate.lattice(4, 4, periods=3)
    >>> grid = grid.assign(region=grid.table["area"] // 4)
    >>> values = {"xi": 0.1, "psi": 0.1}
    >>> simulated = zoo.simulate.multiscale_dlm(grid, "y", levels=["region"], **values)
    >>> simulated.data.table["y"].shape
    (48,)
    """
    settings["response"] = response
    return simulate_response(
        models.multiscale_dlm, data, response, seed, settings, keeps_response=True
    )


@checked
def lee_carter(
    data: ArealData, *, deaths: str, exposure: str, seed: Seed | None = None, **settings: object
) -> Simulation:
    """Simulate deaths from the Lee-Carter model.

    Parameters
    ----------
    data : ArealData
        The map and its columns. It need not hold a response.
    deaths : str
        The column of counts to make.
    exposure : str
        The column of person-years.
    seed : int or Generator, optional
        Fixes the draw.
    **settings : keywords
        Options of `zoo.models.lee_carter`, and a value or a prior for `alpha`, `drift` and the
        variances.

    Returns
    -------
    Simulation
        The data with the response, and the true values.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> grid = zoo.simulate.lattice(2, 2, periods=5, groups=["0-49", "50+"], expected=5000)
    >>> columns = {"deaths": "y", "exposure": "expected"}
    >>> values = {"alpha": -4, "drift": -0.1, "sigma2": 0.01, "sigma2_kappa": 0.01}
    >>> simulated = zoo.simulate.lee_carter(grid, **columns, **values)
    >>> simulated.data.table["y"].shape
    (40,)
    """
    settings |= {"deaths": deaths, "exposure": exposure}
    return simulate_response(models.lee_carter, data, deaths, seed, settings)


@checked
def spatial_lee_carter(
    data: ArealData, *, deaths: str, exposure: str, seed: Seed | None = None, **settings: object
) -> Simulation:
    """Simulate deaths from the spatial Lee-Carter model.

    Parameters
    ----------
    data : ArealData
        The map and its columns. It need not hold a response.
    deaths : str
        The column of counts to make.
    exposure : str
        The column of person-years.
    seed : int or Generator, optional
        Fixes the draw.
    **settings : keywords
        Options of `zoo.models.spatial_lee_carter`, and a value or a prior for `alpha`, `drift`,
        `lam` and the variances.

    Returns
    -------
    Simulation
        The data with the response, and the true values.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> grid = zoo.simulate.lattice(2, 2, periods=5, groups=["0-49", "50+"], expected=5000)
    >>> columns = {"deaths": "y", "exposure": "expected"}
    >>> values = {"alpha": -4, "drift": -0.1, "sigma2": 0.01, "sigma2_kappa": 0.01}
    >>> values |= {"sigma2_theta": 0.1, "lam": 0.5}
    >>> simulated = zoo.simulate.spatial_lee_carter(grid, **columns, **values)
    >>> simulated.data.table["y"].shape
    (40,)
    """
    settings |= {"deaths": deaths, "exposure": exposure}
    return simulate_response(models.spatial_lee_carter, data, deaths, seed, settings)
