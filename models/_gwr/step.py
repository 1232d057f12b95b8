"""The step methods of the geographically weighted regressions. `sweepers` does their work."""

from arealzoo.models._gwr.sweepers import STICK_STATISTICS
from arealzoo.models._sweep import SweepStep


class LocalRegression(SweepStep):
    """The step method of `bayesian_gwr`.

    Each draw takes every location's coefficients from their Gaussian conditional. A bandwidth that
    is learned then takes three Metropolis steps with the local variances integrated out, and those
    variances are drawn from their inverse-gamma conditionals. The size of the Metropolis steps
    adapts during tuning.

    `zoo.fit` and `pm.sample` choose this step unasked. It refuses a model with an added term that
    involves the variables it updates.

    Parameters
    ----------
    vars : sequence of TensorVariable, optional
        The variables to update, which must be all the free variables that `bayesian_gwr` made.
        That is the default.
    model : pymc.Model, optional
        A model from `bayesian_gwr`. The default is that of the enclosing `with` block.
    rng : int or numpy.random.Generator, optional
        A seed, or anything else that `numpy.random.default_rng` takes. `zoo.fit` and `pm.sample`
        replace it with a generator for each chain.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> model = zoo.models.bayesian_gwr(zoo.datasets.load("georgia"), "y ~ PctRural")
    >>> step = zoo.steps.LocalRegression(model=model, rng=1)
    >>> step.var_names
    ['bandwidth', 'beta_scaled', 'sigma2_scaled']
    """

    name = "local_regression"


class StickBreaking(SweepStep):
    """The step method of `dp_gwr`.

    Each draw begins with an annealed label swap, in which two large clusters try to exchange
    places in the stick-breaking order while their sticks adapt. Several rounds follow. In each,
    Metropolis-Hastings moves change the sticks, the order and the range with the labels summed
    out, and then the labels, the coefficients and the variances have Gibbs draws. A weighted model
    ends with the bandwidth, as in `LocalRegression`. Over the first 50 draws of tuning the
    likelihood is phased in.

    Under `preset="authors"` each round has Gibbs draws of the coefficients and the labels, a
    proposal of a new order and range, and proposals to split, merge or redivide clusters. Each
    proposal brings sticks that suit it.

    `zoo.fit` and `pm.sample` choose this step unasked. It refuses a model with an added term that
    involves the variables it updates.

    Parameters
    ----------
    vars : sequence of TensorVariable, optional
        The variables to update, which must be all the free variables that `dp_gwr` made. That is
        the default.
    model : pymc.Model, optional
        A model from `dp_gwr`. The default is that of the enclosing `with` block.
    rng : int or numpy.random.Generator, optional
        A seed, or anything else that `numpy.random.default_rng` takes. `zoo.fit` and `pm.sample`
        replace it with a generator for each chain.

    Notes
    -----
    The fit's `sample_stats` hold each move's acceptance rate in each draw, or NaN if it was not
    tried:

    - `accept_stick`: a random-walk step of one stick's V, knot or width.
    - `accept_rebirth`: a new draw of a cluster's stick, its coefficients, or both.
    - `accept_swap`: a plain label swap of two clusters.
    - `accept_range`: a step of the kernels' range.
    - `accept_overtake`: the annealed label swap, 0 or 1.

    Under `preset="authors"`, `accept_swap` is of a new order and range, `accept_rebirth` is of the
    split-merge moves, and the others are NaN.

    Examples
    --------
    >>> import arealzoo as zoo
    >>> model = zoo.models.dp_gwr(zoo.datasets.load("georgia"), "y ~ PctRural")
    >>> step = zoo.steps.StickBreaking(model=model, rng=1)
    >>> step.var_names
    ['range', 'stick', 'knot', 'width', 'cluster', 'Sigma', 'mu', 'beta_scaled', 'sigma2_scaled']
    """

    name = "stick_breaking"
    stats_dtypes_shapes: dict[str, tuple[type[float], list[int]]] = {
        statistic: (float, []) for statistic in STICK_STATISTICS
    }
