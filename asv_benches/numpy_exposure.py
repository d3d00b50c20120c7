"""The exposure of a book of swaps in plain NumPy, as a user without qpricing would write it."""

import numpy as np

HULL_WHITE = (0.03, 0.008)  # kappa, sigma
CURVE = ((1, 2, 5, 10, 20, 30), (0.9802, 0.9589, 0.8892, 0.7672, 0.5655, 0.4190))
EXPOSURE_TIMES = tuple(np.arange(1, 81) / 4)


def swaps_in_years(n=100, seed=0):
    """Columns of swaps that start at whole months of the next year."""
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 12, n) / 12
    return {
        "rate": rng.uniform(0.02, 0.035, n).round(5).tolist(),
        "start": start.tolist(),
        "maturity": (start + rng.integers(2, 21, n)).tolist(),
        "kind": rng.choice(["payer", "receiver"], n).tolist(),
        "frequency": rng.choice([1, 2, 4], n).tolist(),
        "notional": (1e6 * rng.integers(1, 21, n)).tolist(),
    }


def job_exposure(
    columns=None,
    times=EXPOSURE_TIMES,
    curve=CURVE,
    hull_white=HULL_WHITE,
    paths=5000,
    quantile=0.95,
    seed=0,
    net_first=False,
):
    """NumPy's exposure of swaps in years under Hull-White: rows epe, its standard error, ene, pfe.

    The state and its integral are drawn exactly at every reset and exposure time.  Each swap is
    revalued at each time by one array of bonds, paths by payments.  With ``net_first`` the book's
    payments are merged by date instead, which is faster when the swaps share their dates.
    """
    columns, (kappa, sigma) = columns or swaps_in_years(), hull_white
    nodes, logs = np.r_[0, curve[0]], np.log(np.r_[1, curve[1]])

    def load(span):
        return -np.expm1(-kappa * span) / kappa

    def spread(span):
        """The variance of the state, that of its integral, and their covariance."""
        variance = sigma**2 * load(2 * span) / 2
        return (
            variance,
            (sigma**2 * (span - 2 * load(span)) + variance) / kappa**2,
            (sigma * load(span)) ** 2 / 2,
        )

    def bonds(t, maturities, x):
        """Shape (maturities, paths)."""
        b, (variance, _, covariance) = load(maturities - t), spread(t)
        level = np.interp(maturities, nodes, logs) - np.interp(t, nodes, logs)
        power = np.multiply.outer(-b, x)
        power += (level - b * covariance - b * b * variance / 2)[:, None]
        return np.exp(power, out=power)

    def run():
        swaps = []
        for rate, start, maturity, kind, frequency, notional in zip(
            *(
                columns[key]
                for key in ("rate", "start", "maturity", "kind", "frequency", "notional")
            ),
            strict=True,
        ):
            dates = start + np.arange(round((maturity - start) * frequency) + 1) / frequency
            size = notional if kind == "payer" else -notional
            amounts = np.full(len(dates), -size * rate / frequency)
            amounts[0] = size
            amounts[-1] -= size
            swaps.append((dates.round(9), amounts, size))
        asked = np.round(times, 9)
        grid = np.unique(np.concatenate([[0.0], asked, *(dates for dates, _, _ in swaps)]))
        rng = np.random.default_rng(seed)
        x, area = np.zeros((2, len(grid), paths))
        for i, span in enumerate(np.diff(grid)):
            variance, area_variance, covariance = spread(span)
            shock, other = rng.standard_normal((2, paths))
            x[i + 1] = np.exp(-kappa * span) * x[i] + np.sqrt(variance) * shock
            area[i + 1] = (
                area[i]
                + load(span) * x[i]
                + covariance / np.sqrt(variance) * shock
                + np.sqrt(max(area_variance - covariance**2 / variance, 0)) * other
            )
        growth, rows = {}, []
        for t, i in zip(asked, np.searchsorted(grid, asked), strict=True):
            value, merged = np.zeros(paths), np.zeros(len(grid))
            shared = bonds(t, grid[i + 1 :], x[i]) if net_first else None
            for dates, amounts, size in swaps:
                k = np.searchsorted(dates, t, side="right")
                if k == len(dates):
                    continue
                if net_first:
                    places = np.searchsorted(grid, dates[k:])
                    merged[places] += amounts[k:]
                    nearest = shared[places[0] - i - 1]
                else:
                    own = bonds(t, dates[k:], x[i])
                    value += amounts[k:] @ own
                    nearest = own[0]
                if k:  # the running coupon was fixed on the path
                    key = dates[k - 1], dates[k]
                    if key not in growth:
                        then = x[np.searchsorted(grid, key[0])]
                        growth[key] = 1 / bonds(key[0], dates[k : k + 1], then)[0]
                    value += size * growth[key] * nearest
            if net_first:
                value += merged[i + 1 :] @ shared
            discount = np.exp(np.interp(t, nodes, logs) - area[i] - spread(t)[1] / 2)
            gain, loss = np.maximum(value, 0), np.maximum(-value, 0)
            rows.append(
                (
                    np.mean(discount * gain),
                    np.std(discount * gain) / np.sqrt(paths),
                    np.mean(discount * loss),
                    np.quantile(gain, quantile),
                )
            )
        return np.transpose(rows)

    return run
