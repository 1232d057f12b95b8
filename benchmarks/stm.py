"""How `stm(structure="general")` mixes on Portugal's fertility: default fits under five seeds.

    python benchmarks/stm.py [--seeds 1 2 ...] [CASE ...]

R-hat and ESS (the lesser of bulk and tail) are the worst over every parameter, and over a sample of
the field. "low" is the share of draws in the mode whose regions revert to a low level. For the
paper's model, `--weights` estimates that share again without counting jumps, by bridge sampling.
"""

import argparse
import json

import numpy as np
from common import cpu_seconds
from scipy.special import expit

import arealzoo as zoo
from arealzoo._inference.diagnostics import diagnose
from arealzoo.models._factory import plan_of
from arealzoo.models._stm.kernels.jumping import hamiltonian_move
from arealzoo.models._stm.kernels.mixture import CopulaMixture
from arealzoo.models._stm.kernels.scouts import Scouts

CASES = {
    "paper": {},
    "period": {"period_effect": True},
    "pooled": {"pooled": True},
    "both": {"period_effect": True, "pooled": True},
}
DATA = zoo.datasets.load("portugal_fertility")


def is_low(phi: np.ndarray) -> np.ndarray:
    """Whether regions of high fertility are the more persistent, for phi (..., areas)."""
    levels = DATA.table.groupby("area")["y"].mean()[DATA.areas].to_numpy()
    return phi @ (levels - levels.mean()) > 0


def measure(case: str, seed: int) -> dict[str, float]:
    began = cpu_seconds()
    model = zoo.models.stm(DATA, "y", structure="general", **CASES[case])
    fit = zoo.fit(model, seed=seed, cores=1, progress=False)
    cpu = cpu_seconds() - began
    arrays = {name: values.values for name, values in fit.posterior.data_vars.items()}
    found = diagnose(arrays, int(fit.sample_stats["diverging"].sum()))
    return {
        "r_hat": found.r_hat,
        "ess": found.ess,
        "divergences": found.divergences,
        "warnings": len(json.loads(fit.attrs["warnings"])),
        "thin": json.loads(fit.attrs["settings"])["thin"],
        "low": is_low(arrays["phi"]).mean(),
        "cpu": cpu,
    }


def bridged_share(seed: int, count: int = 1500) -> float:
    """Each mode's mass comes from Hamiltonian moves inside it, bridged to an approximation of it
    (Meng and Wong 1996, Statistica Sinica 6)."""
    rng = np.random.default_rng(seed)
    posterior = plan_of(zoo.models.stm(DATA, "y", structure="general")).marginal
    scouts = Scouts(posterior, posterior.start(0, rng), rng)
    for _ in range(100):
        scouts.advance(rng)
    (root, step_size, _), _ = scouts.finish(rng)

    def side(position: np.ndarray) -> bool:
        return bool(is_low(posterior.priors.at(position)[0][-len(DATA.areas) :]))

    log_masses = {}
    for low, state in {side(each.position): each for each in scouts.states}.items():
        states = []
        for _ in range(2 * count):
            moved = hamiltonian_move(posterior, state, root, step_size, rng).state
            states.append(state := moved if side(moved.position) == low else state)
        positions = np.array([each.position for each in states])
        guess = CopulaMixture([positions[:count]], posterior.blocks)
        inside = [each.log_density for each in states[count:]] - guess.log_density(
            positions[count:]
        )
        drawn = guess.draw(rng, count)
        densities = [posterior.state(x, with_gradient=False).log_density for x in drawn]
        outside = np.where([side(x) == low for x in drawn], densities, -np.inf)
        outside -= guess.log_density(drawn)
        log_mass = np.median(inside)
        for _ in range(100):
            log_mass += np.log(expit(outside - log_mass).mean() / expit(log_mass - inside).mean())
        log_masses[low] = log_mass
    return float(expit(log_masses[True] - log_masses[False]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13, 14, 15])
    parser.add_argument("--weights", action="store_true")
    arguments = parser.parse_args()
    if arguments.weights:
        print("low, by bridge sampling:", np.round([*map(bridged_share, arguments.seeds)], 3))
    for case in () if arguments.weights else arguments.cases:
        for seed in arguments.seeds:
            figures = ", ".join(f"{key} {x:.5g}" for key, x in measure(case, seed).items())
            print(f"{case}, seed {seed}: {figures}", flush=True)
