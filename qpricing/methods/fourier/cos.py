"""The Fourier-cosine method."""

from qpricing.methods.fourier.inversion import SeriesMethod


class COS(SeriesMethod):
    """A cosine series of the damped payoff, its range and length chosen from ``tol``.

    The transform is evaluated once per expiry, for all strikes. Where the series would need
    more than 4096 terms, an adaptive quadrature along the same contour takes over.

    Parameters
    ----------
    approximation : {None, "h1", "h2", "weighted", "exact", "projection"}
        How to treat a hybrid that is not affine. "h1" replaces sqrt(v) in the covariances with
        rates by its mean and "h2" by a Gaussian process, as in chapter 2 of Grzelak, "Equity and
        Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives".
        "weighted" takes that mean under the weight of the transform itself, which is exact to
        first order in the correlations. "exact" solves a PDE for the transform. None picks the
        best that is fast, and "exact" or else a warning if that may be over 10 vol bp off. An
        affine model needs none, and ignores it. "projection" is for options on the rates of a
        ``LiborMarket``, and treats a swap rate as a displaced Heston asset.
    tol : float
        The absolute error allowed per unit of spot, or of a digital's payout.
    sqrt_mean : {"exact", "proxy"}
        For "h1": the exact E[sqrt v], or the papers' fit a + b exp(-ct). Where that fit does
        not exist, the exact mean is used with a warning.
    """
