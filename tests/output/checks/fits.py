"""Short fits, and what they found."""

import warnings

import numpy as np
from scipy.signal import lfilter

from sklearn_bvgm import BVGMRegressor, ModelWarning


def fitted(X, y, kind=BVGMRegressor, rows=None, **params):
    """Fit, and hold the warnings against ``findings_``. Any numerical warning is an error."""
    model = kind(**{"n_draws": 200, "n_chains": 2, "random_state": 0} | params)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        warnings.simplefilter("error", RuntimeWarning)
        model.fit(X, y, **rows or {})
    said = [str(each.message) for each in caught if each.category is ModelWarning]
    warned = [each["message"] for each in model.findings_ if each["warned"]]
    assert all(message in text for message, text in zip(warned, said, strict=True))
    return model


def found(X, y, kind=BVGMRegressor, rows=None, **params):
    return {each["kind"]: each for each in fitted(X, y, kind, rows, **params).findings_}


def sure(model):
    return np.flatnonzero(model.selection_proba_ > 0.9).tolist()


def sure_in_silence(X, y, kind=BVGMRegressor, rows=None, **params):
    """Return the sure features of a fit, which must not warn."""
    model = fitted(X, y, kind, rows, **params)
    assert not [each["message"] for each in model.findings_ if each["warned"]]
    return sure(model)


def plain(n=200, p=10, seed=0):
    """Three effects of 1 and standard normal noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, :3].sum(axis=1) + rng.normal(size=n), rng


def drifting(rng, *shape):
    """Series of unit variance whose neighbours correlate by 0.9."""
    return lfilter([np.sqrt(0.19)], [1, -0.9], rng.normal(size=shape), axis=0)
