"""Bayesian variable selection for scikit-learn: which features matter, and how sure that is."""

from ._additive import BayesianSparseAdditiveRegressor, ComponentCurve
from ._classifiers import BayesianSparseAdditiveClassifier, BVGMClassifier
from ._count_regressor import BayesianSparseAdditiveCountRegressor, BVGMCountRegressor
from ._gap import Gap, largest_gap
from ._joint_summaries import CredibleSet, TopModel
from ._linear import BVGMRegressor
from ._path import SelectionPath, selection_path
from ._scoring import largest_gap_refit, largest_gap_scorer
from ._search import ShrinkageSearchCV
from ._selector import SelectFromPosterior
from ._spline_transformer import LSSplineTransformer
from ._sufficient_statistics import SufficientStatistics
from ._survival import BayesianSparseAdditiveSurvival, BVGMSurvival
from .exceptions import ExtrapolationWarning, ModelWarning

__version__ = "0.4.0"

__all__ = [
    "BVGMClassifier",
    "BVGMCountRegressor",
    "BVGMRegressor",
    "BVGMSurvival",
    "BayesianSparseAdditiveClassifier",
    "BayesianSparseAdditiveCountRegressor",
    "BayesianSparseAdditiveRegressor",
    "BayesianSparseAdditiveSurvival",
    "ComponentCurve",
    "CredibleSet",
    "ExtrapolationWarning",
    "Gap",
    "LSSplineTransformer",
    "ModelWarning",
    "SelectFromPosterior",
    "SelectionPath",
    "ShrinkageSearchCV",
    "SufficientStatistics",
    "TopModel",
    "largest_gap",
    "largest_gap_refit",
    "largest_gap_scorer",
    "selection_path",
]
