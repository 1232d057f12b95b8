"""The figures on docs/models/gwr.md. All the data are simulated.

    python benchmarks/gwr.py [authors] [floor] [agreement] [jags]

`jags` needs the command of that name, and rewrites the reference of tests/models/gwr.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from sklearn.cluster import KMeans

import arealzoo as zoo
from arealzoo.models.kernels import partitions

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path[:0] = [str(TESTS), str(TESTS / "models/gwr")]
from gwr_cases import JAGS_RESULTS, compared, label_chains, six_towns  # noqa: E402
from support import moments  # noqa: E402

warnings.simplefilter("ignore", zoo.ConvergenceWarning)  # the tables count them
FIT = {"cores": 1, "progress": False, "chains": 2}


def k_means(data: zoo.ArealData, k: int) -> np.ndarray:
    xy = data.geometry.centroid.get_coordinates()
    return KMeans(k, n_init=10, random_state=0).fit_predict(xy)


def authors() -> pd.DataFrame:
    """The authors' program on their design."""
    rows = []
    for seed in range(11, 21):
        design = zoo.simulate.georgia_design(seed=seed)
        formula, truth = "y ~ 0 + x1 + x2 + x3 + x4 + x5 + x6", design.truth["cluster"]
        model = zoo.models.dp_gwr(design.data, formula, preset="authors")
        fit = zoo.fit(model, seed=seed, tune=100, draws=150, **FIT)
        mode = zoo.clusters.partition(fit, "mode")
        labels = fit.posterior["cluster"].values
        rows.append(
            {
                "Rand, Dahl": zoo.clusters.rand(zoo.clusters.partition(fit), truth),
                "Rand, mode": zoo.clusters.rand(mode, truth),
                "clusters": mode.nunique(),
                "Rand, k-means": zoo.clusters.rand(k_means(design.data, 3), truth.values),
                "gap of chains in Rand": np.ptp(
                    [np.mean([zoo.clusters.rand(z, truth.values) for z in c[::25]]) for c in labels]
                ),
                "mixed": float(partitions.agreement(labels).mixed),
            }
        )
    table = pd.DataFrame(rows, range(11, 21))
    return pd.concat([table, table.agg(["mean", "std", "min", "max"])])


