"""scikit-learn's own checks, for every estimator."""

import pytest
from sklearn.base import clone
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
@pytest.mark.slow
def test_scikit_learn_checks(estimator, check):
    if getattr(estimator, "ordered", False) and check.func.__name__ == "check_classifiers_classes":
        estimator = clone(estimator).set_params(ordered=[-1, 1, "one", "two", "three"])
    if getattr(estimator, "ordered", False) and "class_weight_classifiers" in check.func.__name__:
        with pytest.raises(ValueError, match="far less than one row"):  # Its weights are 0.0001.
            check(estimator)
        return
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


@for_kinds()
@pytest.mark.slow
def test_a_new_fit_forgets_all_of_the_last_and_nothing_of_a_subclass(kind):
    class Centred(kind.estimator):
        def fit(self, X, y):
            self.n_rows_ = len(X)
            return super().fit(X, y)

    model = Centred(**kind.model(treatment="roof", **SHORT).get_params())
    model.fit(*kind.table())
    assert model.n_rows_ == 200
    model._forget()
    assert set(vars(model)) == {"n_rows_", *model.get_params()}


def test_dask_tells_two_fits_with_equal_arguments_apart():
    dask = pytest.importorskip("dask")
    kind = KINDS["linear"]
    X, y = kind.data()
    one, other = (kind.model(**SHORT).fit(X, target) for target in (y, -y))
    assert dask.base.tokenize(one) != dask.base.tokenize(other)
    (returned,) = dask.compute(one)
    assert (returned.coef_ == one.coef_).all()
