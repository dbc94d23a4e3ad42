"""The package's own warnings."""

__all__ = ["ExtrapolationWarning", "ModelWarning"]


class ModelWarning(UserWarning):
    """The data break an assumption of the model, so its probabilities may be wrong.

    The message names the cause and the remedy. A fitted estimator keeps what it found in
    ``findings_``.
    """


class ExtrapolationWarning(UserWarning):
    """Some rows to predict are unlike those of the fit, so their predictions may be far off.

    The message names the columns and the rows.
    """