def regions(shape: str, xy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The true cluster of each of the points `xy`, which fill the unit square."""
    labels = np.zeros(len(xy), int)
    if shape.startswith("towns"):  # two small clusters, in opposite corners
        size = int(shape.split()[-1])
        for k, low in enumerate([0.1, 0.65], start=1):
            distance = np.hypot(*(xy - rng.uniform(low, low + 0.25, 2)).T)
            labels[np.argsort(np.where(labels > 0, np.inf, distance))[:size]] = k
    elif shape == "ring":
        radius = np.hypot(*(xy - 0.5).T)
        labels[(radius > 0.22) & (radius < 0.42)] = 1
    elif shape == "horseshoe":
        across = np.abs(xy[:, 0] - 0.5)
        labels[(across < 0.22) & (xy[:, 1] > 0.3)] = 1
    return labels


def fresh_design(shape: str, seed: int) -> tuple[zoo.ArealData, np.ndarray]:
    """150 areas, two independent covariates, and noise with a standard deviation of 0.5."""
    data, rng = zoo.simulate.voronoi(150, seed=seed), np.random.default_rng([seed, 1])
    xy = data.geometry.centroid.get_coordinates().to_numpy()
    labels = regions(shape, (xy - xy.min(0)) / np.ptp(xy, axis=0), rng)
    beta = np.array([[0, 1, -1], [2, -1, 1], [-2, 3, 1]])[labels]
    x = np.c_[np.ones(150), rng.normal(size=(150, 2))]
    return data.assign(x1=x[:, 1], x2=x[:, 2], y=rng.normal((x * beta).sum(1), 0.5)), labels


RANGES = {"default": None, "U(0, 3)": (0.0, 3.0), "U(0.1, 0.5)": (0.1, 0.5)}


def floor(
    seeds: Iterable[int] = range(1, 11),
    shapes: Iterable[str] = ("towns of 12", "towns of 6", "ring", "horseshoe", "none"),
) -> pd.DataFrame:
    """The mode partition's adjusted Rand index. With no clusters, its largest cluster's share."""
    rows = []
    for shape in shapes:
        for seed in seeds:
            data, truth = fresh_design(shape, seed)
            found = {"k-means": (k_means(data, max(2, truth.max() + 1)), np.nan, np.nan)}
            for name, limits in RANGES.items():
                priors = limits and {"range": partial(pm.Uniform, lower=limits[0], upper=limits[1])}
                model = zoo.models.dp_gwr(data, "y ~ x1 + x2", effort=0.5, priors=priors)
                fit = zoo.fit(model, seed=seed, draws=200, **FIT)
                differ = partitions.agreement(fit.posterior["cluster"].values).beyond_chance
                mode = zoo.clusters.partition(fit, "mode").to_numpy()
                found[name] = mode, differ, float(fit.posterior["range"].mean())
            for name, (labels, differ, reach) in found.items():
                score = zoo.clusters.adjusted_rand(labels, truth)
                if shape == "none":
                    score = np.bincount(labels).max() / len(labels)
                rows.append((shape, name, score, len(set(labels)), float(differ), reach))
    means = ["clusters", "chains differ", "range"]
    table = pd.DataFrame(rows, columns=["design", "method", "score", *means])
    return table.groupby(["design", "method"], sort=False).agg(
        {"score": ["mean", "min"]} | dict.fromkeys(means, "mean")
    )


def agreement() -> pd.DataFrame:
    """How often `zoo.fit` would warn of four chains of 1,000 draws, and how often a gap is over
    0.1. In `label_chains` every pair is joined with probability 1/2, which is the noisiest case."""
    rng, rows = np.random.default_rng(1), {}
    cases = [(30, ess, 0.0, 200) for ess in (4000, 1000, 400, 200)]
    cases += [(160, 1000, 0.0, 40)]
    cases += [(30, ess, shift, 50) for ess in (4000, 1000) for shift in (0.15, 0.25, 0.5)]
    cases += [(3000, 1000, 0.0, 1), (3000, 1000, 0.5, 1)]
    for areas, ess, shift, repeats in cases:
        stay, found, seconds = np.sqrt((4000 - ess) / (4000 + ess)), [], 0.0
        for _ in range(repeats):
            labels = label_chains(rng, areas, stay=stay)
            # In one chain, one pair is joined with probability 1/2 + shift.
            joined = label_chains(rng, 1, stay=stay**2, chains=1, values=100)[0, :, 0] < 200 * shift
            labels[0, joined, -1] = labels[0, joined, -2]
            began = time.process_time()
            found.append(partitions.agreement(labels))
            seconds += time.process_time() - began
        rows[areas, ess, shift] = {
            "sets": repeats,
            "gap over 0.1": np.mean([each.gap > 0.1 for each in found]),
            "beyond chance": np.mean([each.beyond_chance for each in found]),
            "warns": np.mean([not each.mixed for each in found]),
            "CPU seconds": seconds / repeats,
        }
    return pd.DataFrame(rows).T.rename_axis(["areas", "effective draws", "true gap"])


JAGS_MODEL = """model {
  bandwidth ~ dunif(0, 50)
  range ~ dunif(0, 5)
  for (c in 1:p) { centre[c] ~ dnorm(0, 1) }
  for (k in 1:10) {
    T[1:p, 1:p, k] ~ dwish(identity, p + 1)
    mu[k, 1:p] ~ dmnorm(centre, T[, , k])
    theta[k, 1:p] ~ dmnorm(mu[k, ], T[, , k])
  }
  for (k in 1:9) {
    V[k] ~ dbeta(1, 1)
    for (a in 1:2) { knot[k, a] ~ dunif(0, 10) }
  }
  for (s in 1:n) {
    left[s, 1] <- 1
    for (k in 1:9) {
      square[s, k] <- (point[s, 1] - knot[k, 1])^2 + (point[s, 2] - knot[k, 2])^2
      chance[s, k] <- left[s, k] * V[k] * exp(-square[s, k] / (range^2 / 2)^2)
      left[s, k + 1] <- left[s, k] - chance[s, k]
    }
    chance[s, 10] <- left[s, 10]
    cluster[s] ~ dcat(chance[s, ])
    psi[s] ~ dgamma(100, 100)
    for (c in 1:p) { beta[s, c] <- theta[cluster[s], c] }
    for (j in 1:n) {
      y[j, s] ~ dnorm(inprod(x[j, ], beta[s, ]), (psi[s] * exp(-d[s, j] / bandwidth))^2)
    }
  }
}"""


def _in_r(name: str, value: np.ndarray | float) -> str:
    numbers = ", ".join(map(repr, np.ravel(value, order="F").tolist()))
    if np.ndim(value) < 2:
        return f"{name} <- c({numbers})"
    return f"{name} <- structure(c({numbers}), .Dim = c{np.shape(value)})"


def _jags_chain(seed: int, iterations: int, thin: int = 10) -> dict[str, np.ndarray]:
    table = six_towns().table
    lon, lat = np.radians(table[["lon", "lat"]].to_numpy().T)
    haversine = np.sin((lat - lat[:, None]) / 2) ** 2
    haversine += np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    arc = np.arcsin(np.sqrt(haversine))
    data = {"n": 6, "p": 2, "identity": np.eye(2), "point": np.c_[lon, lat]}
    data |= {"x": np.c_[np.ones(6), table.x], "y": np.tile(table.y, (6, 1)).T}
    data |= {"d": 10 * arc / arc.max()}
    names = ["bandwidth", "range", "centre", "psi", "beta", "cluster"]
    script = ['model in "model"', 'data in "data"', "compile", 'parameters in "start"']
    script += ["initialize", "update 2000", *(f"monitor {name}, thin({thin})" for name in names)]
    files = {
        "model": JAGS_MODEL,
        "data": "\n".join(_in_r(*item) for item in data.items()),
        "start": f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed}',
        "script": "\n".join([*script, f"update {iterations}", "coda *"]),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text + "\n")
        ran = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
        if not (folder / "CODAchain1.txt").exists():
            raise RuntimeError(ran.stdout + ran.stderr)
        index = (folder / "CODAindex.txt").read_text().splitlines()
        values = np.loadtxt(folder / "CODAchain1.txt", usecols=1).reshape(len(index), -1)
    nodes = np.array([line.split()[0].split("[")[0] for line in index])
    draws = {name: values[nodes == name].T.squeeze() for name in names}
    return draws | {"beta": draws["beta"].reshape(-1, 2, 6).swapaxes(1, 2)}


def jags(iterations: int = 40_000) -> pd.DataFrame:
    """The authors' program on six areas, written for JAGS without any of the library's code."""
    chains = [_jags_chain(seed, iterations) for seed in range(1, 5)]
    draws = {name: np.array([chain[name] for chain in chains]) for name in chains[0]}
    columns = ["mean", "mean_error", "sd", "sd_error"]
    rows = {name: np.ravel(moments(values)) for name, values in compared(draws).items()}
    table = pd.DataFrame(rows, columns).T
    recorded = {name: row.round(5).to_dict() for name, row in table.iterrows()}
    lines = [f"{json.dumps(name)}: {json.dumps(row)}" for name, row in recorded.items()]
    JAGS_RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return table


STUDIES: dict[str, Callable[[], pd.DataFrame]] = {
    study.__name__: study for study in (authors, floor, agreement, jags)
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or STUDIES:
        print(chosen, STUDIES[chosen]().round(3).to_string(), sep="\n", flush=True)
