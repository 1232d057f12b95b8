"""Ranking fits, and refusing those of other data."""

import json
import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from catalogue import gap
from support import fit, quick

import arealzoo as zoo
from arealzoo import _arviz

M = zoo.models


def test_compare_aligns_and_refuses(sids, sids_fits):
    shuffled = zoo.load(
        sids.table.astype({"area": int}).sample(frac=1, random_state=0),
        area="area",
        graph=sids.graph,
    )
    other = fit(M.glm(shuffled, "y ~ nonwhite", exposure="expected"))
    assert other.log_likelihood["y"].values == pytest.approx(
        sids_fits["glm"].log_likelihood["y"].values
    )
    assert az.compare({"glm": other, "leroux": sids_fits["leroux"]}).index[0] == "leroux"
    table = zoo.compare({"glm": other, "leroux": sids_fits["leroux"]})
    assert table.loc["glm", "pD"] == pytest.approx(2, abs=0.3) and table.loc["glm", "elpd_diff"] < 0
    risk = other.posterior["relative_risk"].mean(("chain", "draw")).values
    assert table.loc["glm", "RRMSE"] == pytest.approx(
        np.sqrt(np.mean((sids.table.y / sids.table.expected / risk - 1) ** 2))
    )
    for message, model in {
        "different scales": M.glm(
            sids.assign(y=np.log(sids.table.y + 1)), "y ~ 1", family="gaussian"
        ),
        "different cells.*37003": M.glm(gap(sids), "y ~ 1"),
        "different responses": M.glm(sids.assign(y=sids.table.y + 1), "y ~ 1"),
    }.items():
        with pytest.raises(ValueError, match=message):
            zoo.compare({"a": other, "b": quick(model)})


def drawn_elsewhere(*, divergences=0, gap=0.0, outlier=False, stored=None):
    """Independent draws, as if from pm.sample. `gap` sets one chain apart."""
    rng = np.random.default_rng(0)
    mu = rng.normal(0, 0.1, (2, 1500)) + np.array([[0], [gap]])
    y = np.r_[np.linspace(-1, 1, 9), 0.5]
    scores = -((y - mu[..., None]) ** 2) / 2
    if outlier:  # importance ratios with a Pareto tail of shape 2
        scores[..., 0] = 2 * np.log(rng.uniform(size=mu.shape))
    sample = ("chain", "draw")
    coords = {"chain": range(2), "draw": range(1500), "cell": range(10)}
    diverging = np.arange(mu.size).reshape(mu.shape) < divergences
    groups = {
        "posterior": xr.Dataset({"mu": (sample, mu), "fixed": (sample, 0 * mu)}),
        "sample_stats": xr.Dataset({"diverging": (sample, diverging)}),
        "log_likelihood": xr.Dataset({"y": ((*sample, "cell"), scores)}, coords),
        "observed_data": xr.Dataset({"y": ("cell", y)}, {"cell": coords["cell"]}),
    }
    if stored is not None:
        groups["posterior"].attrs["warnings"] = json.dumps(stored)
    return _arviz.container(groups, {})


@pytest.mark.parametrize(
    ("fault", "category", "words"),
    [
        ({"divergences": 94}, zoo.ConvergenceWarning, "rank of 'bad'. 94 draw(s) ended in a div"),
        ({"gap": 0.1}, zoo.ConvergenceWarning, "rank of 'bad'. The chains disagree about mu"),
        ({"stored": ["Too few."]}, zoo.ConvergenceWarning, "rank of 'bad'. Too few."),
        ({"outlier": True}, UserWarning, "elpd of 'bad' may be too high: 1 of 10 cells"),
    ],
)
def test_compare_names_the_fit_that_is_at_fault_and_no_other(fault, category, words):
    fits = {"good": drawn_elsewhere(), "bad": drawn_elsewhere(**fault)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        zoo.compare(fits)
    (warning,) = (each for each in caught if issubclass(each.category, UserWarning))
    assert warning.category is category and words in str(warning.message)
