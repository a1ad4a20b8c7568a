"""From statistics to p and z, in log space so that no statistic is too large."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from surfstat._types import Array

TAILS = ("two-sided", "positive", "negative")
_TINY = np.finfo(np.float64).tiny

# Scores from 2**-40 to 2**40 are tabulated at 256 points to the octave, by their leading bits.
TABLE_SHIFT = 44
TABLE_FIRST = (1023 - 40) << 8
_TABLE_LENGTH = 80 << 8


def f_log_survival(f: ArrayLike, rank: ArrayLike, df: ArrayLike) -> Array:
    """The logarithm of P(F > f)."""
    f, rank, df = np.broadcast_arrays(*(np.asarray(each, float) for each in (f, rank, df)))
    p = special.fdtrc(rank, df, f)
    logs = np.asarray(np.log(np.maximum(p, _TINY)))
    far = (p < 1e-280) & np.isfinite(f)
    if far.any():
        logs[far] = _log_beta_tail(df[far] / 2, rank[far] / 2, df[far] / (df + rank * f)[far])
    return logs


def to_z(stat: ArrayLike, rank: int, df: ArrayLike) -> Array:
    """The normal deviate with the same upper tail as t (rank 1) or F."""
    stat = np.asarray(stat, float)
    if rank == 1:
        return np.asarray(
            -np.sign(stat) * special.ndtri_exp(f_log_survival(stat**2, 1, df) - np.log(2))
        )
    return np.asarray(-special.ndtri_exp(np.minimum(f_log_survival(stat, rank, df), -1e-300)))


def to_z_quickly(stat: Array, rank: int, df: Array) -> Array:
    """As `to_z` for arrays of one shape, to 1e-8, for the millions that shuffles make.

    A moderate t with many degrees of freedom goes by Hill's (1970) series.
    """
    if rank > 1:
        return to_z(stat, rank, df)
    with np.errstate(invalid="ignore", over="ignore"):
        ratio, shifted = stat * stat / df, df - 0.5
        y, b = shifted * np.log1p(ratio), 48 * shifted * shifted
        third = (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)
        z = np.copysign(np.sqrt(y) * (1 + (y + 3 - third) / b), stat)
    if (beyond := (df < 20) | (ratio > 1)).any():
        z[beyond] = to_z(stat[beyond], 1, df[beyond])
    return np.asarray(z)


def from_z(z: ArrayLike, rank: int, df: float) -> Array:
    """The t (rank 1) or F with the same upper tail as z."""
    p = special.ndtr(-np.clip(z, -37, 37))
    if rank == 1:
        return np.asarray(-special.stdtrit(df, p))
    return np.asarray((1 / special.betaincinv(df / 2, rank / 2, p) - 1) * df / rank)


def oriented(z: Array, tail: str) -> Array:
    """So that larger is more evidence."""
    return np.asarray(np.abs(z) if tail == "two-sided" else z if tail == "positive" else -z)


def log_p_value(z: Array, tail: str) -> Array:
    """The logarithm of the p-value of z in the tail that is tested."""
    logs = special.log_ndtr(-oriented(z, tail)) + np.log(2) * (tail == "two-sided")
    return np.asarray(np.minimum(logs, 0))


def p_value(z: Array, tail: str) -> Array:
    """The p-value of z in the tail that is tested; never 0."""
    return np.asarray(np.maximum(np.exp(log_p_value(z, tail)), _TINY))


def z_threshold(p: float, tail: str) -> float:
    """The oriented z at which the p-value is p."""
    return float(-special.ndtri(p / 2 if tail == "two-sided" else p))


def fdr(p: Array) -> Array:
    """Benjamini and Hochberg's q-values over all the p-values that are not NaN."""
    flat = p.ravel()
    order = np.argsort(flat)[: np.isfinite(flat).sum()]
    q = np.full(flat.shape, np.nan)
    bounds = flat[order] * len(order) / np.arange(1, len(order) + 1)
    q[order] = np.minimum.accumulate(bounds[::-1])[::-1]
    return q.reshape(p.shape)


@lru_cache(maxsize=32)
def z_table(rank: int, df: float) -> Array:
    """Rows of (score, z, slope), where a score is the tested over the residual sum of squares."""
    scores = ((TABLE_FIRST + np.arange(_TABLE_LENGTH + 1)) << TABLE_SHIFT).view(np.float64)
    z = to_z(np.sqrt(scores * df) if rank == 1 else scores * df / rank, rank, df)
    if rank == 1:
        z[0] = 0  # so that an effect of nothing has no sign
    return np.column_stack([scores[:-1], z[:-1], np.diff(z) / np.diff(scores)])


def _log_beta_tail(a: Array, b: Array, x: Array) -> Array:
    """The logarithm of the incomplete beta function far below its mean, by continued fraction."""
    fraction = np.ones_like(x)
    for m in range(60, 0, -1):
        even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        odd = -(a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1))
        fraction = 1 + odd / (1 + even / fraction)
    front = a * np.log(x) + b * np.log1p(-x) - np.log(a) - special.betaln(a, b)
    return np.asarray(front - np.log(fraction))
