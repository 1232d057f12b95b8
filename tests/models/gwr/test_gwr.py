import itertools
from functools import partial

import numpy as np
import pymc as pm
import pytest
from catalogue import gap, local
from densities import logp_of
from mgwr.gwr import GWR
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomGeneratorType
from scipy import special, stats
from support import SIGMAS, assert_moments, fit, moments, quick, slow_or_study

import arealzoo as zoo
from arealzoo._inference.evaluation import evaluator
from arealzoo.models._factory import plan_of

M = zoo.models
NOISE = {"sigma2": partial(pm.InverseGamma, alpha=4.0, beta=1.0)}
KERNELS = list(itertools.product(["uniform", "squared_exponential"], ["fixed", "random"]))


@pytest.mark.slow
def test_flat_priors_at_a_fixed_bandwidth_match_mgwr():
    data = zoo.datasets.load("georgia")
    t, xy = data.table, data.geometry.centroid.get_coordinates().to_numpy()
    peer = GWR(
        xy,
        t[["y"]].values,
        t[["PctRural", "PctPov"]].values,
        80_000,
        kernel="exponential",
        fixed=True,
        n_jobs=1,
    ).fit()
    idata = fit(
        M.bayesian_gwr(data, "y ~ PctRural + PctPov", bandwidth=80, priors={"beta": pm.Flat})
    )
    mean, error, *_ = moments(idata.posterior["beta"])
    print(
        f"largest gap from mgwr: {np.abs((mean - peer.params.ravel()) / error).max():.2f} "
        "Monte Carlo errors"
    )
    assert (np.abs(mean - peer.params.ravel()) < SIGMAS * error).all()


def test_a_learned_bandwidth_and_spreads_match_quadrature():
    data = local()
    t, distance = data.table, zoo.weights.distances(data).to_numpy()
    seen = t.y.notna().values
    x, y, d = np.c_[np.ones(16), t.x][seen], t.y.values[seen], distance[:, seen]
    grid = np.linspace(0.3, 10 * distance.max(), 3000)
    w = np.exp(-d / grid[:, None, None])
    inverse = np.linalg.inv(np.einsum("gsj,ja,jb->gsab", w, x, x))
    beta = np.einsum("gsab,gsj,jb->gsa", inverse, w * y, x)
    scale, shape = 1 + (w * (y - beta @ x.T) ** 2).sum(-1) / 2, 4 + (15 - 2) / 2
    weights = special.softmax(
        (np.log(w).sum(-1) / 2 + np.linalg.slogdet(inverse)[1] / 2 - shape * np.log(scale)).sum(1)
    )
    idata = fit(M.bayesian_gwr(data, "y ~ x", priors=NOISE | {"beta": pm.Flat}))
    assert_moments(
        idata.posterior["bandwidth"],
        weights @ grid,
        np.sqrt(weights @ (grid - weights @ grid) ** 2),
    )
    mean = np.tensordot(weights, beta, 1)
    variance = (scale / (shape - 1))[..., None] * np.diagonal(inverse, axis1=2, axis2=3) + (
        beta - mean
    ) ** 2
    assert_moments(idata.posterior["beta"], mean, np.sqrt(np.tensordot(weights, variance, 1)))
    draws = (
        idata.posterior.to_dataset() if hasattr(idata.posterior, "children") else idata.posterior
    )
    b, s2, h = (
        draws[k].values.reshape(4000, *draws[k].shape[2:])[::4]
        for k in ("beta", "sigma2", "bandwidth")
    )
    terms = stats.norm.logpdf(y, b @ x.T, np.sqrt(s2[..., None] * np.exp(d / h[:, None, None])))
    waic = -2 * (special.logsumexp(terms, 0, 1 / 1000) - terms.var(0, ddof=1)).sum()
    assert zoo.criteria(idata)["weighted WAIC"] == pytest.approx(waic)
    named = {"beta": b[0], "sigma2": s2[0], "bandwidth": h[0]}
    assert logp_of(M.bayesian_gwr(data, "y ~ x"), "y", y, **named) == pytest.approx(terms[0].sum())
    with pytest.raises(ValueError, match="cannot be ranked.*kfold"):
        zoo.compare({"gwr": idata, "glm": quick(M.glm(data, "y ~ x", family="gaussian"))})


def prior_sampler(model, names):
    """Draws from the PyMC model's own priors, which share no code with the step."""
    outputs = [model[name] for name in names]
    sources = [
        v for v in ancestors(outputs) if isinstance(v.type, RandomGeneratorType) and not v.owner
    ]
    run = evaluator(sources, outputs)
    return lambda rng: dict(zip(names, run(*rng.spawn(len(sources))), strict=True))


