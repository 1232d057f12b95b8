"""`dp_gwr(preset="authors")`, against SciPy, JAGS and its own prior."""

import json
from functools import partial

import numpy as np
import pymc as pm
import pytest
from catalogue import local
from densities import value
from gwr_cases import JAGS_RESULTS, compared, six_towns
from scipy import stats
from support import SIGMAS, assert_moments, fit, quick

import arealzoo as zoo
from arealzoo.models._factory import plan_of
from arealzoo.models._gwr import authors_sweeper
from arealzoo.models._gwr.kernels.weighting import LocalStatistics

authors = partial(zoo.models.dp_gwr, formula="y ~ x", preset="authors")


class Program:
    """The model on `six_towns`, written from its description with none of the library's code."""

    def __init__(self, ranges=(0, 5), stick=(1, 1), psi=(100, 100), bandwidths=(0, 50)):
        table = six_towns().table
        self.x, self.y = np.c_[np.ones(6), table.x], table.y.to_numpy()
        self.points = np.radians(table[["lon", "lat"]].to_numpy())
        lon, lat = self.points.T
        unit = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        arc = 2 * np.arcsin(np.linalg.norm(unit[:, None] - unit, axis=-1) / 2)
        self.distance = 10 * arc / arc.max()
        self.simple = {
            "range": (stats.uniform(ranges[0], np.ptp(ranges)), ()),
            "bandwidth": (stats.uniform(bandwidths[0], np.ptp(bandwidths)), ()),
            "stick": (stats.beta(*stick), (9,)),
            "knot": (stats.uniform(0, 10), (9, 2)),
            "centre": (stats.norm(), (2,)),
            "psi": (stats.gamma(psi[0], scale=1 / psi[1]), (6,)),
        }

    def probabilities(self, point):
        squares = ((self.points[:, None] - point["knot"]) ** 2).sum(-1)
        taken = point["stick"] * np.exp(-squares / (point["range"] ** 2 / 2) ** 2)
        return np.c_[taken, np.ones(6)] * np.c_[np.ones(6), np.cumprod(1 - taken, axis=1)]

    def draw(self, rng):
        point = {name: np.array(law.rvs(shape, rng)) for name, (law, shape) in self.simple.items()}
        normals = rng.normal(size=(10, 2, 3))
        point["Sigma"] = np.linalg.inv(normals @ normals.swapaxes(1, 2))
        steps = (np.linalg.cholesky(point["Sigma"]) @ rng.normal(size=(2, 10, 2, 1)))[..., 0]
        point["mu"], point["beta_cluster"] = point["centre"] + steps.cumsum(0)
        below = self.probabilities(point).cumsum(1)[:, :-1] < rng.random((6, 1))
        return point | {"cluster": below.sum(1)}

    def responses(self, point):
        """The mean and sd of what each location sees: (locations, observations) each."""
        sd = 1 / (point["psi"][:, None] * np.exp(-self.distance / point["bandwidth"]))
        return point["beta_cluster"][point["cluster"]] @ self.x.T, sd

    def logp(self, point):
        total = sum(law.logpdf(point[name]).sum() for name, (law, _) in self.simple.items())
        for sigma, mu, beta in zip(point["Sigma"], point["mu"], point["beta_cluster"], strict=True):
            total += stats.invwishart.logpdf(sigma, 3, np.eye(2))
            total += stats.multivariate_normal.logpdf([point["centre"], beta], mu, sigma).sum()
        total += np.log(self.probabilities(point)[np.arange(6), point["cluster"]]).sum()
        return total + stats.norm.logpdf(self.y, *self.responses(point)).sum()


@pytest.mark.long
def test_the_joint_density_is_that_of_the_program():
    model, program, rng = authors(six_towns()), Program(), np.random.default_rng(0)
    logp = model.logp()
    for _ in range(3):
        point = program.draw(rng)
        given = {variable: point[variable.name] for variable in model.value_vars}
        assert float(value(logp, given)) == pytest.approx(program.logp(point))


def summaries(point):
    z, beta = point["cluster"], point["beta_cluster"][point["cluster"]]
    n_used, first = len(set(z)), z.min() % 9
    found = [point["range"], np.log(point["bandwidth"]), point["centre"][0], point["psi"].mean()]
    found += [point["stick"][first], point["knot"][first].sum(), point["stick"].mean()]
    found += [*np.arctan(beta[0]), np.arctan(beta[0, 1] - beta[5, 1]), np.arctan(beta).var()]
    found += [np.arctan(point["mu"][z[0], 0] - beta[0, 0]), np.log(point["Sigma"][z[0], 0, 0])]
    found += [np.log(point["Sigma"][:, 0, 0]).mean(), np.arctan(point["centre"][0] - beta[0, 0])]
    return [*found, z[0] == z[1], z[0] == z[5], n_used, n_used > 3, z[0], z.max() == 9]


