"""The multiscale dynamic linear model.

factory.py          the public function, which picks one of the two routes
hierarchy.py        the tree of areas, read from the id columns
leaf_estimates.py   each area's noise variance and prior mean, by empirical Bayes
dynamics.py         how a node moves: a random walk, or with drift a local linear trend
misfit.py           the warnings of a trend without drift, and of variances that are too small
plan.py             what the routes share: sums by level, leave-one-out and forecasts
sampled_states.py   the FFBS route, in which the means are variables of the model
marginal.py         the NUTS route, in which they are integrated out
step.py             the FFBS route's step method
"""
