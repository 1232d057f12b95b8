"""`stm` in equations and in prose."""

from arealzoo.models._description import Equations
from arealzoo.models._methods import Prose, citing

_CAR = "precision (diag(max(1, row sums of W)) - gamma W)"
_FIELDS = {
    "none": [],
    "separable": [
        "alpha ~ Normal(0, covariance tau2 phi^|t - s| D[i, k])",
        f"D is the covariance of a proper CAR, with {_CAR}",
    ],
    "spatial": [f"alpha[:, t] ~ Normal(0, {_CAR} / tau2), independently by period"],
    "temporal": ["alpha[i, :] ~ Normal(0, covariance tau2 phi^|t - s|), for each area"],
    "additive": [
        "alpha[i, t] = alpha_area[i] + alpha_time[t]",
        f"alpha_area ~ Normal(0, {_CAR} / tau2)",
        "alpha_time ~ Normal(0, covariance tau2_time phi^|t - s|)",
    ],
    "general": [
        "alpha[i, t] = phi[i] alpha[i, t-1] + e[i, t], from alpha[i, 0] = 0",
        f"e[:, t] ~ Normal(0, {_CAR} / tau2), with gamma and tau2 by period",
    ],
}
_POOLING = [
    "logit phi[i] ~ Normal(logit phi_median, sd sd_phi), with each logit on its own range",
    "logit gamma[t] ~ Normal(logit gamma_median, sd sd_gamma), after gamma[1] = gamma_first",
    "log tau2[t] ~ Normal(log tau2_median, sd sd_tau2), after tau2[1] = tau2_first",
]
_BY_PERIOD = "alpha_time ~ Normal(0, covariance tau2_time phi_time^|t - s|)"

JUMPING_IN_PROSE = Prose(
    "Hamiltonian Monte Carlo with the Gaussian effects integrated out, alternating with "
    "Metropolis-Hastings jumps between the modes found in warm-up"
)


def equations(column: str, structure: str, *, period_effect: bool, pooled: bool) -> Equations:
    field = _FIELDS[structure]
    if period_effect:
        parts = "alpha[i, t] = alpha_time[t]" + " + u[i, t]" * bool(field)
        field = [parts, _BY_PERIOD, *(line.replace("alpha", "u") for line in field)]
    mean = "mu[j] + beta[j] t" + " + alpha[i, t]" * bool(field)
    return Equations(
        [
            f"{column}[i, t, j] ~ Normal({mean}, variance delta2)",
            *field,
            *_POOLING * pooled,
            "for area i, period t = 1, 2, ... and group j",
        ]
    )


def in_prose(structure: str, *, period_effect: bool, pooled: bool) -> list[Prose]:
    text = "Its mean was a linear trend for each group"
    text += f", plus a Gaussian field of {structure} structure" * (structure != "none")
    by_period = Prose("To this was added a first-order autoregressive effect of the period")
    pooling = Prose(
        "The field's autoregression in each area, and its variance and spatial dependence in each "
        "period after the first, were partially pooled"
    )
    return [
        citing(text, "Bhattacharjee et al. 2014"),
        *[by_period] * period_effect,
        *[pooling] * pooled,
    ]
