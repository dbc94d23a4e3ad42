"""Convergence diagnostics for traces of shape (n_chains, n_draws).

R-hat and the effective sample size are the rank-normalised, split-chain versions of Vehtari,
Gelman, Simpson, Carpenter and Buerkner (2021).
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri


def _split(trace: np.ndarray) -> np.ndarray:
    half = trace.shape[1] // 2
    return np.concatenate([trace[:, :half], trace[:, -half:]])


def _normal_scores(trace: np.ndarray) -> np.ndarray:
    _, which, counts = np.unique(trace.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - 0.5 * (counts - 1)  # rankdata's stable sort takes far longer.
    return ndtri((ranks - 0.375) / (trace.size + 0.25))[which].reshape(trace.shape)


def _plain_r_hat(trace: np.ndarray) -> float:
    n_draws = trace.shape[1]
    within, between = trace.var(axis=1, ddof=1).mean(), trace.mean(axis=1).var(ddof=1)
    if np.ptp(trace, axis=1).max() == 0:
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
    correlation = 1.0 - (within - covariance) / (covariance[0] + scores.mean(axis=1).var(ddof=1))
    correlation[0] = 1.0
    # Geyer's rule: sum neighbouring pairs while they are positive, and make them decrease.
    pairs = correlation[: n_draws - n_draws % 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] < 0, True)))
    time = 2.0 * np.minimum.accumulate(pairs[:last]).sum() - 1.0 + max(correlation[2 * last], 0.0)
    return float(scores.size / max(time, 1.0 / np.log10(scores.size)))
