"""The quantile function of each distribution that a spec can name.

`scipy.stats` has them all, but its truncated normal and its beta are slower than the solver.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from jaxinv.spec.resolved import Distribution, Floats
from jaxinv.sweep.designs.points import EDGE

# The beta quantile is interpolated between log-odds, where both of its tails are straight lines.
_LOG_ODDS_LIMIT = math.ceil(-math.log(EDGE))
# Enough for shapes from about 0.1 upward to meet the tolerance, and built in some 20 ms.
_BETA_INTERVALS = 8192
_BETA_STEP = 2 * _LOG_ODDS_LIMIT / _BETA_INTERVALS
# As a share of `high - low`. Finer than the spacing of Sobol' points, which is 2^-30.
_BETA_TOLERANCE = 1e-10


def quantiles(distribution: Distribution, shares: Floats) -> Floats:
    """The values below which the given shares of the distribution lie, for shares inside (0, 1)."""
    arguments = distribution.arguments
    values = _QUANTILE_FUNCTIONS[distribution.kind](shares, **arguments)
    # Rounding must not cross a bound, which may be the end of the parameter's domain.
    return np.clip(values, arguments.get("low", -math.inf), arguments.get("high", math.inf))


def _uniform(shares: Floats, low: float, high: float) -> Floats:
    return low + shares * (high - low)


def _loguniform(shares: Floats, low: float, high: float) -> Floats:
    return np.exp(_uniform(shares, math.log(low), math.log(high)))


def _triangular(shares: Floats, low: float, mode: float, high: float) -> Floats:
    below_mode = (mode - low) / (high - low)
    rising = np.sqrt(shares * below_mode)
    falling = 1 - np.sqrt((1 - shares) * (1 - below_mode))
    return _uniform(np.where(shares < below_mode, rising, falling), low, high)


def _discrete(
    shares: Floats, values: Sequence[float], weights: Sequence[float] | None = None
) -> Floats:
    """The values rise, so that a correlation with another factor means what it says."""
    ends = np.cumsum(np.ones(len(values)) if weights is None else np.divide(weights, max(weights)))
    return np.asarray(values, np.float64)[np.searchsorted(ends / ends[-1], shares, side="right")]


def _normal(
    shares: Floats, mean: float, sd: float, low: float = -math.inf, high: float = math.inf
) -> Floats:
    lowest, highest = (low - mean) / sd, (high - mean) / sd
    if lowest > 0:  # probabilities near 1 have few digits, so work in the mirror image
        return -_normal(1 - shares, -mean, sd, -high, -low)
    # In logarithms, so that a range far out in the tail does not underflow.
    log_below_high = special.log_ndtr(highest)
    kept = -math.expm1(special.log_ndtr(lowest) - log_below_high)
    log_shares = log_below_high + np.log1p((shares - 1) * kept)
    return mean + sd * special.ndtri_exp(log_shares)


def _lognormal(
    shares: Floats, mean: float, sd: float, low: float = 0.0, high: float = math.inf
) -> Floats:
    """`mean` and `sd` are those of the value itself, before truncation."""
    log_variance = math.log1p((sd / mean) ** 2)
    log_mean = math.log(mean) - log_variance / 2
    log_low = math.log(low) if low > 0 else -math.inf
    return np.exp(_normal(shares, log_mean, math.sqrt(log_variance), log_low, math.log(high)))


def _beta(shares: Floats, a: float, b: float, low: float, high: float) -> Floats:
    cubics = _beta_cubics(a, b)
    standard = special.betaincinv(a, b, shares) if cubics is None else _interpolated(cubics, shares)
    return _uniform(standard, low, high)


@functools.lru_cache(maxsize=256)  # 64 MB at most
def _beta_cubics(a: float, b: float) -> Floats | None:
    """Cubics (4, intervals) from a share's log-odds to its quantile's; None if not accurate."""
    from scipy.interpolate import CubicSpline  # slow to load, and only this needs it

    knots = np.linspace(-_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT, _BETA_INTERVALS + 1)
    log_odds = _beta_log_odds(a, b, knots)
    if not np.isfinite(log_odds).all():
        return None
    spline = CubicSpline(knots, log_odds)
    middles = knots[:-1] + _BETA_STEP / 2
    errors = special.expit(spline(middles)) - special.expit(_beta_log_odds(a, b, middles))
    return spline.c if np.abs(errors).max() <= _BETA_TOLERANCE else None


def _beta_log_odds(a: float, b: float, share_log_odds: Floats) -> Floats:
    """The exact quantile's log-odds. Each tail is found from its own end, to keep its digits."""
    upper = share_log_odds > 0
    tail = special.expit(-np.abs(share_log_odds))
    log_odds = special.logit(special.betaincinv(np.where(upper, b, a), np.where(upper, a, b), tail))
    return np.where(upper, -log_odds, log_odds)


def _interpolated(cubics: Floats, shares: Floats) -> Floats:
    """The knots are evenly spaced, so a share's interval is computed rather than searched for."""
    distance = np.log(shares / (1 - shares)) + _LOG_ODDS_LIMIT
    interval = (distance / _BETA_STEP).astype(np.intp)
    offset = distance - interval * _BETA_STEP
    log_odds = cubics[0].take(interval)
    for coefficients in cubics[1:]:
        log_odds = log_odds * offset + coefficients.take(interval)
    return special.expit(log_odds)


_QUANTILE_FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "uniform": _uniform,
    "loguniform": _loguniform,
    "normal": _normal,
    "lognormal": _lognormal,
    "triangular": _triangular,
    "beta": _beta,
    "discrete": _discrete,
}
