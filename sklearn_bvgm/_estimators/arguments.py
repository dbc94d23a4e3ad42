"""Checks of the arguments that steer the sampler."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._input.features import Features, column_labels, feature_index
from .._input.validation import check_b, check_count, check_number, check_option, is_auto
from .._outcomes.interface import Outcome
from .._sampling.core.likelihood import Form
from .._sampling.core.slabs import PRIORS
from .._sampling.core.structures import Settings
from .._terms.levels import MOST_DENSE_LEVELS

_SAMPLERS = ("collapsed", "metropolis", "gibbs", "cluster")
# A group is weighed as one block, at a cost that is cubic in its width.
_MOST_GROUPED_LEVELS = 1000


def read_settings(estimator: Any, outcome: Outcome) -> Settings:
    """Check an estimator's arguments, and return those that the sampler needs."""
    check_option("prior", estimator.prior, ("auto", *PRIORS))
    automatic = "cauchy" if is_auto(estimator.b) else "horseshoe"
    sampler = getattr(estimator, "sampler", "collapsed")
    check_option("sampler", sampler, _SAMPLERS)
    if sampler != "collapsed" and outcome.form is not Form.NORMAL:
        raise ValueError(
            f"sampler={sampler!r} is one of the paper's, which need normal noise with no "
            "spread and no background. Use sampler='collapsed'."
        )
    check_count("n_chains", estimator.n_chains, 1)
    if not isinstance(estimator.verbose, bool):
        check_count("verbose", estimator.verbose, 0)
    if not isinstance(estimator.fit_intercept, bool | np.bool_):
        raise ValueError(f"fit_intercept must be True or False; got {estimator.fit_intercept!r}.")
    if estimator.n_jobs is not None and not (
        isinstance(estimator.n_jobs, int | np.integer) and estimator.n_jobs
    ):
        raise ValueError(
            f"n_jobs must be None or an integer other than 0; got {estimator.n_jobs!r}."
        )
    if not is_auto(estimator.coupling):
        check_number("coupling", estimator.coupling, 0, 1e100, "'auto' or a number of at least 0")
    strength, n_draws = getattr(estimator, "cluster_strength", 1), estimator.n_draws
    return Settings(
        b=None if is_auto(estimator.b) else check_b(estimator.b, "'auto' or a positive number"),
        learn_share=is_auto(estimator.prior_inclusion),
        family=PRIORS.index(automatic if is_auto(estimator.prior) else estimator.prior),
        block_family=PRIORS.index("horseshoe" if is_auto(estimator.prior) else estimator.prior),
        coupling=None if is_auto(estimator.coupling) else float(estimator.coupling),
        sampler=sampler,
        cluster_strength=check_number("cluster_strength", strength, 0, 1, "a number from 0 to 1"),
        n_draws=None if is_auto(n_draws) else check_count("n_draws", n_draws, 1, or_auto=True),
        n_burnin=check_count("n_burnin", estimator.n_burnin, 0),
    )


def draw_seeds(random_state: Any, n_chains: int) -> np.ndarray:
    """Return a row of seeds for each chain, without touching NumPy's global state."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        draw: Any = np.random.default_rng(random_state).integers
    else:
        draw = check_random_state(random_state).randint
    return draw(2**32, size=(n_chains, 4), dtype=np.uint32)


def check_many_levels(
    estimator: Any, n_levels: np.ndarray, groups: np.ndarray, settings: Settings
) -> None:
    """Refuse what cannot go with terms of many levels."""
    names, sizes = column_labels(estimator), np.bincount(groups)
    for j in np.flatnonzero(n_levels > _MOST_GROUPED_LEVELS):
        if sizes[groups[j]] > 1:
            raise ValueError(
                f"Column {names[j]!r} of X has more than {_MOST_GROUPED_LEVELS} levels, so it "
                "cannot share a group. Leave it out of groups."
            )
    if settings.sampler != "collapsed":
        raise ValueError(
            f"sampler={settings.sampler!r} is one of the paper's, which take no column or pair of "
            f"more than {MOST_DENSE_LEVELS} levels. Use sampler='collapsed'."
        )


def is_spread_asked_for(spread: Any) -> bool:
    """Check the form of the argument ``spread``, and tell whether it asks for one."""
    if isinstance(spread, bool | np.bool_):
        return bool(spread)
    is_list = hasattr(spread, "__len__") and np.iterable(spread)
    if isinstance(spread, str | Mapping) or not is_list:
        raise ValueError(
            f"spread must be True, False or a list of columns, by name or position; got {spread!r}."
        )
    return len(spread) > 0


def read_spread_features(estimator: Any, of_mean: Features) -> Features:
    """Return the arguments that describe the columns, as they hold for the spread.

    Groups stay, and so does the exclusion of a column unless ``spread`` lists it. Whatever else the
    user has said of the columns is about their effects on the mean.
    """
    allowed = of_mean.inclusion > 0
    if not isinstance(estimator.spread, bool | np.bool_):
        listed = feature_index(estimator, "spread").columns(list(estimator.spread))
        allowed = np.isin(np.arange(allowed.size), listed)
    return Features(of_mean.groups, 0.5 * allowed, None)


def read_interactions(estimator: Any) -> np.ndarray:
    """Return the features that may form pairs, in order, or a row for each pair that is listed."""
    given, index = estimator.interactions, feature_index(estimator, "interactions")
    if isinstance(given, bool | np.bool_):
        return np.arange(estimator.n_features_in_ * given)
    message = (
        "interactions must be True, False, a list of pairs of different columns, or a list of two "
        f"or more columns, by name or position; got {given!r}."
    )
    if isinstance(given, str | Mapping) or not (hasattr(given, "__len__") and np.iterable(given)):
        raise ValueError(message)
    entries = list(given)
    nested = [
        isinstance(entry, list | np.ndarray)
        or (isinstance(entry, tuple) and not index.is_name(entry))
        for entry in entries
    ]
    if not any(nested):
        if (features := np.unique(index.columns(entries))).size == 1:
            raise ValueError(message)
        return features.astype(np.intp)
    if not all(nested) or any(len(entry) != 2 for entry in entries):
        raise ValueError(message)
    pairs = np.sort([index.columns(list(entry)) for entry in entries], axis=1)
    if (pairs[:, 0] == pairs[:, 1]).any():
        raise ValueError(message)
    return np.unique(pairs, axis=0)
