"""Spread options worked out without the code under test, and the trading of a hedge."""

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

APPLE = {"spots": (78.4329, 78.4329), "sigmas": (0.24, 0.12), "mus": (0.14, 0.11), "rho": 0.5068, "t": 1}


def integrated_spread(forward1, forward2, strike, sigma1, sigma2, rho, t, sign=1):
    """Undiscounted, by SciPy's adaptive quadrature of Black's formula given the second leg. For |rho| < 1."""
    s1, s2 = sigma1 * np.sqrt(t), sigma2 * np.sqrt(t)
    own = s1 * np.sqrt(1 - rho**2)

    def given(y):
        first = forward1 * np.exp(rho * s1 * y - (rho * s1) ** 2 / 2)
        against = strike + forward2 * np.exp(s2 * y - s2**2 / 2)
        if against <= 0:
            return max(sign * (first - against), 0) * np.exp(-y * y / 2)
        d = np.log(first / against) / own + own / 2
        return sign * (first * ndtr(sign * d) - against * ndtr(sign * (d - own))) * np.exp(-y * y / 2)

    return quad(given, -11, 11, points=np.arange(-5, 6), epsabs=1e-11, epsrel=1e-12, limit=400)[0] / np.sqrt(
        2 * np.pi
    )


def tail_mean(losses, confidence):
    return np.sort(losses)[-round(len(losses) * (1 - confidence)) :].mean()


def real_world_prices(claim, paths, steps, seed=0):
    """Times by paths by assets. The ends are Sobol points, joined to today by Brownian bridges."""
    assets, rng = len(claim.spots), np.random.default_rng(seed)
    ends = ndtri(qmc.Sobol(assets, rng=rng).random(paths))
    shares = np.linspace(0, 1, steps + 1)[:, None, None]
    walks = np.zeros((steps + 1, paths, assets))
    if steps > 1:
        walks[1:] = rng.standard_normal((steps, paths, assets)).cumsum(axis=0) / np.sqrt(steps)
    motions = (walks + shares * (ends - walks[-1])) * np.sqrt(claim.t)
    if assets == 2:
        motions[..., 1] = claim.rho * motions[..., 0] + np.sqrt(1 - claim.rho**2) * motions[..., 1]
    sigmas = np.array(claim.sigmas)
    return claim.spots * np.exp((np.array(claim.mus) - sigmas**2 / 2) * shares * claim.t + sigmas * motions)


def payoff_today(claim, prices):
    spread = prices @ (np.array(claim.quantities or (1, 1)) * [1, -1])[: prices.shape[1]]
    return np.exp(-claim.rate * claim.t) * np.maximum(claim.sign * (spread - claim.strike), 0)


def traded_losses(claim, hedge, prices, rebalancings):
    """For each number of rebalancings, the payoff less the self-financed portfolio, in today's money."""
    steps = len(prices) - 1
    times = np.linspace(0, claim.t, steps + 1)
    holdings = np.array([hedge.strategy(prices[n], claim.t - times[n]) for n in range(steps)])
    discounted, losses = prices * np.exp(-claim.rate * times)[:, None, None], []
    for count in rebalancings:
        every = steps // count
        reinvested = np.exp(np.array(claim.dividends or 0.0) * claim.t / count)
        gains = holdings[::every] * (discounted[every::every] * reinvested - discounted[:-1:every])
        losses.append(payoff_today(claim, prices[-1]) - hedge.cost - gains.sum(axis=(0, 2)))
    return losses
