"""R-hat, effective sample size and divergences, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass

import arviz as az
import numpy as np
import xarray as xr

R_HAT, ESS = 1.01, 400


@dataclass(frozen=True)
class Diagnosis:
    r_hat: float = 1.0
    r_hat_of: str = ""
    ess: float = np.inf
    ess_of: str = ""
    divergences: int = 0

    @property
    def mixed(self) -> bool:
        return self.r_hat <= R_HAT and self.ess >= ESS

    def messages(self) -> list[str]:
        found = []
        if self.r_hat > R_HAT:
            found.append(
                f"The chains disagree about {self.r_hat_of} (R-hat {self.r_hat:.3f}, above "
                f"{R_HAT}). Run them longer, with draws= or thin=, before using the results."
            )
        if self.ess < ESS:
            found.append(
                f"The draws of {self.ess_of} are worth only {self.ess:.0f} independent ones "
                f"(ESS under {ESS}), so its interval is rough. Raise draws= or thin=."
            )
        if self.divergences:
            found.append(
                f"{self.divergences} draw(s) ended in a divergence, so part of the posterior may "
                "be missed. Raise target_accept= towards 0.99, or use more informative priors."
            )
        return found


def diagnose(arrays: Mapping[str, np.ndarray], divergences: int, most: int = 100) -> Diagnosis:
    """The worst figures among up to `most` elements of each chain x draw x ... array."""
    names, columns = [], []
    for name, values in arrays.items():
        flat = values.reshape(*values.shape[:2], -1)
        flat = flat[..., :: -(-flat.shape[-1] // most)].astype(float)
        flat = flat[..., np.ptp(flat, axis=(0, 1)) > 0]
        names += [name] * flat.shape[-1]
        columns.append(flat)
    if not names:
        return Diagnosis(divergences=divergences)
    if columns[0].shape[1] < 8:
        return Diagnosis(ess=columns[0][..., 0].size, ess_of=names[0], divergences=divergences)
    draws = xr.Dataset({"x": (("chain", "draw", "i"), np.concatenate(columns, axis=-1))})
    with np.errstate(all="ignore"):
        ess = np.fmin(*(az.ess(draws, method=method)["x"].values for method in ("bulk", "tail")))
        r_hat = az.rhat(draws)["x"].values if draws.sizes["chain"] > 1 else np.ones(len(names))
    ess, r_hat = np.nan_to_num(ess, nan=np.inf), np.nan_to_num(r_hat, nan=1.0)
    return Diagnosis(
        r_hat.max(), names[r_hat.argmax()], ess.min(), names[ess.argmin()], divergences
    )
