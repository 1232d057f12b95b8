"""The nested Laplace approximation (Rue, Martino and Chopin, 2009, JRSS B).

Given the hyperparameters theta, the effects have a nearly Gaussian posterior, whose integral gives
the posterior density of theta. That is then integrated numerically, in a few dimensions.

The effects, given theta
    hyperparameters.py   which variables make up theta, and the model at one value of it
    gaussian.py          the Gaussian, with its constraints: solves, variances and draws
    newton.py            its mode, and Laplace's approximation of the integral
    matching.py          the correction of mean, variance and integral, by matching moments
    skewness.py          what no Gaussian can match

Theta
    problem.py           the density of theta, at several points side by side
    climbing.py          the nearest mode, and the curvature there
    search.py            all the modes that matter
    tracing.py           the density outward from a mode
    axes.py              coordinates in which it is nearly standard normal
    integration.py       weighted points that stand for it

The result
    approximation.py     all of the above, in order
    drawing.py           joint draws
    quality.py           the measures of error, and the warnings
    pilot.py             rough draws from which NUTS can start
    ridge.py             the modes along one hyperparameter, for NUTS to follow

Theta is always on PyMC's unconstrained scale. A row is a cell that has a response.
"""
