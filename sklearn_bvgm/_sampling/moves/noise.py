"""A slice step (Neal 2003) for each parameter of a likelihood's noise, given the predictor."""

import math

import numpy as np

from ..core.jit import helper
from ..core.likelihood import shift_noise
from ..core.predictor import LOG_LIKELIHOOD, TRIAL_LOG_LIKELIHOOD, Predictor, evaluate_trial
from ..core.structures import PARAMETERS, Data, State
from ..core.variates import uniform

_WIDE = 5.0  # a window on a log scale: for a parameter that is vague, or still far from its mode


@helper
def update_noise(data: Data, state: State, work: Predictor, stream: np.ndarray) -> None:
    """Update the parameters. The trial must be the present state."""
    values, current = state.values, work.totals[LOG_LIKELIHOOD]
    for parameter in range(data.likelihood.n_parameters):
        before = values[PARAMETERS], values[PARAMETERS + 1]
        level = current + shift_noise(data.likelihood, state, parameter, 0.0)
        level += math.log(uniform(stream))
        narrow = parameter == 0 and uniform(stream) < 0.5
        width = _WIDE / (math.sqrt(1.0 + 0.25 * data.total) if narrow else 1.0)
        low = -width * uniform(stream)
        high = low + width
        while high - low > 1e-12:  # Only rounding can shrink the window so far.
            step = low + (high - low) * uniform(stream)
            log_prior = shift_noise(data.likelihood, state, parameter, step)
            evaluate_trial(data, state, work)
            if log_prior + work.totals[TRIAL_LOG_LIKELIHOOD] > level:
                current = work.totals[TRIAL_LOG_LIKELIHOOD]
                break
            values[PARAMETERS], values[PARAMETERS + 1] = before
            low, high = (step, high) if step < 0.0 else (low, step)
