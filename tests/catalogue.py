"""One small model of each kind, on simulated data with gaps."""

from functools import cache

import numpy as np
from support import broken_map

import arealzoo as zoo

M = zoo.models
AGES = ["5-9", "10-14", "80+", "15-79"]


def gap(data, column="y", rows=(1,)):
    return data.assign(**{column: data.table[column].mask(data.table.index.isin(rows))})


@cache
def mortality(areas=(2, 3), periods=8):
    data = zoo.simulate.lattice(*areas, periods=periods, groups=AGES, expected=4000)
    rng, t = np.random.default_rng(0), data.table
    age = data.groups.get_indexer(t.group)
    eta = -4 + 0.5 * age - 0.05 * (1 + age / 2) * t.time + 0.15 * np.sin(2 * t.area) * (1 + age / 3)
    return gap(data.assign(y=rng.poisson(t.expected * np.exp(eta))), rows=(3, 40, 41))


@cache
def curves(periods=5):
    data = zoo.simulate.lattice(2, 3, periods=periods)
    t = data.table
    y = np.random.default_rng(0).normal(3 + (t.area % 3 > 0) * 0.3 * t.time, 0.5)
    return data.assign(
        y=y,
        region=np.where(t.area < 4, "north", "south"),
        part=t.area.map(dict(enumerate("aabccd"))).mask(t.area == 3, "b"),
    )


@cache
def local():
    data = zoo.simulate.lattice(4, 4)
    t = data.table
    return gap(
        data.assign(y=np.random.default_rng(0).normal(5 + t.x * np.where(t.area < 8, 2, -1), 0.4))
    )


@cache
def suppressed():
    table = broken_map().table.astype({"y": str})
    table.loc[[0, 4], "y"] = "<5"
    return zoo.load(table, area="area", graph=broken_map().graph)


@cache
def stratified():
    """By area, period, age and sex, with a blank cell and a suppressed one."""
    ages, strata = ["0-39", "40-59", "60-69", "70+"], {"sex": ["f", "m"]}
    data = zoo.simulate.lattice(2, 3, periods=3, groups=ages, strata=strata)
    t, rng = data.table, np.random.default_rng(0)
    y = rng.poisson(t.expected * np.exp(0.2 * t.x + 0.3 * np.sin(t.area) + 0.1 * t.time))
    table = t.assign(y=y.astype(str), region=t.area % 3, v=rng.uniform(0.5, 2, len(t)))
    table = table.assign(z=rng.normal(t.x + np.sin(t.area), np.sqrt(table.v)))
    table.loc[[1, 4], "y"] = [None, "<15"]
    keys = {"area": "area", "time": "time", "group": "group", "strata": ["sex"]}
    return zoo.load(table, **keys, graph=data.geometry.reset_index(), crs="planar")


def terms(name, formula, **options):
    return lambda: getattr(M, name)(stratified(), formula, **{"exposure": "expected"} | options)


def counts(name, periods=None, **options):
    return lambda: getattr(M, name)(
        gap(broken_map(periods)), "y ~ x", **{"exposure": "e"} | options
    )


def deaths(name, **options):
    return lambda: getattr(M, name)(mortality(), deaths="y", exposure="expected", **options)


