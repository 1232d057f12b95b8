"""Many fits: seeds, resuming, failures, and executors."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pymc as pm
import pytest
from catalogue import CATALOGUE
from distributed import Client, LocalCluster
from support import broken_map

import arealzoo as zoo
from arealzoo.data_loaders._errors import note

SHORT = {"draws": 50, "tune": 80, "chains": 2, "progress": False}


def glm(seed=0):
    return zoo.models.glm(broken_map(seed=seed), "y ~ x", exposure="e")


def beta(study):
    return {name: idata.posterior["beta"].values.tolist() for name, idata in study.items()}


@pytest.mark.slow
def test_failures_lose_nothing_and_a_rerun_resumes(tmp_path):
    models = {
        "a": glm(0),
        "b/1": glm(1),
        "bad": lambda: zoo.models.glm(None, "y ~ x"),
        "dies": lambda: os._exit(1),
        "A": glm(2),
    }
    with pytest.warns(UserWarning, match="'bad' failed"):
        study = zoo.fit_many(models, directory=tmp_path, **SHORT)
    assert list(study) == ["a", "b/1", "A"] and study.failures.keys() == {"bad", "dies"}
    first, stamps = beta(study), {p: p.stat().st_mtime_ns for p in tmp_path.iterdir()}
    with ThreadPoolExecutor(1) as pool:
        again = zoo.fit_many(
            {"A": glm(2), "new": glm(3), "a": glm(0)}, directory=tmp_path, executor=pool, **SHORT
        )
        assert len(again) == 3 and all(p.stat().st_mtime_ns == stamp for p, stamp in stamps.items())
        assert beta(zoo.fit_many({"A": glm(2)}, executor=pool, **SHORT))["A"] == first["A"]
        with pytest.raises(ValueError, match="another model, data or settings"):
            zoo.fit_many({"a": glm(5)}, directory=tmp_path, executor=pool, **SHORT)


@pytest.mark.long
def test_a_builders_notes_are_given_with_its_name_and_are_saved(tmp_path):
    def noted():
        note("Three rows were left out.")
        return glm()

    with ThreadPoolExecutor(1) as pool:
        for _ in ("fitted", "resumed"):
            with pytest.warns(zoo.DataNote, match="In 'a': Three rows"):
                study = zoo.fit_many({"a": noted}, directory=tmp_path, executor=pool, **SHORT)
    assert study["a"].attrs["notes"] == study["a"].posterior.attrs["notes"]


def test_a_fit_that_cannot_be_saved_is_kept(tmp_path):
    def build():
        (tmp_path / "gone").rmdir()
        return glm()

    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="kept in memory"):
        study = zoo.fit_many([build], directory=tmp_path / "gone", executor=pool, **SHORT)
    assert study[0].posterior.sizes["draw"] == 50


def test_an_extended_model_must_come_as_a_function():
    with glm() as model:
        pm.Normal("extra")
    with pytest.raises(ValueError, match="Pass a function"):
        zoo.fit_many([model])


def die_once(marker, seed):
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), 9)
    return glm(seed)


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(tmp_path):
    models = {i: partial(glm, i) for i in range(5)} | {"step": CATALOGUE["multiscale_dlm"]()}
    with ThreadPoolExecutor(1) as pool:
        expected = zoo.fit_many(models, executor=pool, **SHORT)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        study = zoo.fit_many(
            models | {2: partial(die_once, tmp_path / "died", 2)},
            executor=client,
            directory=tmp_path,
            **SHORT,
        )
        folds = zoo.kfold(glm(), k=2, executor=client.get_executor(), **SHORT)
        approximate = zoo.fit_many({"a": glm()}, executor=client, method="laplace", progress=False)
    assert approximate["a"].attrs["sampler"] == "laplace"
    assert (tmp_path / "died").exists() and not study.failures and folds.n_data_points == 8
    for name in models:
        assert np.array_equal(study[name].log_likelihood["y"], expected[name].log_likelihood["y"])
