"""Maps so small that every ordered list of centres can be counted."""

import itertools
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import integrate, special
from scipy.sparse.csgraph import shortest_path

import arealzoo as zoo
from arealzoo.models.kernels.partitions import in_order_of_appearance

PRIORS = {
    "sigma2": partial(pm.InverseGamma, alpha=3.0, beta=1.0),
    "p": partial(pm.Beta, alpha=2.0, beta=1.5),
    "lam": partial(pm.InverseGamma, alpha=3.0, beta=6.0),
}
RING = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (1, 4)]


def small(edges, periods, gaps=()):
    rng, n = np.random.default_rng(3), np.max(edges) + 1
    table = pd.DataFrame({"area": np.arange(n).repeat(periods), "time": np.tile(range(periods), n)})
    table["x"] = rng.normal(0.5, 1, len(table))
    table["y"] = rng.normal((table.area > 2) * (0.5 + 0.5 * table.time), 0.6)
    table.loc[list(gaps), "y"] = np.nan
    return zoo.load(table, area="area", time="time", graph=pd.DataFrame(edges, columns=["a", "b"]))


def count_prior(d, most):
    return integrate.quad(lambda a: a * (1 - a) ** (d - 1) / (1 - (1 - a) ** most), 0, 1)[0]


def partition_prior(data, min_size):
    """Every ordered list of centres."""
    distance, n, prior = (
        shortest_path(data.graph.sparse.tocsr()),
        len(data.areas),
        defaultdict(float),
    )
    for d in range(1, n // min_size + 1):
        weight = count_prior(d, n // min_size) / special.perm(n, d)
        for centres in itertools.permutations(range(n), d):
            labels = distance[list(centres)].argmin(0)
            if (
                np.isfinite(distance[list(centres)].min(0)).all()
                and np.bincount(labels).min() >= min_size
            ):
                prior[tuple(in_order_of_appearance(labels))] += weight
    return prior
