"""Geographically weighted regressions: Bayesian, and with Dirichlet-process clusters.

`factory` has the public functions. Each makes a plan, `bayesian_plan`, `dirichlet_plan` or
`authors_plan`, on the bases in `plan`. The PyMC steps in `step` run `sweepers` or
`authors_sweeper`, whose mathematics is in `kernels`. `counts` turns away counts, and `presets`
options that contradict a preset.
"""
