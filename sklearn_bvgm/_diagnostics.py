"""Convergence diagnostics for traces of shape (n_chains, n_draws).

R-hat and the effective sample size are the rank-normalised, split-chain versions of Vehtari,
Gelman, Simpson, Carpenter and Buerkner (2021).
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri


def _split(trace: np.ndarray) -> np.ndarray:
    """Treat the two halves of each chain as two chains, so that a drift shows as disagreement."""
    half = trace.shape[1] // 2
    return np.concatenate([trace[:, :half], trace[:, -half:]])


def _normal_scores(trace: np.ndarray) -> np.ndarray:
    """Replace each of the S draws by the normal quantile of (rank - 3/8) / (S + 1/4).

    Ranks are taken over all chains, and ties share their mean rank.
    """
    # scipy's rankdata would give the same ranks, but its stable sort takes far longer.
    _, value_of_draw, counts = np.unique(trace.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - 0.5 * (counts - 1)
    return ndtri((ranks - 0.375) / (trace.size + 0.25))[value_of_draw].reshape(trace.shape)


def _plain_r_hat(trace: np.ndarray) -> float:
    """Return sqrt((n - 1) / n + variance of the chains' means / mean variance within a chain)."""
    n_draws = trace.shape[1]
    within = trace.var(axis=1, ddof=1).mean()
    between = trace.mean(axis=1).var(ddof=1)
    if np.ptp(trace, axis=1).max() == 0:  # No chain moves, so they agree fully or not at all.
        return 1.0 if np.ptp(trace) == 0 else np.inf
    return float(np.sqrt((n_draws - 1) / n_draws + between / within))


def r_hat(trace: np.ndarray) -> float:
    """Return the larger of the bulk and the tail R-hat, or NaN for fewer than four draws."""
    if trace.shape[1] < 4 or np.isnan(trace).any():
        return np.nan
    halves = _split(trace)
    folded = np.abs(halves - np.median(halves))
    return max(_plain_r_hat(_normal_scores(values)) for values in (halves, folded))


def autocovariance(trace: np.ndarray) -> np.ndarray:
    """Return each chain's autocovariance at every lag, in an array of the trace's shape."""
    n_draws = trace.shape[1]
    length = fft.next_fast_len(2 * n_draws)
    spectrum = fft.rfft(trace - trace.mean(axis=1, keepdims=True), length)
    return fft.irfft(np.abs(spectrum) ** 2, length)[:, :n_draws] / n_draws


def effective_size(trace: np.ndarray) -> float:
    """Return the bulk effective sample size, or NaN for fewer than four draws."""
    if trace.shape[1] < 4 or np.isnan(trace).any():
        return np.nan
    if np.ptp(trace) == 0:
        return float(trace.size)
    scores = _normal_scores(_split(trace))
    n_draws = scores.shape[1]
    covariance = autocovariance(scores).mean(axis=0)
    within = covariance[0] * n_draws / (n_draws - 1)
    pooled_variance = covariance[0] + scores.mean(axis=1).var(ddof=1)
    correlation = 1.0 - (within - covariance) / pooled_variance
    correlation[0] = 1.0
    time = _autocorrelation_time(correlation)
    # The floor keeps the result for S draws at or below S log10(S).
    return float(scores.size / max(time, 1.0 / np.log10(scores.size)))


def _autocorrelation_time(correlation: np.ndarray) -> float:
    """Estimate 1 + 2 * (the sum of the autocorrelations from lag 1 on), by Geyer's rule.

    The lags are summed in pairs, (0, 1), (2, 3) and so on. The pairs before the first negative one
    are kept and made to decrease. The next even lag is added if it is positive.
    """
    n_pairs = correlation.size // 2
    pairs = correlation[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    negative = np.flatnonzero(pairs < 0)
    n_kept = int(negative[0]) if negative.size else n_pairs - 1
    decreasing = np.minimum.accumulate(pairs[:n_kept])
    return 2.0 * decreasing.sum() - 1.0 + max(correlation[2 * n_kept], 0.0)
