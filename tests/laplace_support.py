"""The Laplace route's own figures, with no Monte Carlo error."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
from tqdm import tqdm

from arealzoo._inference.functions import traced
from arealzoo._inference.laplace.drawing import as_rows
from arealzoo._inference.laplace.hyperparameters import Hyperparameters, roles_in
from arealzoo._inference.laplace.problem import Problem
from arealzoo._inference.layout import UntransformedLayout
from arealzoo.models._factory import plan_of


def problem_of(model):
    hyperparameters = Hyperparameters(model, roles_in(model, plan_of(model)), traced)
    return Problem(hyperparameters, ThreadPoolExecutor(1), tqdm(disable=True))


def covariance_root(gaussian):
    """What `draws` makes of each of its standard normals."""
    shapes = []
    gaussian.draws(SimpleNamespace(standard_normal=lambda s: shapes.append(s[0]) or np.zeros(s)), 1)
    blocks = np.split(np.eye(sum(shapes)), np.cumsum(shapes)[:-1])
    return gaussian.draws(SimpleNamespace(standard_normal=lambda _: blocks.pop(0)), sum(shapes))


def assert_laplace_is_exact(model, evidence, exact):
    """For a Gaussian response and fixed hyperparameters. `exact` holds every variable at the
    posterior mean, and then at each column of a root of the covariance away from it."""
    problem = problem_of(model)
    hyperparameters, (_, log_density, mode) = problem.hyperparameters, problem.plain(np.zeros(0))
    np.testing.assert_allclose(log_density, evidence, atol=1e-7)
    root = covariance_root(mode.gaussian)
    np.testing.assert_allclose(mode.gaussian.solve(np.eye(len(root))), root @ root.T, atol=1e-8)
    marginals, by_row = mode.gaussian.marginals(), mode.gaussian.given.to_rows(root)
    np.testing.assert_allclose(marginals.variance, (by_row**2).sum(1), atol=1e-8)
    coefficients = mode.gaussian.given.split(root)[2]
    standardised = coefficients / np.linalg.norm(coefficients, axis=1, keepdims=True)
    np.testing.assert_allclose(marginals.with_coefficients, by_row @ standardised.T, atol=1e-8)

    latent = mode.latent[:, None] + np.c_[np.zeros(len(root)), root]
    rows = as_rows(problem, np.zeros((latent.shape[1], 0)), latent)
    effects = hyperparameters.roles.effects
    layout = UntransformedLayout(model, hyperparameters.rvs, hyperparameters.point, effects)
    function = traced(layout, layout.of_values([model[name] for name in exact]))
    ours, theirs = (
        np.hstack([each.reshape(len(each), -1) for each in values])
        for values in (function(rows, range(len(exact))), exact.values())
    )
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-7)
    ours, theirs = ours[1:] - ours[0], theirs[1:] - theirs[0]
    np.testing.assert_allclose(ours.T @ ours, theirs.T @ theirs, atol=1e-7)