def summaries(point):
    beta = point.get("beta_scaled", point["mu"][point["cluster"]])
    z, widths = point["cluster"], np.log(point.get("width", np.ones((2, 2))))
    found = [
        point["range"],
        *point["stick"],
        *point["knot"][0],
        widths[0, 0] + point["range"],
        np.log(point["sigma2_scaled"]).mean(),
    ]
    found += [
        *np.arctan(beta[0]),
        np.arctan(beta[0, 1] - beta[1, 1]) ** 2,
        np.arctan(point["mu"][0, 0]),
        np.log(point["Sigma"][:, 0, 0]).mean(),
    ]
    return [*found, z[0] == z[1], z[0] == z[-1], len(set(z)), z[0]]


@pytest.mark.parametrize(
    ("kernel", "width", "coefficients"),
    [
        slow_or_study(case, in_ci=case == ("uniform", "random", "area"))
        for case in [*((*k, "area") for k in KERNELS), ("uniform", "random", "cluster")]
    ],
)
def test_geweke_joint_distribution(kernel, width, coefficients):
    """Redraw the data from the parameters, and the parameters by the step: the prior must stay."""
    data = zoo.simulate.lattice(2, 3).assign(y=np.arange(6.0) / 2)
    priors = NOISE | {
        "stick": partial(pm.Beta, alpha=2.0, beta=0.8),
        "range": partial(pm.Uniform, lower=0.2, upper=2),
    }
    model = M.dp_gwr(
        data,
        "y ~ x",
        knots=3,
        kernel=kernel,
        width=width,
        coefficients=coefficients,
        effort=0.3,
        priors=priors,
    )
    plan, rng = plan_of(model), np.random.default_rng(0)
    draw = prior_sampler(model, [rv.name for rv in model.free_RVs])
    direct, stepped = [], []
    for _ in range(4000):  # short chains from exact starts, so the results are independent
        point = draw(rng)
        direct.append(summaries(point))
        for _ in range(3):
            beta = point.get("beta_scaled", point["mu"][point["cluster"]])
            plan.y = rng.normal((plan.x * beta).sum(1), np.sqrt(point["sigma2_scaled"]))
            point = plan.sweeper()(rng, point, False)[0]
        stepped.append(summaries(point))
    for power in (1, 2):
        change = np.array(stepped, float) ** power - np.array(direct, float) ** power
        z = change.mean(0) / change.std(0) * np.sqrt(len(change))
        print(f"largest z of moment {power}: {np.abs(z).max():.1f}")
        assert np.abs(z).max() < SIGMAS, np.round(z, 1)


@pytest.mark.parametrize(
    ("weighted", "coefficients"),
    [
        (False, "area"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(True, "cluster"), (True, "area"), (False, "cluster")]
        ),
    ],
)
def test_a_tiny_case_matches_weighted_prior_draws(weighted, coefficients):
    """The whole step, bandwidth included, against importance sampling."""
    data = zoo.simulate.lattice(2, 2).assign(y=[-1.2, -0.6, 1.5, 0.3])
    limits = {"bandwidth": partial(pm.Uniform, lower=0.2, upper=1.0)} if weighted else {}
    priors = (
        NOISE
        | limits
        | {
            "stick": partial(pm.Beta, alpha=1.0, beta=1.0),
            "range": partial(pm.Uniform, lower=0, upper=2),
        }
    )
    model = M.dp_gwr(
        data,
        "y ~ 1",
        weighted=weighted,
        coefficients=coefficients,
        knots=2,
        kernel="squared_exponential",
        width="fixed",
        effort=1.0 if (weighted, coefficients) == (False, "area") else 0.1,
        priors=priors,
    )
    rng, n, y = np.random.default_rng(0), 2_000_000, data.table.y.values
    corners, kernel_range = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]), rng.uniform(0, 2, (n, 1))
    fraction = rng.random((n, 1)) * np.exp(
        -((corners - rng.random((n, 1, 2))) ** 2).sum(-1) / (kernel_range**2 / 2)
    )
    z = (rng.random((n, 4)) > fraction) * 1
    spread = np.sqrt(0.12 / rng.chisquare(5, (n, 2)))
    beta = np.take_along_axis(rng.normal(0, 5 * spread), z, 1)
    beta = y.std() * (
        beta + (coefficients == "area") * rng.normal(0, np.take_along_axis(spread, z, 1))
    )
    sigma2, bandwidth = (
        1 / rng.gamma(4, size=(n, 4 if weighted else 1)),
        rng.uniform(0.2, 1, (n, 1, 1)),
    )
    if weighted:
        variance = sigma2[..., None] * np.exp(zoo.weights.distances(data).values / bandwidth)
        logs = -((y - beta[..., None]) ** 2 / variance + np.log(variance)).sum((1, 2)) / 2
    else:
        logs = -((y - beta) ** 2 / sigma2 + np.log(sigma2)).sum(1) / 2
    weights = special.softmax(logs)
    p = fit(model, draws=2500, cores=1).posterior
    exact = [
        *beta.T,
        z[:, 0] == z[:, 1],
        z[:, 0] == z[:, 2],
        kernel_range[:, 0],
        np.log(sigma2[:, 0]),
    ] + [bandwidth.ravel()] * weighted
    labels = p["cluster"].values
    drawn = [
        *np.moveaxis(p["beta"].values[..., 0], 2, 0),
        labels[..., 0] == labels[..., 1],
        labels[..., 0] == labels[..., 2],
        p["range"],
    ]
    drawn += [np.log(p["sigma2"].values.reshape(4, 2500, -1)[..., 0])] + (
        [p["bandwidth"]] if weighted else []
    )
    for got, values in zip(drawn, exact, strict=True):
        for power in (1, 2):
            mean, (estimate, error, *_) = (
                weights @ values**power,
                moments(np.asarray(got, float) ** power),
            )
            assert abs(estimate - mean) < SIGMAS * np.hypot(
                error, np.sqrt(weights**2 @ (values**power - mean) ** 2)
            )


