"""Checks of the arguments that steer the sampler."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._input.validation import check_b, check_count, check_number, check_option, is_auto
from .._outcomes.interface import Outcome
from .._sampling.core.slabs import PRIORS
from .._sampling.core.structures import Settings

_SAMPLERS = ("collapsed", "metropolis", "gibbs", "cluster")


def read_settings(estimator: Any, outcome: Outcome) -> Settings:
    """Check an estimator's arguments, and return those that the sampler needs."""
    check_option("prior", estimator.prior, PRIORS)
    check_option("sampler", sampler := getattr(estimator, "sampler", "collapsed"), _SAMPLERS)
    if sampler != "collapsed" and not outcome.conjugate:
        raise ValueError(
            f"sampler={sampler!r} is one of the paper's, which need normal noise and no "
            "background. Use sampler='collapsed'."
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
    return Settings(
        b=None if is_auto(estimator.b) else check_b(estimator.b, "'auto' or a positive number"),
        learn_share=is_auto(estimator.prior_inclusion),
        family=PRIORS.index(estimator.prior),
        coupling=None if is_auto(estimator.coupling) else float(estimator.coupling),
        sampler=sampler,
        cluster_strength=check_number(
            "cluster_strength",
            getattr(estimator, "cluster_strength", 1),
            0,
            1,
            "a number from 0 to 1",
        ),
        n_draws=None
        if is_auto(estimator.n_draws)
        else check_count("n_draws", estimator.n_draws, 1, or_auto=True),
        n_burnin=check_count("n_burnin", estimator.n_burnin, 0),
    )


def draw_seeds(random_state: Any, n_chains: int) -> np.ndarray:
    """Return a row of seeds for each chain, without touching NumPy's global state."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        draw: Any = np.random.default_rng(random_state).integers
    else:
        draw = check_random_state(random_state).randint
    return draw(2**32, size=(n_chains, 4), dtype=np.uint32)
