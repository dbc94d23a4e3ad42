import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_bvgm import CredibleSet, SufficientStatistics
from sklearn_bvgm.plot import CoefficientDisplay, RegionDisplay, SelectionProbaDisplay

from ..small_problem import quick
from ..statistics.cases import study

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    X, _, z = study()
    return quick(n_draws=300).fit_statistics(SufficientStatistics.from_z_scores(z, X.corr(), 1000))


def test_each_set_is_drawn_at_its_positions(model):
    positions = pd.Series(np.arange(60) ** 2, index=model.feature_names_in_)
    ax = RegionDisplay.from_estimator(model, positions=positions[::-1]).ax_
    points = np.column_stack([positions, model.selection_proba_])
    sets = model.credible_sets()
    assert len(ax.collections) == len(sets) + 1 == 3
    for found, drawn, text in zip(sets, ax.collections, ax.get_legend().texts, strict=False):
        assert_array_equal(drawn.get_offsets(), points[found.features])
        assert f"v{found.features[0]}" in text.get_text()
    assert sum(len(drawn.get_offsets()) for drawn in ax.collections) == 60


def test_more_sets_than_colours():
    sets = [CredibleSet(np.array([j]), 1.0, 1.0) for j in range(12)]
    display = RegionDisplay(
        selection_proba=np.ones(12), positions=None, feature_names=np.arange(12), credible_sets=sets
    )
    assert display.plot().ax_.get_legend().texts[-1].get_text() == "Further sets (3)"


def test_bad_positions_are_refused(model):
    with pytest.raises(ValueError, match="positions must hold one number for each of the 60"):
        RegionDisplay.from_estimator(model, positions=[1, 2])


@pytest.mark.parametrize("display", [SelectionProbaDisplay, CoefficientDisplay])
def test_other_displays_need_no_rows(model, display):
    assert display.from_estimator(model).figure_.axes
