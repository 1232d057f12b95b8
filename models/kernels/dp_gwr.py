"""The blocked sweep of Dirichlet-process regression.

Cluster k has mean mu_k ~ N(0, Sigma_k / kappa), where Sigma_k is inverse Wishart. An area's
coefficients are N(mu_k, Sigma_k), or mu_k itself. Sticks move, swap places, and are reborn with
new coefficients while the labels and the areas' own coefficients are summed out; a rebirth can
split a cluster or hand its areas to another. Gibbs draws follow.
"""

import math
from typing import NamedTuple

import numpy as np

from arealzoo.models.kernels import small, sticks
from arealzoo.models.kernels.compiling import compiler, vectorised
from arealzoo.models.kernels.sticks import Space
from arealzoo.models.kernels.vector_math import log

MOVES = ("stick", "rebirth", "swap", "range")


class Data(NamedTuple):
    gram: np.ndarray  # by area: X'WX, X'Wy, y'Wy and the number of observations
    score: np.ndarray
    square: np.ndarray
    seen: np.ndarray
    x: np.ndarray  # coefficients x areas, and y: zero where missing; used when not weighted
    y: np.ndarray
    weighted: bool
    by_area: bool
    kappa: float
    degrees: float
    scale: np.ndarray
    noise_shape: float
    noise_scale: float


class State(NamedTuple):
    reach: np.ndarray  # of length 1, so that it can change in place
    sticks: np.ndarray
    mu: np.ndarray
    precision: np.ndarray  # the inverse of Sigma
    labels: np.ndarray
    beta: np.ndarray
    sigma2: np.ndarray


