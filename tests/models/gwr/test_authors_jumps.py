"""The split-merge moves of the authors' program alone, against every partition of four areas."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from support import SIGMAS, moments

from arealzoo.models._gwr.kernels.authors_coefficients import Regressions
from arealzoo.models._gwr.kernels.authors_jumps import clusters_at, regroup, reorder
from arealzoo.models._gwr.kernels.authors_sticks import Sticks
from arealzoo.models._gwr.kernels.priors import StickPrior

POINTS = np.array([[0.0, 0.2], [0.3, 0.1], [0.9, 0.8], [1.2, 0.5]])
GRAM, SCORE, CENTRE = np.full(4, 2.0), np.array([-5.0, -1.0, 3.0, 7.0]), 0.5


def summaries(labels):
    return [*(len(set(labels)) == np.arange(1, 5)), labels[0] == labels[1], labels[3] == 3]


def exact(rng, n=100_000):
    """The labels' prior by simulating sticks, and each cluster's likelihood by quadrature."""
    squares = ((POINTS[:, None] - rng.uniform(0, 10, (n, 1, 3, 2))) ** 2).sum(-1)
    taken = rng.random((n, 1, 3)) * np.exp(-squares / (rng.uniform(3, 5, (n, 1, 1)) ** 2 / 2) ** 2)
    one = np.ones((n, 4, 1))
    chance = (np.dstack([taken, one]) * np.dstack([one, np.cumprod(1 - taken, -1)])).T.copy()
    beta = np.linspace(-15, 15, 3001)
    prior = stats.t.pdf(beta, 2, CENTRE) * 0.01
    every, weights = np.array(list(product(range(4), repeat=4))), []
    for labels in every:
        weight = chance[labels, np.arange(4)].prod(0).mean()
        for own in labels == np.unique(labels)[:, None]:
            weight *= prior @ np.exp(SCORE[own].sum() * beta - GRAM[own].sum() * beta**2 / 2)
        weights.append(weight)
    return np.average([summaries(labels) for labels in every], axis=0, weights=weights)


@pytest.mark.slow
def test_the_jumps_match_enumeration():
    rng, prior = np.random.default_rng(0), StickPrior(POINTS.T, False, False, 1.0, 1.0, 3.0, 5.0)
    regressions = Regressions(GRAM[:, None, None], SCORE[:, None], 0.1)
    sticks = Sticks(4.0, np.full(3, 0.5), np.ones((3, 2)))
    clusters, found = clusters_at(rng, prior, np.array([0, 0, 3, 3]), np.ones((4, 1)), sticks), []
    for _ in range(2500):
        clusters = reorder(rng, prior, clusters)
        for _ in range(5):
            clusters = regroup(rng, prior, regressions, np.array([CENTRE]), clusters) or clusters
        found.append(summaries(clusters.places[clusters.members]))
    # One cluster is too rare here for its probability to have a standard error.
    mean, error, *_ = moments(np.array(found)[None, 50:, 1:])
    z = (mean - exact(rng)[1:]) / error
    print(f"largest z: {np.abs(z).max():.1f}")
    assert np.abs(z).max() < SIGMAS, np.round(z, 1)
