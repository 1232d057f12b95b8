"""`zoo.fit`, and the samplers behind it.

A model takes the first of three routes that can run it:

1. A factory's own graph is traced onto a tape. One Numba interpreter gives the tape's value and
   gradient, nutpie calls it, and every run is checked against PyTensor.
2. Any other differentiable graph is compiled by PyTensor, and sampled by nutpie.
3. A model with a custom step, a discrete variable or no gradient is run by PyMC's step methods.

With method="laplace" a regression is approximated, and shares the way from draws to results.

The course of a fit
    fit.py            the public function, which checks its arguments and fills in defaults
    job.py            chooses the route, samples, and assembles the result
    laplace_job.py    the same for the Laplace approximation, which is in laplace/
    advice.py         when to suggest that
    preflight.py      notes on a model, before sampling
    attempt.py        whether to repeat a run, and what to warn of
    diagnostics.py    R-hat, effective sample size and divergences

Samplers
    run.py            what a sampler is asked for, and what it returns
    nuts/             the No-U-Turn sampler and its preconditioner, for routes 1 and 2
    tape/             the log density of route 1
    compiled.py       the log density of route 2
    step_methods.py   route 3

From draws to results
    outputs.py        variables, log-likelihood and predictions
    functions.py      a model's graphs as functions of the draws
    likelihood.py     which pointwise likelihood is stored
    keeping.py        which arrays are stored
    labelling.py      their dims, coordinates and groups

Tools for graphs
    layout.py         a model's free variables as one flat vector
    evaluation.py     a graph's values, without compiling
    rewriting.py      rewrites that leave a graph's meaning as it is

Throughout, `size` is the length of the flat vector, and one chain's draws are `(draws, size)`.
"""
