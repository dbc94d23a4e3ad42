"""Displays in scikit-learn's manner. Drawing needs matplotlib; importing this module does not.

``from_estimator`` computes and draws. The Display keeps the numbers, and its ``plot`` draws them
again, on new axes or on yours. Give your own figure ``layout="constrained"``, so that names and
legends outside the axes find room.
"""

from ._cluster import ClusterDisplay
from ._coefficient import CoefficientDisplay
from ._component import ComponentDisplay
from ._cycle import CycleDisplay
from ._interaction import InteractionDisplay
from ._loss import SelectionLossDisplay
from ._magnetization import MagnetizationDisplay
from ._path import SelectionPathDisplay
from ._proba import SelectionProbaDisplay
from ._region import RegionDisplay
from ._residual import ResidualDisplay
from ._survival import SurvivalDisplay

__all__ = [
    "ClusterDisplay",
    "CoefficientDisplay",
    "ComponentDisplay",
    "CycleDisplay",
    "InteractionDisplay",
    "MagnetizationDisplay",
    "RegionDisplay",
    "ResidualDisplay",
    "SelectionLossDisplay",
    "SelectionPathDisplay",
    "SelectionProbaDisplay",
    "SurvivalDisplay",
]