@compiler(fastmath={"contract"}, forceinline=True)
def _add(target: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * values[i]


@vectorised
def _spread(data: Data, precision: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The variance of each unweighted response about its cluster's mean."""
    variance, root = noise.copy(), small.inverse_root(precision) if data.by_area else precision[:0]
    for i in range(len(root)):
        along = np.zeros(len(noise))
        for j in range(i + 1):
            _add(along, root[i, j], data.x[j])
        for s in range(len(noise)):
            variance[s] += along[s] ** 2
    return variance


@vectorised
def _log_fit(data: Data, mu: np.ndarray, precision: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Each area's log-likelihood under one cluster, up to terms that no cluster changes."""
    out = data.y.copy()
    if not data.weighted:
        variance = _spread(data, precision, noise)
        for i in range(len(mu)):
            _add(out, -mu[i], data.x[i])
        for s in range(len(out)):
            out[s] = -0.5 * (out[s] ** 2 / variance[s] + log(variance[s] / noise[s]))
        return out
    pull, own = small.times(precision, mu), small.log_diagonal(small.inverse_root(precision))
    for s in range(len(out)):
        if data.by_area:
            root = small.inverse_root(precision + data.gram[s] / noise[s])
            white = small.times(root, pull + data.score[s] / noise[s])
            out[s] = small.log_diagonal(root) - own + ((white**2).sum() - (pull * mu).sum()) / 2
        else:
            out[s] = (mu * (data.score[s] - small.times(data.gram[s], mu) / 2)).sum() / noise[s]
    return out


@vectorised
def _pooled(data: Data, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = data.gram.reshape(len(weights), -1)
    gram, score = np.zeros(flat.shape[1]), np.zeros(data.score.shape[1])
    for s, weight in enumerate(weights):
        if weight > 0:
            for j in range(len(gram)):
                gram[j] += weight * flat[s, j]
            for j in range(len(score)):
                score[j] += weight * data.score[s, j]
    return gram.reshape(len(score), -1), score


@vectorised
def _birth(
    rng: np.random.Generator,
    data: Data,
    weights: np.ndarray,
    mu: np.ndarray,
    precision: np.ndarray,
    fresh: bool,
) -> tuple[np.ndarray, float]:
    """mu and its log(prior / proposal). It proposes the prior, or a fit to the stick's areas."""
    prior, (gram, score) = data.kappa * precision, _pooled(data, weights)
    if fresh:
        local = rng.random() < 0.5
        mu = small.gaussian(rng, prior + local * gram, local * score)
    gain = small.log_gaussian(mu, prior + gram, score) - small.log_gaussian(mu, prior, 0 * score)
    return mu, math.log(2) - np.logaddexp(0.0, gain)


@vectorised
def _accept(rng: np.random.Generator, ratio: float, tally: np.ndarray, move: int) -> bool:
    accepted = ratio > -rng.standard_exponential()
    tally[0, move] += 1
    tally[1, move] += accepted
    return accepted


@vectorised
def _move_sticks(
    rng: np.random.Generator, space: Space, data: Data, state: State, noise: np.ndarray,
    claim: np.ndarray, logs: np.ndarray, fits: np.ndarray, top: np.ndarray, tally: np.ndarray,
) -> None:  # fmt: skip
    own, mu, precision, reach = state.sticks, state.mu, state.precision, state.reach[0]
    before, left, after = np.zeros(len(noise)), np.ones(len(noise)), sticks.tails(claim, fits)
    for k in range(len(own)):
        now = sticks.log_mixture(before, left, claim[k], fits[k], after[k + 1])
        for _ in range(6):
            new, ratio = sticks.nudge(rng, space, own[k], reach)
            new_claim = sticks.claims(space, new)
            trial = sticks.log_mixture(before, left, new_claim, fits[k], after[k + 1])
            if _accept(rng, ratio + trial - now, tally, 0):
                own[k], claim[k], now = new, new_claim, trial
        # The stick is new, or the coefficients are, or both.
        choice = rng.random()
        new = sticks.draw_stick(rng, space, reach) if choice < 0.7 else own[k]
        new_claim, new_mu, new_precision, new_log, ratio = (
            sticks.claims(space, new),
            mu[k],
            precision[k],
            logs[k],
            0.0,
        )
        if choice > 0.2:
            new_precision = small.wishart(rng, data.degrees, data.scale)
            new_mu, ratio = _birth(
                rng, data, 0.5 * left * new_claim / noise, mu[k], new_precision, True
            )
            ratio -= _birth(rng, data, 0.5 * left * claim[k] / noise, mu[k], precision[k], False)[1]
            new_log = _log_fit(data, new_mu, new_precision, noise)
        new_fit = sticks.relative(new_log, top)
        if _accept(
            rng,
            ratio + sticks.log_mixture(before, left, new_claim, new_fit, after[k + 1]) - now,
            tally,
            1,
        ):
            own[k], claim[k], mu[k], precision[k], logs[k], fits[k] = (
                new,
                new_claim,
                new_mu,
                new_precision,
                new_log,
                new_fit,
            )
        before += left * claim[k] * fits[k]
        left *= 1 - claim[k]


@vectorised
def _reorder(
    rng: np.random.Generator, space: Space, state: State, claim: np.ndarray, logs: np.ndarray,
    fits: np.ndarray, tally: np.ndarray,
) -> None:  # fmt: skip
    """Swap clusters, with their sticks or without; then move the range."""
    own, now = state.sticks, sticks.log_total(claim, fits)
    for _ in range(4):
        i, j = int(rng.random() * len(claim)), int(rng.random() * len(claim))
        order = np.arange(len(claim))
        order[i], order[j] = j, i
        places = order if max(i, j) < len(own) and rng.random() < 0.8 else np.arange(len(claim))
        trial = sticks.log_total(claim[places], fits[order])
        if i != j and _accept(rng, trial - now, tally, 2):
            own[:], claim[:], logs[:], fits[:], now = (
                own[places[:-1]],
                claim[places],
                logs[order],
                fits[order],
                trial,
            )
            state.mu[:], state.precision[:] = state.mu[order], state.precision[order]
    for scaled in (True, False):
        reach, factor = state.reach[0], math.exp((0.08 if scaled else 0.3) * rng.standard_normal())
        if reach * factor >= space.longest or not (scaled or space.random_width):
            continue
        new, ratio = own.copy(), math.log(factor)
        new[:, 3:] *= (factor if space.uniform else factor**2) if scaled else 1.0
        for width in own[: 0 if scaled else len(own), 3:].ravel():
            ratio += sticks.width_density(space, width, reach * factor) - sticks.width_density(
                space, width, reach
            )
        new_claim = sticks.all_claims(space, new) if scaled else claim
        trial = sticks.log_total(new_claim, fits) if scaled else now
        if _accept(rng, ratio + trial - now, tally, 3):
            own[:], claim[:], state.reach[0], now = new, new_claim, reach * factor, trial


@vectorised
def _draw_cluster(
    rng: np.random.Generator, data: Data, state: State, k: int, noise: np.ndarray
) -> None:
    """mu with the members' coefficients integrated out, then those, then Sigma."""
    precision, inside = state.precision[k], state.labels == k
    members = np.flatnonzero(inside)
    if len(members) == 0:
        state.precision[k] = small.wishart(rng, data.degrees, data.scale)
        state.mu[k] = small.gaussian(rng, data.kappa * precision, np.zeros(len(precision)))
        return
    gram, score = _pooled(
        data, inside / (noise if data.weighted else _spread(data, precision, noise))
    )
    if data.weighted and data.by_area:
        gram[:], score[:] = 0, 0
        for s in members:
            gain = precision @ small.gram(small.inverse_root(precision + data.gram[s] / noise[s]))
            gram += precision - gain @ precision
            score += small.times(gain, data.score[s]) / noise[s]
    state.mu[k] = mu = small.gaussian(rng, data.kappa * precision + gram, score)
    gaps, root = np.zeros((1 + len(members) * data.by_area, len(mu))), small.inverse_root(precision)
    gaps[0] = math.sqrt(data.kappa) * mu
    for row, s in enumerate(members):
        if data.by_area and data.weighted:
            pull = (data.score[s] - small.times(data.gram[s], mu)) / noise[s]
            gaps[row + 1] = small.gaussian(rng, precision + data.gram[s] / noise[s], pull)
        elif data.by_area:  # a prior draw, corrected along the one direction that y sees
            white, along = rng.standard_normal(len(mu)), small.times(root, data.x[:, s])
            surprise = (
                data.y[s]
                - (mu * data.x[:, s] + along * white).sum()
                - math.sqrt(noise[s]) * rng.standard_normal()
            )
            gaps[row + 1] = small.times(
                root.T, white + along * (surprise / (noise[s] + (along**2).sum()))
            )
        for j in range(len(mu)):
            state.beta[s, j] = mu[j] + (gaps[row + 1, j] if data.by_area else 0.0)
    state.precision[k] = small.wishart(rng, data.degrees + len(gaps), data.scale + small.gram(gaps))


@vectorised
def _marginal(squares: np.ndarray, own: np.ndarray, scale: float, noise: float) -> float:
    total = 0.0
    for s in range(len(squares)):
        variance = noise + scale * own[s]
        total -= 0.5 * (squares[s] / variance + log(variance / noise))
    return total


@vectorised
def _trade_variances(rng: np.random.Generator, data: Data, state: State, power: float) -> None:
    """Rescale each Sigma, then sigma2, with the areas' coefficients integrated out. Given those
    coefficients neither could move far, as one response says little about its own."""
    labels, width = state.labels, len(data.x)
    squares, own, sigma2 = np.zeros(len(labels)), np.zeros(len(labels)), state.sigma2[0]
    for k in range(len(state.mu)):
        members, mu, precision = np.flatnonzero(labels == k), state.mu[k], state.precision[k]
        if len(members) == 0:
            continue
        own[members] = _spread(data, precision, np.zeros(len(labels)))[members]
        for s in members:
            squares[s] = data.y[s]
            for j in range(width):
                squares[s] -= mu[j] * data.x[j, s]
            squares[s] **= 2
        scale, these, spread = math.exp(0.5 * rng.standard_normal()), squares[members], own[members]
        tension = (data.scale * precision).sum() + data.kappa * (
            mu * small.times(precision, mu)
        ).sum()
        ratio = tension * (1 - 1 / scale) / 2 - (data.degrees + 1) * width / 2 * math.log(scale)
        ratio += _marginal(these, spread, scale, sigma2 / power) - _marginal(
            these, spread, 1.0, sigma2 / power
        )
        if ratio > -rng.standard_exponential():
            precision /= scale
            own[members] = scale * spread
    shape, now = (
        data.noise_shape + power * data.seen.sum() / 2,
        _marginal(squares, own, 1.0, sigma2 / power),
    )
    for _ in range(2):
        new = sigma2 * math.exp(0.6 * rng.standard_normal())
        trial = _marginal(squares, own, 1.0, new / power)
        if (
            trial - now + shape * math.log(sigma2 / new) + data.noise_scale * (1 / sigma2 - 1 / new)
            > -rng.standard_exponential()
        ):
            sigma2, now = new, trial
    state.sigma2[:] = sigma2


@vectorised
def _update(
    rng: np.random.Generator,
    space: Space,
    data: Data,
    state: State,
    power: float,
    tally: np.ndarray,
) -> None:
    noise, claim = state.sigma2 / power, sticks.all_claims(space, state.sticks)
    logs, top = np.empty(claim.shape), np.full(len(noise), -np.inf)
    for k in range(len(logs)):
        logs[k] = _log_fit(data, state.mu[k], state.precision[k], noise)
        top = np.maximum(top, logs[k])
    fits = np.empty(claim.shape)
    for k in range(len(logs)):
        fits[k] = sticks.relative(logs[k], top)
    _move_sticks(rng, space, data, state, noise, claim, logs, fits, top, tally)
    _reorder(rng, space, state, claim, logs, fits, tally)
    state.labels[:] = sticks.draw_labels(rng, claim, logs)
    if data.by_area and not data.weighted:
        _trade_variances(rng, data, state, power)
        noise = state.sigma2 / power
    for k in range(len(logs)):
        _draw_cluster(rng, data, state, k, noise)
    squares, beta = data.square.copy(), state.beta
    for s in range(len(squares)):
        for i in range(beta.shape[1]):
            squares[s] -= 2 * beta[s, i] * data.score[s, i]
            for j in range(beta.shape[1]):
                squares[s] += beta[s, i] * data.gram[s, i, j] * beta[s, j]
    if not data.weighted:
        shape = data.noise_shape + power * data.seen.sum() / 2
        state.sigma2[:] = (data.noise_scale + power * squares.sum() / 2) / rng.standard_gamma(shape)
        return
    for s in range(len(squares)):
        shape = data.noise_shape + power * data.seen[s] / 2
        state.sigma2[s] = (
            data.noise_scale + power * max(squares[s], 0.0) / 2
        ) / rng.standard_gamma(shape)


@vectorised
def sweep(
    rng: np.random.Generator, space: Space, data: Data, state: State, power: float, rounds: int
) -> np.ndarray:
    """Update the state in place, with the likelihood raised to `power`. Returns tries and
    acceptances by move."""
    tally = np.zeros((2, len(MOVES)))
    for _ in range(rounds):
        _update(rng, space, data, state, power, tally)
    return tally
