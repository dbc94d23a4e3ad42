"""Models stored in each format still open and answer the same. Run this module to add a format."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

from sklearn_bvgm._output.posterior import FORMAT

from .sampling.test_workers import X, fit_one_of_each

FOLDER = Path(__file__).parent / "stored"


def answers(model, X):
    if hasattr(model, "transform"):
        return [model.transform(X)]
    found = [*model.predict(X, return_std=True), model.predict_interval(X), model.selection_proba_]
    return found + ([model.summary().to_numpy()] if hasattr(model, "summary") else [])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_stored_models_answer_as_they_did(number):
    rows, stored = pickle.loads(gzip.decompress((FOLDER / f"format{number}.pkl.gz").read_bytes()))
    assert len(stored) >= 6
    for model, expected in stored:
        for found, wanted in zip(answers(model, rows), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-9)


if __name__ == "__main__":
    # Use the oldest NumPy that is allowed: newer ones open its arrays, but not the reverse.
    content = X[:5], [(model, answers(model, X[:5])) for model in fit_one_of_each()]
    with (FOLDER / f"format{FORMAT}.pkl.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps(content), mtime=0))
