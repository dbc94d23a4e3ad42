"""A term: some functions of one or two features, which enter and leave the model together."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._sampling.core.coded import CodedBlock
from .coding import Coder
from .kinds import MAIN


class LevelColumn(NamedTuple):
    """A basis in which each row has only one effect."""

    codes: np.ndarray  # (n_rows,) that effect
    values: np.ndarray | float = 1.0  # and its value in the row


@dataclass
class Term(ABC):
    """Its fields are plain arrays, from which it builds its basis for any rows.

    Each function of the basis is an *effect*, and has one coefficient.
    """

    by_name: ClassVar[dict[str, type["Term"]]] = {}
    name: ClassVar[str]  # what a stored model calls it
    kind: ClassVar[int] = MAIN  # Any other is a child of its features' main terms.
    # Whether the basis has its size under the prior. If not, its joint root mean square is made 1.
    is_scaled: ClassVar[bool] = False

    features: np.ndarray  # the positions in X that it reads

    def __init_subclass__(cls) -> None:
        Term.by_name[cls.name] = cls

    def dump(self) -> dict[str, Any]:
        """Return the term in a form that names no class."""
        return {"name": self.name, **vars(self)}

    @staticmethod
    def load(state: dict[str, Any]) -> "Term":
        """Return the term that ``dump`` described."""
        return Term.by_name[state["name"]](**{k: v for k, v in state.items() if k != "name"})

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of its effects."""

    @abstractmethod
    def expand(self, X: Any) -> np.ndarray:
        """Return the basis, of shape (n_rows, width). NaN stands for "as on average"."""

    @property
    def owners(self) -> np.ndarray:
        """The feature that each effect is listed under."""
        return np.full(self.width, self.features[0])

    @property
    def components(self) -> np.ndarray:
        """Which of its one or two prior scales each effect has."""
        return np.zeros(self.width, dtype=np.int64)

    def label(self, names: Any) -> str:
        """Return what to call a child term."""
        own = [str(names[j]) for j in self.features]
        return ":".join(own) if len(own) > 1 else f"{self.name}({own[0]})"

    def level_column(self, X: Any) -> LevelColumn | None:
        """Return the one effect that each row has, if there are too many to expand."""
        return None

    def coded(self, coder: Coder) -> CodedBlock | None:
        """Return the basis at the training rows as codes, if it can be held so.

        It is not centred, and the last function of each margin is that of ``coding.with_known``.
        """
        return None

    def drift(self, X: Any, coef: np.ndarray) -> np.ndarray | float:
        """Return the sd by which its true effect may have moved in rows beyond those of the fit."""
        return 0.0

    def origin(self) -> np.ndarray:
        """Return the basis where the features are 0, to which a model with no intercept is tied."""
        return self.expand(np.zeros((1, self.features.max() + 1)))[0]

    def only(self, effects: np.ndarray) -> tuple["Term", np.ndarray]:
        """Return the smallest part of the term that holds these effects, and all of that part's."""
        return self, np.arange(self.width)

    def values(self, X: Any, coefs: Any, offset: np.ndarray) -> np.ndarray:
        """Return its part of the predictor, (n_rows, n_draws), for coefs of (n_draws, width)."""
        centred = self.expand(X) - offset
        centred[np.isnan(centred)] = 0.0
        return (coefs @ centred.T).T

    def mean_values(self, X: Any, coef: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return ``values`` for one vector of coefficients."""
        return self.values(X, coef[None], offset)[:, 0]