@pytest.mark.slow
def test_the_authors_step_keeps_the_prior(monkeypatch):
    """Geweke's test. The likelihood is generative if each location has responses of its own."""
    monkeypatch.setattr(authors_sweeper, "_TRIES_TO_REGROUP", 12)
    program = Program(ranges=(2.5, 5), stick=(2, 1.5), psi=(6, 8), bandwidths=(1, 9))
    priors = {
        "range": partial(pm.Uniform, lower=2.5, upper=5),
        "stick": partial(pm.Beta, alpha=2, beta=1.5),
        "psi": partial(pm.Gamma, alpha=6, beta=8),
        "bandwidth": partial(pm.Uniform, lower=1, upper=9),
    }
    plan, rng = plan_of(authors(six_towns(), effort=0.3, priors=priors)), np.random.default_rng(0)
    sweeper, weighting, x = plan.sweeper(), plan.weighting, program.x

    def statistics(bandwidth):
        w, y = weighting.weights(bandwidth), weighting.y
        return LocalStatistics(np.einsum("sj,ja,jb->sab", w, x, x), w * y @ x, (w * y**2).sum(1))

    monkeypatch.setattr(weighting, "statistics", statistics)
    starts, direct, stepped = 1000, [], []
    for _ in range(starts):  # short chains from exact starts, so the results are independent
        point = program.draw(rng)
        direct.append(summaries(point))
        for _ in range(2):
            weighting.y = rng.normal(*program.responses(point))
            point = sweeper(rng, point, False)[0]
        stepped.append(summaries(point))
    for power in (1, 2):
        change = np.array(stepped, float) ** power - np.array(direct, float) ** power
        z = change.mean(0) / change.std(0) * np.sqrt(starts)
        print(f"largest z of moment {power}: {np.abs(z).max():.1f}")
        assert np.abs(z).max() < SIGMAS, np.round(z, 1)


@pytest.mark.slow
def test_the_authors_posterior_matches_jags():
    reference = json.loads(JAGS_RESULTS.read_text())  # from benchmarks/gwr.py
    posterior = fit(authors(six_towns(), effort=0.6), draws=500, tune=100, cores=1).posterior
    for name, values in compared(posterior).items():
        assert_moments(values, **reference[name], what=name)


@pytest.mark.parametrize(
    "option",
    [
        {"weighted": False},
        {"coefficients": "area"},
        {"kernel": "uniform"},
        {"width": "random"},
        {"knots": 9},
        {"distance": "graph"},
        {"bandwidth": 2.0},
    ],
)
def test_an_option_that_contradicts_the_preset_is_refused_even_at_its_default(option):
    with pytest.raises(zoo.InputError, match=f"cannot take {next(iter(option))}="):
        authors(local(), **option)


def test_an_unknown_preset_is_refused():
    with pytest.raises(zoo.InputError, match="'authors'"):
        authors(local(), preset="author")


@pytest.mark.long
def test_priors_and_units_that_do_not_suit_the_preset():
    with pytest.raises(zoo.InputError, match="'sigma2'.*'psi'"):
        authors(local(), priors={"sigma2": partial(pm.InverseGamma, alpha=2, beta=1)})
    with pytest.raises(zoo.InputError, match="'psi' needs positive"):
        authors(local(), priors={"psi": partial(pm.Gamma, alpha=-1, beta=1)})
    with pytest.raises(zoo.InputError, match="'bandwidth' needs"):
        authors(local(), priors={"bandwidth": partial(pm.Uniform, lower=3, upper=1)})
    for factor in (1e-4, 1e6):
        with pytest.warns(zoo.DataNote, match="reflect the response's units"):
            model = authors(local().assign(y=lambda t, factor=factor: factor * t.y))
        assert np.isfinite(quick(model, draws=10, tune=20).posterior["beta"]).all()
    short = {"range": partial(pm.Uniform, lower=0, upper=0.1)}  # no knot reaches the map
    assert (quick(authors(local(), priors=short), draws=10, tune=5).posterior.n_clusters == 1).all()


@pytest.mark.long
def test_a_saved_fit_of_the_preset_is_rebuilt(tmp_path):
    idata = quick(authors(local(), weighted=True, knots=10), draws=20, tune=20)
    assert np.allclose(idata.posterior["sigma2"], idata.posterior["psi"] ** -2.0)
    zoo.save(idata, tmp_path / "fit.nc")
    reopened = zoo.open(tmp_path / "fit.nc")
    assert zoo.criteria(reopened).equals(zoo.criteria(idata))
    program, draws = Program(), quick(authors(six_towns()), draws=20, tune=20, chains=1)
    points = [
        {name: values.values[0, i] for name, values in draws.posterior.data_vars.items()}
        for i in range(20)
    ]
    terms = np.array([stats.norm.logpdf(program.y, *program.responses(p)) for p in points])
    waic = -2 * (np.log(np.exp(terms).mean(0)) - terms.var(0, ddof=1)).sum()
    assert zoo.criteria(draws)["weighted WAIC"] == pytest.approx(waic)
