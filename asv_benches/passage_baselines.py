"""The recursions of Prazeres's thesis in vectorised NumPy and SciPy, on its uniform mesh."""

import numpy as np
from scipy.special import gammainc, gammaln, ndtr


def up_and_out_put(spot, strike, barrier, expiry, vol, r0, kappa, theta, sigma, rho, steps):
    """Equations (3.39) and (3.52) under Vasicek rates; each row is one pass over arrays."""

    def span(speed, t):
        return -np.expm1(-speed * t) / speed

    def variance(t):
        b, b2 = span(kappa, t), span(2 * kappa, t)
        ratio = sigma / kappa
        return vol**2 * t + 2 * rho * vol * ratio * (t - b) + ratio**2 * (t - 2 * b + b2)

    def drift(lag):  # (3.35), as a constant and the factor of exp(-kappa (T - u))
        b, ratio = span(kappa, lag), sigma / kappa
        flat = (theta - ratio**2) * (lag - b) - (rho * vol * ratio + vol**2 / 2) * lag
        return flat, (rho * vol * ratio - ratio**2 / 2 * np.expm1(-kappa * lag)) * b

    def log_bond(t, rate):
        b = span(kappa, t)
        return (
            (b - t) * (theta - sigma**2 / (2 * kappa**2))
            - (sigma * b) ** 2 / (4 * kappa)
            - b * rate
        )

    def mean(t):
        (flat, fading), left = drift(t), np.exp(-kappa * (expiry - t))
        return np.log(spot / barrier) + span(kappa, t) * r0 + flat + fading * left

    def put(forward, total):
        d = np.log(strike / forward) / np.sqrt(total) + np.sqrt(total) / 2
        return strike * ndtr(d) - forward * ndtr(d - np.sqrt(total))

    ends = expiry * np.arange(1, steps + 1) / steps
    hits = ends - expiry / (2 * steps)  # these are also the lags
    b, b2, own = span(kappa, hits), span(2 * kappa, hits), variance(hits)
    joint = (rho * vol * sigma + sigma**2 / kappa) * b - sigma**2 / kappa * b2
    rate = np.exp(-kappa * hits) * r0 + (kappa * theta - sigma**2 / kappa) * b
    rate += sigma**2 / kappa * np.exp(-kappa * (expiry - hits)) * b2 - joint / own * mean(hits)
    spread = sigma**2 * b2 - joint**2 / own
    (flat, fading), left = drift(hits), np.exp(-kappa * (expiry - ends))
    beyond, masses = ndtr(mean(ends) / np.sqrt(variance(ends))), np.zeros(steps)
    for i in range(steps):
        lags, past = slice(i, None, -1), slice(i + 1)
        centre = flat[lags] + fading[lags] * left[i] + b[lags] * rate[past]
        total = own[lags] + b[lags] ** 2 * spread[past]
        row = ndtr(centre / np.sqrt(total))
        masses[i] = (beyond[i] - row[:i] @ masses[:i]) / row[i]
    discount = np.exp(log_bond(expiry, r0))
    born = masses @ put(barrier * np.exp(centre + total / 2), total)
    return discount * (put(spot / discount, variance(expiry)) - born)


def moments(power, x, df, nc):
    """E[(X / nc)^power] below x and in all, by Poisson sums around their largest terms."""
    lower, total = np.empty((2, len(nc)))
    sizes = np.ceil(np.log2(7 * np.sqrt(nc / 2) + 8))
    for size in np.unique(sizes):
        own, half = sizes == size, int(2**size)
        mean = nc[own, None] / 2
        j = np.maximum(np.floor(mean) - half, 0) + np.arange(2 * half)
        logs = (j - power) * np.log(mean) - mean - gammaln(j + 1)
        weights = np.exp(logs + gammaln(df / 2 + j + power) - gammaln(df / 2 + j))
        lower[own] = (weights * gammainc(df / 2 + j + power, x[own, None] / 2)).sum(axis=1)
        total[own] = weights.sum(axis=1)
    return lower, total


def eds_spreads(spot, trigger, maturities, rate, scale, power, hazard, slope, recovery, steps):
    """Equations (4.68) and (4.30), for quarterly dates on the mesh.

    Unlike the thesis, this evaluates the kernel once for each lag.
    """
    step = max(maturities) / steps
    ends = step * np.arange(1, steps + 1)
    middles = ends - step / 2

    def below_and_alive(start, t):
        pull = 2 * power * (rate + hazard)
        clock = (power * scale) ** 2 * -np.expm1(-pull * t) / pull
        level = trigger ** (2 * power) * np.exp(-pull * t) / clock
        parts = moments(
            -0.5 / power, level, 2 + (2 * slope + 1) / power, start ** (2 * power) / clock
        )
        return [np.exp(-hazard * t) * part for part in parts]

    (beyond, alive), (kernel, later) = (
        below_and_alive(spot, ends),
        below_and_alive(trigger, middles),
    )
    masses, backwards = np.zeros(steps), kernel[::-1].copy()
    for i in range(steps):
        masses[i] = (beyond[i] - backwards[steps - 1 - i : -1] @ masses[:i]) / kernel[0]
    survival = alive - np.convolve(later, masses)[:steps]
    events = -np.diff(survival, prepend=1.0) * np.exp(-rate * middles)
    due = np.arange(1, steps + 1) % round(0.25 / step) == 0
    annuity = (due * 0.25 * np.exp(-rate * ends) * survival + events * (middles % 0.25)).cumsum()
    last = np.round(np.array(maturities) / step).astype(int) - 1
    return (1 - recovery) * events.cumsum()[last] / annuity[last]
