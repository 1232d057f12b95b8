"""No finished fit is lost, and none comes back stale."""

import logging
import os
import shutil
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import arviz as az
import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from catalogue import CATALOGUE, local
from internals import Fitted, plan_of
from pytensor.compile.ops import wrap_py
from support import broken_map, pointwise, quick
from threadpoolctl import threadpool_info, threadpool_limits

import arealzoo as zoo

M = zoo.models
SHORT = {"draws": 20, "tune": 50, "chains": 2, "progress": False}


@pytest.fixture
def study(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        yield partial(zoo.fit_many, directory=tmp_path, executor=pool, **SHORT)


def glm(seed=0, **options):
    return M.glm(broken_map(seed=seed), "y ~ x", exposure="e", **options)


def with_lambda_prior(number):
    return glm(priors={"beta": lambda name, dims: pm.Normal(name, 0, number, dims=dims)})


def with_added_term(number):
    with glm() as model:
        pm.Potential("penalty", -number * model["beta"][1] ** 2)
    return model


def by_hand(number):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean"), observed=np.r_[np.zeros(500), number, np.zeros(500)])
    return model


def with_container(number):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b") * pm.Data("x", [1.0, number]), observed=[0.0, 1.0])
    return model


def with_custom_density(number):
    with pm.Model() as model:
        pm.CustomDist("x", logp=lambda x: -number * x**2)
    return model


def with_scan(number):
    with pm.Model() as model:
        x = pm.Normal("x", shape=3)
        sums = pytensor.scan(
            lambda a, b: a + number * b, x, pt.zeros((), "float64"), return_updates=False
        )
        pm.Normal("y", sums[-1], observed=1.0)
    return model


def with_black_box(number):
    times = wrap_py(itypes=[pt.dscalar], otypes=[pt.dscalar])(lambda a: np.asarray(number * a))
    with pm.Model() as model:
        pm.Normal("y", times(pm.Normal("a")), observed=1.0)
    return model


def with_outlines(number):
    data = local()
    moved = zoo.load(
        data.table,
        area="area",
        graph=data.graph,
        geometry=data.geometry.scale(number, 1, origin=(0, 0)),
    )
    return M.bayesian_gwr(moved, "y ~ x", bandwidth=2.0)


def with_levels(number):
    kind = pd.Categorical(list("abababab"), ["a", "b"] if number == 1 else ["b", "a"])
    return M.glm(broken_map().assign(kind=kind), "y ~ kind", exposure="e")


def with_prior_digits(number):
    return glm(priors={"beta": partial(pm.Normal, mu=0, sigma=1 + number * 1e-9)})


CHANGES = [
    with_lambda_prior,
    with_added_term,
    by_hand,
    with_container,
    with_custom_density,
    with_scan,
    with_black_box,
    with_outlines,
    with_levels,
    with_prior_digits,
]


@pytest.fixture(scope="module")
def any_fit():
    return quick(glm())


@pytest.mark.parametrize("build", CHANGES)
def test_row_19_a_changed_model_does_not_get_the_old_fit(build, study, any_fit, monkeypatch):
    """Sampling is a stand-in here: only the bookkeeping is under test."""
    fitted = []
    module = sys.modules[zoo.fit_many.__module__]
    stand_in = lambda model, **_: fitted.append(model) or any_fit  # noqa: E731
    stand_in.__wrapped__ = module.fit
    monkeypatch.setattr(module, "fit", stand_in)
    for _ in range(2):
        assert list(study({"a": partial(build, 1.0)})) == ["a"] and len(fitted) == 1
    with pytest.raises(zoo.InputError, match="another model, data or settings"):
        study({"a": partial(build, 2.0)})


DIGESTS = """
import test_stored_work as cases
from arealzoo._studies.fingerprint import fingerprint
print([fingerprint(build(1.0), {}) for build in cases.CHANGES])
"""


@pytest.mark.compiled
def test_fingerprints_are_the_same_in_every_process():
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
    command = [sys.executable, "-c", DIGESTS]
    first, second = (
        subprocess.check_output(command, env=env | {"PYTHONHASHSEED": s}) for s in "12"
    )
    assert first == second and first.count(b"graph_fingerprint") == len(CHANGES)


@pytest.mark.parametrize("name", ["glm", pytest.param("lambda", marks=pytest.mark.compiled)])
def test_row_19_a_study_of_format_1_resumes_only_where_it_can_be_verified(name, study, tmp_path):
    shutil.copy(Path(__file__).parents[1] / f"stored/format1_study/{name}.nc", tmp_path)
    before = (tmp_path / f"{name}.nc").read_bytes()
    if name == "glm":
        assert study({name: glm()})[name].attrs["arealzoo_format"] == 1
        for other in ({"draws": 21}, {"seed": 1}):
            with pytest.raises(zoo.InputError, match="another model, data or settings"):
                study({name: glm()}, **other)
        with pytest.raises(zoo.InputError, match="another model, data or settings"):
            study({name: glm(1)})
        return
    with pytest.warns(UserWarning, match="cannot show it is this model, so it is refitted"):
        refitted = study({name: partial(with_lambda_prior, 1e-3)})[name]
    assert np.abs(refitted.posterior["beta"]).max() < 0.01
    assert (tmp_path / f"{name}.nc.old").read_bytes() == before


def test_a_study_of_format_1_resumes_though_its_data_have_gained_outlines(study, tmp_path):
    shutil.copy(Path(__file__).parents[1] / "stored/format1_study/glm.nc", tmp_path)
    data = broken_map()
    squares = gpd.GeoSeries(gpd.points_from_xy(range(8), range(8)), data.areas).buffer(1).envelope
    model = M.glm(replace(data, geometry=squares), "y ~ x", exposure="e")
    assert study({"glm": model})["glm"].attrs["arealzoo_format"] == 1


def test_row_26_a_table_of_any_column_types_is_stored(tmp_path):
    data = broken_map()
    columns = {
        "band": pd.cut(data.table.x, 2),
        "mixed_levels": pd.Categorical([1, "a", 2.5, "a"] * 2, ["a", 2.5, 1]),
        "mixed": [1, "a", None, 2.5] * 2,
        "spot": gpd.points_from_xy(range(8), range(8), crs=4326),
        "span": pd.interval_range(0, 8),
        "month": pd.period_range("2020-01", periods=8, freq="M"),
        "sparse": pd.arrays.SparseArray([0.0, 1.5] * 4),
        "complex": np.arange(8) * 1j,
        "things": [object, (1, 2), {"a": 1}, {3}] * 2,
    }
    data = data.assign(**columns)
    data.table.attrs["unwritable"] = object
    with pytest.warns(zoo.DataNote, match="holds values such as .* stores as text"):
        idata = quick(M.glm(data, "y ~ band + mixed_levels", exposure="e"))
    zoo.save(idata, tmp_path / "fit.nc")
    opened = zoo.open(tmp_path / "fit.nc")
    table, whole = Fitted(opened).data.table, list(columns)[:6]
    pd.testing.assert_frame_equal(table[whole], data.table[whole])
    assert list(table["sparse"]) == [0, 1.5] * 4 and table["things"][1] == "(1, 2)"
    first = data.table[["area"]].assign(band=data.table.band[0], mixed_levels=1)
    risk = zoo.forecast(opened, first)["relative_risk"]
    np.testing.assert_allclose(risk / idata.posterior["relative_risk"].isel(area=0, drop=True), 1)


@pytest.mark.compiled
def test_row_26_what_cannot_be_stored_fails_before_sampling(monkeypatch):
    monkeypatch.setattr("nutpie.sample", None)
    with CATALOGUE["glm"]() as model:
        pm.Deterministic("predictions", 2 * model["beta"])
    with pytest.raises(zoo.InputError, match="has its own 'predictions'"):
        quick(model)


def test_row_26_a_failure_after_sampling_leaves_the_posterior(monkeypatch):
    model = CATALOGUE["leroux"]()
    expected = quick(model)
    monkeypatch.setattr(type(plan_of(model)), "replicate", lambda *_: 1 / 0)
    with pytest.warns(zoo.ConvergenceWarning, match="'predictions' could not be computed"):
        idata = quick(model)
    assert idata.posterior["rho"].equals(expected.posterior["rho"])
    assert idata.predictions["y"].isnull().all()


def test_row_27_a_replaced_file_is_read_anew(any_fit, tmp_path):
    other, path = quick(glm(1)), tmp_path / "fit.nc"
    zoo.save(any_fit, path)
    still_open = az.from_netcdf(path)
    zoo.save(other, path)
    assert zoo.open(path).posterior["beta"].equals(other.posterior["beta"])
    assert still_open is not None


def test_row_27_a_study_after_delete_and_refit(study, tmp_path):
    study({"a": glm(0)})
    still_open = az.from_netcdf(tmp_path / "a.nc")
    (tmp_path / "a.nc").unlink()
    for _ in range(2):
        observed = study({"a": glm(1)})["a"].observed_data["y"]
        assert list(observed.values) == list(broken_map(seed=1).table.y) and still_open is not None


def process_state():
    return (
        list(warnings.filters),
        [pool["num_threads"] for pool in threadpool_info()],
        logging.getLogger("pymc").level,
        (pytensor.config.mode, pytensor.config.cxx),
    )


def test_row_28_threads_leave_no_global_state(monkeypatch):
    """The second fit starts after the first and ends after it, which is the order that leaks."""
    first_began, second_began, first_done = (threading.Event() for _ in range(3))
    plan = type(plan_of(glm()))

    def starts(self, rngs):
        if len(self.design.names) == 2:
            first_began.set()
            assert second_began.wait(60)
        else:
            second_began.set()
            assert first_done.wait(60)
        return [{} for _ in rngs]

    class Pool(ThreadPoolExecutor):
        def submit(self, *task):
            assert not self._threads or first_began.wait(60)
            future = super().submit(*task)
            future.add_done_callback(lambda _: first_done.set())
            return future

    models = [glm(), M.glm(broken_map(), "y ~ 1")]
    quick(models[0])  # whatever a first fit imports may add filters of its own
    monkeypatch.setattr(plan, "starts", starts)
    with threadpool_limits(2), Pool(2) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = process_state()
        assert len(zoo.fit_many(models, executor=pool, **SHORT)) == 2
        assert process_state() == before
        caught.clear()
        quick(glm(), draws=20)
    assert zoo.ConvergenceWarning in [w.category for w in caught]


def test_row_29_a_resumed_study_warns_again(study):
    for _ in range(2):
        with pytest.warns(zoo.ConvergenceWarning, match="'a' have warnings"):
            study({"a": glm()})


@pytest.mark.parametrize("length", [0, 5000])
def test_row_29_a_truncated_file_is_named_and_refitted(length, study, tmp_path):
    first, path = study({"a": glm()})["a"], tmp_path / "a.nc"
    path.write_bytes(path.read_bytes()[:length])
    with pytest.warns(UserWarning, match=r"a\.nc is damaged, so it is refitted"):
        assert study({"a": glm()})["a"].posterior["beta"].equals(first.posterior["beta"])


@pytest.mark.parametrize("resumed", [False, True])
def test_row_29_a_builder_that_exits_is_one_failure(resumed, study):
    if resumed:
        study({"exits": glm()})
    try:
        with pytest.warns(UserWarning, match=r"'exits' failed.*sys\.exit\(3\)"):
            found = study({"exits": lambda: sys.exit(3), "a": glm()})
    except SystemExit:
        pytest.fail("the whole study stopped")
    assert list(found) == ["a"] and list(found.failures) == ["exits"]


def test_row_29_a_relative_directory_survives_chdir(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = study({"a": glm()}, directory="fits")
    monkeypatch.chdir(tmp_path / "fits")
    assert found["a"].posterior.sizes["draw"] == 20


def test_row_30_kfold_keeps_what_it_needs():
    with ThreadPoolExecutor(1) as pool:
        folds = partial(zoo.kfold, CATALOGUE["iid"](), k=2, executor=pool, **SHORT)
        with pytest.warns(zoo.DataNote, match="keep= is not used"):
            assert pointwise(folds(keep=["relative_risk"])).equals(pointwise(folds()))
