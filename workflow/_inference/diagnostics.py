"""R-hat, effective sample size and divergences, in plain words.

The statistics and their usual limits are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner
(2021, Bayesian Analysis): rank-normalised split R-hat, and the lesser of bulk and tail ESS.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import arviz as az
import numpy as np
import xarray as xr

MAX_R_HAT, MIN_ESS = 1.01, 400
# Among thousands of elements some miss those limits by chance, so they are held to wider ones.
_WIDE_MAX_R_HAT, _WIDE_MIN_ESS = 1.05, 50
_SUSPECT_R_HAT = 1.03  # an element whose quick R-hat is higher gets the full diagnostics
_MIN_DRAWS = 8  # shorter chains are not diagnosed


@dataclass(frozen=True)
class Diagnosis:
    """The highest R-hat and the lowest ESS, each with the name of its variable."""

    r_hat: float = 1.0
    r_hat_of: str = ""
    ess: float = np.inf
    ess_of: str = ""
    divergences: int = 0

    @property
    def mixed(self) -> bool:
        return self.r_hat <= MAX_R_HAT and self.ess >= MIN_ESS

    def messages(self, *, has_target_accept: bool = True) -> list[str]:
        messages = []
        if self.r_hat > MAX_R_HAT:
            messages.append(
                f"The chains disagree about {self.r_hat_of} (R-hat {self.r_hat:.3f}, above "
                f"{MAX_R_HAT}). Run them longer, with draws= or thin=, before using the results."
            )
        if self.ess < MIN_ESS:
            messages.append(
                f"The draws of {self.ess_of} are worth only {self.ess:.0f} independent ones "
                f"(ESS under {MIN_ESS}), so its interval is rough. Raise draws= or thin=."
            )
        if self.divergences:
            remedy = "target_accept= towards 0.99" if has_target_accept else "tune="
            messages.append(
                f"{self.divergences} draw(s) ended in a divergence, so part of the posterior may "
                f"be missed. Raise {remedy}, or use more informative priors."
            )
        return messages


def spaced_elements(values: np.ndarray, limit: int) -> np.ndarray:
    """Up to `limit` evenly spaced elements of `(chains, draws, ...)`, as `(chains, draws, n)`."""
    flat = values.reshape(*values.shape[:2], -1)
    return flat[..., :: math.ceil(flat.shape[-1] / limit)]


def diagnose(arrays: Mapping[str, np.ndarray], divergences: int) -> Diagnosis:
    """The worst figures among up to 100 elements of each array, `(chains, draws, ...)`.
    Elements that never change are left out."""
    names, parts = [], []
    for name, values in arrays.items():
        elements = spaced_elements(values, 100).astype(float)
        elements = elements[..., np.ptp(elements, axis=(0, 1)) > 0]
        names += [name] * elements.shape[-1]
        parts.append(elements)
    if not names:
        return Diagnosis(divergences=divergences)
    n_chains, n_draws = parts[0].shape[:2]
    if n_draws < _MIN_DRAWS:
        return Diagnosis(ess=n_chains * n_draws, ess_of=names[0], divergences=divergences)
    draws = xr.Dataset({"x": (("chain", "draw", "element"), np.concatenate(parts, axis=-1))})
    with np.errstate(all="ignore"):
        bulk, tail = (az.ess(draws, method=method)["x"].values for method in ("bulk", "tail"))
        r_hat = az.rhat(draws)["x"].values if n_chains > 1 else np.ones(len(names))
    ess = np.nan_to_num(np.fmin(bulk, tail), nan=np.inf)
    r_hat = np.nan_to_num(r_hat, nan=1.0)
    return Diagnosis(
        r_hat=r_hat.max(),
        r_hat_of=names[r_hat.argmax()],
        ess=ess.min(),
        ess_of=names[ess.argmin()],
        divergences=divergences,
    )


def _quick_r_hat(chains: Sequence[np.ndarray]) -> np.ndarray:
    """The greater split R-hat of each element and of its distance from the mean, without ranking
    the draws. Each chain is `(draws, elements)`."""
    half = len(chains[0]) // 2
    halves = [part for chain in chains for part in (chain[:half], chain[-half:])]
    centre = np.mean([part.mean(axis=0) for part in halves], axis=0)
    folded = (np.abs(part - centre) for part in halves)  # one at a time, to save memory
    worst_ratio = np.zeros_like(centre)
    for parts in (halves, folded):
        moments = np.array([(part.mean(axis=0), part.var(axis=0)) for part in parts])
        means, variances = moments[:, 0], moments[:, 1]
        with np.errstate(all="ignore"):
            between, within = means.var(axis=0, ddof=1), variances.mean(axis=0)
            worst_ratio = np.fmax(worst_ratio, between / within)
    return np.sqrt(1 + worst_ratio)


def diagnose_every_element(variables: Mapping[str, Sequence[np.ndarray]]) -> list[str]:
    """Messages for variables of any size, each given as a `(draws, elements)` array per chain.

    A quick R-hat of every element picks up to three of each variable for the full diagnostics.
    """
    suspects = {}
    for name, chains in variables.items():
        if len(chains[0]) < _MIN_DRAWS:
            continue
        r_hat = _quick_r_hat(chains)
        worst = np.argsort(-r_hat)[:3]
        worst = worst[r_hat[worst] > _SUSPECT_R_HAT]
        if len(worst):
            suspects[name] = np.stack([chain[:, worst] for chain in chains])
    diagnosis = diagnose(suspects, divergences=0)
    fails = diagnosis.r_hat > _WIDE_MAX_R_HAT or diagnosis.ess < _WIDE_MIN_ESS
    return diagnosis.messages() if fails else []
