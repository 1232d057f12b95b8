"""The verdict on whether chains agree about the clusters, on simulated chains of labels."""

import numpy as np
import pytest

from arealzoo.models.kernels import partitions


def label_chains(rng, areas, draws=1000, stay=0.0, chains=4):
    """Each area keeps its label with probability `stay`, and else draws 0 or 1 afresh."""
    fresh = rng.integers(2, size=(chains, draws, areas))
    moves = rng.random(fresh.shape) >= stay
    last_move = np.maximum.accumulate(moves * np.arange(draws)[:, None], axis=1)
    return np.take_along_axis(fresh, last_move, axis=1)


@pytest.mark.parametrize("shape", [(3, 47, 37), (2, 3, 5), (1, 25, 17), (4, 1, 2), (1, 1, 1)])
def test_the_figures_match_their_definitions(shape):
    labels = np.random.default_rng(0).integers(3, size=shape)
    joined = labels[..., :, None] == labels[..., None, :]
    assert np.array_equal(partitions.coclustering(labels), joined.mean((0, 1)))
    gap = np.ptp(joined.mean(1), axis=0).max()
    assert partitions.disagreement(labels) == pytest.approx(gap)
    assert partitions.agreement(labels).gap == pytest.approx(gap)


@pytest.mark.parametrize("stay", [0.0, 0.8])
def test_the_error_is_that_of_a_two_state_markov_chain(stay):
    rng, correlation = np.random.default_rng(0), stay**2  # either area's move refreshes the pair
    exact = 0.25 / 4000 * (1 + correlation) / (1 - correlation)
    found = [
        partitions.agreement(label_chains(rng, 2, stay=stay)).error ** 2 / exact for _ in range(60)
    ]
    assert np.mean(found) == pytest.approx(1, abs=4 * np.sqrt(2 / 39 / 60))


def test_a_wide_gap_that_autocorrelation_and_many_pairs_explain_is_no_alarm():
    rng = np.random.default_rng(0)
    found = [partitions.agreement(label_chains(rng, 30, stay=0.8)) for _ in range(10)]
    assert min(each.gap for each in found) > 0.1
    assert sum(not each.mixed for each in found) <= 2  # under 0.1% likely, at a rate of 2%


def test_a_moderate_gap_in_one_pair_of_a_large_map_is_found():
    rng = np.random.default_rng(0)
    labels = label_chains(rng, 400, draws=500)
    labels[..., 150], labels[..., 399] = 2, 3
    labels[..., 399] -= rng.random((4, 500)) < np.array([[0.3], [0.3], [0.3], [0.6]])
    found = partitions.agreement(labels)
    assert found.beyond_chance and found.error < partitions.MAX_ERROR and not found.mixed


@pytest.mark.parametrize("chains", [2, 4])
def test_chains_stuck_in_different_partitions_are_told_apart(chains):
    labels = np.tile([0, 0, 1, 1], (chains, 200, 1))
    assert partitions.cautions(labels) == []
    labels[0, :, 1] = 1
    assert "differs by 1.00 between them, which is more than" in partitions.cautions(labels)[0]


def test_a_small_gap_is_no_alarm_however_certain():
    labels = np.zeros((4, 1000, 2), int)
    labels[0, ::20, 0] = 1
    assert partitions.cautions(labels) == []


def test_slow_chains_do_not_pass_by_their_large_error():
    labels = np.zeros((4, 1000, 2), int)
    labels[:, 500:, 0] = 1  # the chains drift alike, so there is no gap at all
    assert "few or slow" in partitions.cautions(labels)[0]
    labels[0, 300:, 0] = 1
    assert "too slow or too short" in partitions.cautions(labels)[0]
