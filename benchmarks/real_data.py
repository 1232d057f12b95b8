"""Time and diagnostics of default fits on real data, once the compiled code is cached."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pymc as pm
from common import SHARED, main, shared, timed_fit

import arealzoo as zoo

M, load = zoo.models, zoo.datasets.load


def measured(model: Callable[..., pm.Model], data: Callable[[], zoo.ArealData]) -> dict[str, Any]:
    if getattr(data, "func", None) is shared and not SHARED.is_dir():
        return {"skipped": "needs ../shared/data"}
    build = partial(model, data())
    zoo.fit(build(), draws=2, tune=2, chains=1, progress=False)
    idata, row = timed_fit(build)
    if "cluster" in idata.posterior:
        row["co-clustering gap"] = zoo.clusters.disagreement(idata)
    return row


def panel(folder: str) -> Callable[[], zoo.ArealData]:
    return partial(shared, f"data/{folder}", time="year")


ROADS = {"formula": "accidents ~ share_65plus + log(density)", "exposure": "expected"}
CROPS = partial(M.multiscale_dlm, levels=["mesoregion", "microregion"])
RIO = partial(M.spatial_lee_carter, deaths="deaths", exposure="population")
FITS = {
    **{
        f"{name} {trend}, Portugal": (
            partial(getattr(M, name), **ROADS, trend=trend),
            panel("portugal_road_accidents"),
        )
        for name in ("st_leroux", "st_lag")
        for trend in ("linear", "dynamic")
    },
    "stm, fertility": (partial(M.stm, response="y"), partial(load, "portugal_fertility")),
    "sfc, ages 20-24": (
        partial(M.sfc, response="y", start=[1, 8, 14, 22]),
        partial(load, "portugal_fertility_curves"),
    ),
    "multiscale_dlm, Sao Paulo": (
        partial(CROPS, response="production_t"),
        panel("saopaulo_sugarcane"),
    ),
    "spatial_lee_carter, Rio": (RIO, partial(load, "rio_mortality")),
    "dp_gwr, simulated Georgia": (
        partial(M.dp_gwr, formula="y ~ 0 + x1 + x2 + x3 + x4 + x5 + x6"),
        lambda: zoo.simulate.georgia_design(seed=0).data,
    ),
    "dp_gwr, Queensland": (
        partial(M.dp_gwr, formula="vuln1 ~ preschool + remoteness + irsd"),
        partial(load, "queensland_aedc"),
    ),
}

if __name__ == "__main__":
    main(__file__, {name: partial(measured, *fit) for name, fit in FITS.items()})
