"""The GWRs send a user with counts to a model that works."""

import re
import shlex
import warnings
from functools import cache

import numpy as np
import pytest
from catalogue import local
from support import quick

import arealzoo as zoo
from arealzoo._cli import main

BOTH = pytest.mark.parametrize("name", ["bayesian_gwr", "dp_gwr"])


@cache
def counts():
    """Simulated, with a slope of 0.6 in the first three rows of the map and -0.6 in the others."""
    data, rng = zoo.simulate.lattice(6, 6), np.random.default_rng(0)
    t = data.table
    table = t.assign(
        y=rng.poisson(t.expected * np.exp(np.where(t.area < 18, 0.6, -0.6) * t.x)),
        z=1 + rng.random(36),
        g=list("abc") * 12,
    )
    table = table.rename(columns={"area": "my county"})
    return zoo.load(table, area="my county", graph=data.geometry)


def advice(formula, name="dp_gwr", **options):
    """The arguments that the error gives for `additive`."""
    with pytest.raises(zoo.InputError, match="zoo.models.additive.*by=") as caught:
        getattr(zoo.models, name)(counts(), formula, **options)
    return dict(re.findall(r'(\w+)="([^"]*)"', str(caught.value)))


@BOTH
def test_a_family_or_an_exposure_gets_the_users_own_formula(name):
    formula = "y ~ x + bym2(`my county`) + icar(`my county`, by=x)"
    expected = {"formula": formula, "family": "poisson", "exposure": "expected"}
    assert advice("y ~ x", name, family="poisson", exposure="expected") == expected
    assert advice("y ~ x", name, exposure="expected") == expected
    assert advice("y ~ x", name, family="negative_binomial")["family"] == "negative_binomial"
    with pytest.raises(zoo.InputError, match="'poison'"):
        getattr(zoo.models, name)(counts(), "y ~ x", family="poison")


@pytest.mark.long
def test_the_quoted_formula_runs_and_finds_the_slopes():
    idata = quick(zoo.models.additive(counts(), **advice("y ~ x", exposure="expected")), draws=150)
    (name,) = [name for name in idata.posterior.data_vars if re.fullmatch("icar_.*_x", name)]
    slopes = idata.posterior[name].mean(("chain", "draw")).values
    assert slopes[:18].mean() - slopes[18:].mean() == pytest.approx(1.2, abs=0.4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("right", "n_added"),
    [
        ("0 + x * np.log(z) + offset(log(expected))", 3),
        ("I(x^2) + C(g, contr.treatment('b'))", 3),
        ("bs(z, df=4) + x:g", 2),
    ],
)
def test_the_quoted_formula_builds_for_other_terms(right, n_added):
    arguments = advice(f"y ~ {right}", family="poisson")
    assert arguments["formula"].count("`my county`") == n_added
    assert zoo.models.additive(counts(), **arguments).observed_RVs


@BOTH
@pytest.mark.long
def test_the_command_line_gives_flags_to_copy(name, tmp_path, capsys):
    counts().table.to_csv(tmp_path / "table.csv", index=False)
    shapes = counts().geometry.set_crs(3857, allow_override=True).rename_axis("my county")
    shapes.reset_index().to_file(tmp_path / "map.gpkg")
    command = ["fit", name, str(tmp_path / "table.csv"), "--area", "my county"]
    command += ["--graph", str(tmp_path / "map.gpkg"), "--out", str(tmp_path / "fit.nc")]
    model = ["--formula", "y ~ log(z)", "--family", "poisson", "--exposure", "expected"]
    assert main([*command, *model]) != 0
    flags = shlex.split(" ".join(re.findall(r'--\w+ "[^"]*"', capsys.readouterr().err)))
    formula = "y ~ log(z) + bym2(`my county`) + icar(`my county`, by=log(z))"
    assert flags == ["--formula", formula, *model[2:]]


def test_counts_get_a_note_and_other_whole_numbers_do_not():
    with pytest.warns(zoo.DataNote, match="'y' looks like counts"):
        zoo.models.bayesian_gwr(counts(), "y ~ x")
    with warnings.catch_warnings():
        warnings.simplefilter("error", zoo.DataNote)
        zoo.models.bayesian_gwr(local().assign(y=lambda t: (40 + 5 * t.x).round()), "y ~ x")
