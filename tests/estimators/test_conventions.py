"""scikit-learn's own checks, for every estimator."""

import pytest
from sklearn.utils import estimator_checks

from ..kinds import KINDS, for_kinds

# The checks send their own targets, three classes among them.
CHECKED = [name for name in KINDS if name != "three-classes"]
SHORT = {"n_draws": 20, "n_burnin": 24, "n_chains": 1}
# Weights and repeats give the same posterior, but not the same draws.
EXCUSED = {
    f"check_sample_weight_equivalence_on_{form}_data": "Monte Carlo error"
    for form in ("dense", "sparse")
}

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")


@estimator_checks.parametrize_with_checks([KINDS[name].model(**SHORT) for name in CHECKED])
def test_scikit_learn_checks(estimator, check):
    try:
        check(estimator)
    except AssertionError as error:
        # Their data must still fit, and give finite answers.
        if check.func.__name__ not in EXCUSED or "Mismatched elements" not in str(error):
            raise
        pytest.xfail(EXCUSED[check.func.__name__])


@for_kinds(CHECKED)
def test_column_names_are_checked(kind):
    model = kind.model(**SHORT)
    estimator_checks.check_dataframe_column_names_consistency(type(model).__name__, model)


@for_kinds()
def test_a_wrong_call_names_the_public_class(kind):
    with pytest.raises(TypeError, match=rf"^{kind.estimator.__name__}\.fit\(\)"):
        kind.model().fit(*kind.data(), weights=1)
