"""The package's own warnings."""

__all__ = ["ModelWarning"]


class ModelWarning(UserWarning):
    """The data break an assumption of the model, so its probabilities may be wrong.

    The message names the cause and the remedy. A fitted estimator keeps what it found in
    ``findings_``.
    """
