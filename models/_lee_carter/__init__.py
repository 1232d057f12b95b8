"""Lee-Carter models of mortality by age, period and area.

factory.py           the public functions
deaths.py            the response, from deaths and exposures
car.py               theta's CAR prior, from the map
starting_values.py   moment estimates of the parameters
priors.py            the parameters whose priors a user can replace, for each sampler
propriety.py         whether the data can carry the flat priors
variables.py         the constrained vectors, and the surface that they make
subspace.py          the transform by which NUTS keeps the constraints
deviations.py        smooth effects by area, age and period
shocks.py            periods that are kept out of the trend
separable.py         the Gaussian effect that both are made of, and its sampling coordinates
noise.py             Gaussian noise that follows the expected deaths
added_terms.py       the covariates and latent terms of `terms`
cohort.py            the year of birth, for those terms
evidence.py          the crude fit that guides the sampling coordinates
wording.py           the printed equations, and the sentences of a methods section
plan.py              what the workflow asks of the model
forecast.py          the future of the period index, and of the exposures
step.py              the Gibbs step of the Gaussian family
"""