@pytest.mark.parametrize("options", [None, {}, {"weighted": True}])
def test_a_half_zero_dummy_and_repeated_centroids(options):
    shapes = local().geometry.copy()
    shapes.iloc[1] = shapes.iloc[0]
    table = gap(local(), rows=(1, 9)).table.assign(
        dummy=lambda t: (t.area % 2) * (t.area > 7), twice=lambda t: 2 * t.x
    )
    data = zoo.load(table, area="area", graph=shapes)
    build = (
        partial(M.bayesian_gwr, bandwidth=0.05) if options is None else partial(M.dp_gwr, **options)
    )
    idata = quick(build(data, "y ~ x + dummy"))
    assert (
        np.isfinite(idata.posterior["beta"]).all()
        and np.isfinite(idata.predictions["y"].sel(area=9)).all()
    )
    with pytest.raises(ValueError, match="'x', 'twice' are collinear"):
        build(data, "y ~ x + twice")


def test_distance_takes_its_units_from_the_crs(sids):
    projected = zoo.load(sids.table, area="area", graph=sids.geometry.to_crs(2264))  # in feet
    ends = [
        plan_of(M.bayesian_gwr(d, "nonwhite ~ 1")).weighting.distance.max()
        for d in (sids, projected)
    ]
    assert ends[0] == pytest.approx(ends[1], rel=0.005) and 700 < ends[0] < 800
    with pytest.raises(ValueError, match="in degrees"):
        M.bayesian_gwr(sids, "nonwhite ~ 1", distance="projected")
    with pytest.raises(ValueError, match="could be degrees"):
        M.bayesian_gwr(
            zoo.load(
                sids.table, area="area", graph=sids.geometry.set_crs(None, allow_override=True)
            ),
            "y ~ 1",
        )


def test_truncation_warning_and_cluster_coefficients():
    with pytest.warns(zoo.ConvergenceWarning, match="truncation is reached"):
        idata = fit(M.dp_gwr(local(), "y ~ x", knots=2), draws=300, chains=2)
    slopes = zoo.clusters.coefficients(idata, (np.arange(16) > 7) + 1).xs("x", level="coef")
    assert (
        slopes["mean"].values == pytest.approx([2, -1], abs=0.7)
        and (slopes["lower"] < slopes["upper"]).all()
    )


def test_the_georgia_design():
    truth = zoo.simulate.georgia_design(seed=0).truth
    assert list(np.bincount(truth["cluster"])) == [0, 65, 43, 51]
    assert list(truth["beta"].sel(area="13001").values) == [1, 7, 3, 6, 0, -1]
    assert len(np.unique(zoo.simulate.georgia_design(constant=True).truth["beta"], axis=0)) == 3


def test_the_log_likelihood_survives_a_kernel_that_all_but_vanishes():
    data = zoo.simulate.lattice(2, 2).assign(y=[-1.0, -1.0, 1.0, 1.0])
    plan = plan_of(M.dp_gwr(data, "y ~ 1", knots=3, coefficients="cluster"))
    draws = {
        "stick": np.full((1, 2), 0.5),
        "knot": np.zeros((1, 2, 2)),
        "width": np.array([[[2 / 720] * 2, [1e9] * 2]]),  # the first gives exp(-720) at area 3
        "mu": np.array([[[1.0], [0.0], [0.0]]]),
        "sigma2": np.ones(1),
    }
    assert plan.log_likelihood(draws, plan.response)[0, 3] == pytest.approx(stats.norm.logpdf(1))
