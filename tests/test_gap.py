import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_bvgm import largest_gap


@pytest.mark.parametrize(
    ("proba", "gap", "threshold"),
    [
        ([0.1, 0.9, 0.2, 1.0], 0.7, 0.55),
        ([0, 1], 1.0, 0.5),
        ([0.0, 0.5, 1.0], 0.5, 0.75),
        ([0.3, 0.3], 0.0, 0.5),
        ([0.9], 0.0, 0.5),
        ([], 0.0, 0.5),
    ],
)
def test_known_gaps(proba, gap, threshold):
    found = largest_gap(proba)
    assert (found.gap, found.threshold) == pytest.approx((gap, threshold))


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.lists(st.integers(0, 1024), min_size=2).filter(lambda values: len(set(values)) > 1))
def test_the_threshold_halves_the_widest_empty_stretch(numerators):
    proba = np.array(numerators) / 1024
    proba.flags.writeable = False
    gap, threshold = largest_gap(proba)
    assert gap == max(proba[proba > p].min() - p for p in proba if p < proba.max())
    assert proba[proba > threshold].min() == threshold + gap / 2
    assert proba[proba < threshold].max() == threshold - gap / 2


@pytest.mark.parametrize("proba", [0.5, [[0.1, 0.9]], [0.1, np.nan], [-0.1, 0.5], [0.5, 1.1]])
def test_anything_but_probabilities_is_refused(proba):
    with pytest.raises(ValueError, match="from 0 to 1"):
        largest_gap(proba)