GAUSSIAN = {"exposure": None, "family": "gaussian"}
NUTS = {
    name: counts(name) for name in ("glm", "iid", "icar", "proper_car", "leroux", "bym", "bym2")
}
NUTS |= {
    name: counts(name) for name in ("spatial_lag", "spatial_error", "spatial_durbin", "spatial_sac")
}
NUTS |= {
    "negative binomial": counts("leroux", family="negative_binomial"),
    "binomial": counts("bym", family="binomial"),
    "gaussian": counts("proper_car", **GAUSSIAN),
    "selection": counts("leroux", select=True),
    "suppressed": lambda: M.leroux(suppressed(), "y ~ x", exposure="e"),
    "lag without noise": counts("spatial_lag", noise=False),
    "gaussian sac": counts("spatial_sac", **GAUSSIAN),
    "st_leroux": counts("st_leroux", 4),
    "st_leroux IV": counts("st_leroux", 4, trend="dynamic", interaction="IV"),
    "st_leroux ar1": counts("st_leroux", 4, trend="ar1"),
    "st_leroux gaussian": counts("st_leroux", 4, trend="dynamic", interaction="II", **GAUSSIAN),
    "st_lag": counts("st_lag", 4, trend="dynamic", durbin=True),
    "st_lag structural": counts("st_lag", 4, structural=True),
    "additive": terms("additive", "y ~ s(x, k=5) + icar(region) + icar(area):rw1(time)"),
    "additive correlated": terms(
        "additive",
        "y ~ C(sex) + leroux(area, by=sex, correlated=True)",
        family="zero_inflated_poisson",
    ),
    "additive known variance": terms(
        "additive", "z ~ x + iid(area, by=x) + ar1(time)", variance="v", **GAUSSIAN
    ),
    "st_leroux with terms": terms("st_leroux", "y ~ C(sex) + rw2(group, by=sex)"),
    "stm": lambda: M.stm(curves(), "y"),
    "stm general": lambda: M.stm(gap(curves()), "y", structure="general"),
    "stm additive": lambda: M.stm(gap(curves()), "y", structure="additive"),
    "dlm nuts": lambda: M.multiscale_dlm(
        gap(curves()), "y", levels=["region", "part"], variances="learn"
    ),
    "lee_carter poisson": deaths("lee_carter", family="poisson", pooled=True),
    "spatial_lee_carter nuts": deaths("spatial_lee_carter", method="nuts"),
}
STEPPED = {
    "sfc": lambda: M.sfc(gap(curves()), "y"),
    "multiscale_dlm": lambda: M.multiscale_dlm(gap(curves()), "y", levels=["region", "part"]),
    "lee_carter": deaths("lee_carter"),
    "spatial_lee_carter": deaths("spatial_lee_carter"),
    "bayesian_gwr": lambda: M.bayesian_gwr(local(), "y ~ x"),
    "dp_gwr": lambda: M.dp_gwr(local(), "y ~ x", knots=4, effort=0.3),
    "dp_gwr weighted": lambda: M.dp_gwr(local(), "y ~ x", knots=3, weighted=True, kernel="uniform"),
    "dp_gwr authors": lambda: M.dp_gwr(local(), "y ~ x", preset="authors", effort=0.3),
}
CATALOGUE = NUTS | STEPPED


@cache
def mortality_by_sex():
    """Simulated deaths in 12 named areas of 3 regions, by year, age and sex."""
    ages, rng = ["5-9", "10-64", "65+"], np.random.default_rng(3)
    grid = zoo.simulate.lattice(3, 4, periods=3, groups=ages, strata={"sex": ["m", "f"]})
    t = grid.table
    age = grid.groups.get_indexer(t.group)
    people = (rng.uniform(500, 9000, len(t)) * (1 + age * t.area / 4)).round()
    rate = np.exp(-7 + age + 0.3 * np.sin(t.area) + 0.1 * t.time + 0.3 * (t.sex == "m"))
    table = t.rename(columns={"area": "town", "group": "age"}).assign(
        year=t.time + 2000,
        people=people,
        deaths=rng.poisson(people * rate),
        region=np.array(["west", "east", "mid"])[t.area // 4],
        town_name=[f"Town {'ABCDEFGHIJKL'[area]}" for area in t.area],
    )
    outlines = grid.geometry.rename_axis("town").reset_index()
    keys = {"area": "town", "time": "year", "group": "age", "strata": ["sex"]}
    return zoo.load(table.drop(columns=["time", "expected"]), **keys, graph=outlines, crs="planar")


def rates_model(data):
    return M.additive(data, "deaths ~ C(age) + C(sex) + year + iid(town)", exposure="people")
