"""Estimators whose law of y has further predictors with names: a spread, a hurdle, or both.

The estimator's own attributes describe the first predictor, that of the mean. Each further one is a
*part*. It is kept as the fitted attributes that a model of that predictor alone would have, in the
dict ``_parts_``. A method that is asked for a part puts those on a copy of the estimator, and asks
the copy. Predictions come from joint draws of all predictors.

With a hurdle, the first predictor is that of the rows above zero. ``selection_proba_`` then counts
a column that is in either, and the part "positive" is the model without its hurdle.
"""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._joint_summaries import CredibleSet
from .._outcomes.interface import HURDLE, SPREAD, Law
from .._output.draws import MOST_DRAWS, Draws
from .._output.moments import FitMoments, side_by_side
from .._output.posterior import Posterior
from .._problem import Problem
from .attributes import OF_A_PART
from .base import BaseBVGM
from .solving import Solution

POSITIVE = "positive"
_PREFIXES = {HURDLE: "In the hurdle, for whether y is above zero: ", SPREAD: "In the spread: "}
_PREDICTIVE_DRAWS = 1024


def in_either(
    first: np.ndarray, first_error: np.ndarray, second: np.ndarray, second_error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability of being in either of two independent parts, and its error."""
    error = np.hypot((1.0 - second) * first_error, (1.0 - first) * second_error)
    return np.maximum(1.0 - (1.0 - first) * (1.0 - second), np.maximum(first, second)), error


def _name(problem: Problem) -> str:
    assert problem.predictor is not None
    return problem.predictor.name


class WithParts(BaseBVGM):
    """Keeps the parts of a fit, and answers for them."""

    _parts_: dict[str, dict[str, Any]]
    _positive_: dict[str, np.ndarray]  # the attributes that the union with the hurdle replaced

    def _part_names(self) -> list[str]:
        """Return the names of the further predictors, in the order of their draws."""
        check_is_fitted(self)
        return list(getattr(self, "_parts_", ()))

    def _part(self, name: Any) -> Self:
        names = self._part_names()
        allowed = names + [POSITIVE] * (HURDLE in names)
        if not (isinstance(name, str) and name in allowed):
            raise ValueError(
                f"part must be {' or '.join(map(repr, [None, *allowed]))} for this model; got "
                f"{name!r}. A spread needs spread=True. A hurdle needs hurdle=True, or "
                "noise='gamma' and zeros in y."
            )
        part = copy.copy(self)
        if name == POSITIVE:
            part._parts_ = {other: own for other, own in self._parts_.items() if other != HURDLE}
            del part.__dict__["hurdle_proba_"]
            part.__dict__.update(self._positive_)
            return part
        for attribute in OF_A_PART & vars(part).keys():
            del part.__dict__[attribute]
        part.__dict__.update(self._parts_[name])
        return part

    def _keep_part(self, name: str, part: "WithParts") -> None:
        self._parts_[name] = {key: value for key, value in vars(part).items() if key in OF_A_PART}

    def _keep(self, solutions: list[Solution], check: bool) -> list[Warning]:
        first, *others = solutions
        parts = [copy.copy(self) for _ in others]
        owed = super()._keep([first], check)
        if others:
            self._parts_ = {}
        for part, solution in zip(parts, others, strict=True):
            name = _name(solution.problem)
            own = part._keep([solution], check and name != SPREAD)
            owed += [type(warning)(_PREFIXES[name] + str(warning)) for warning in own]
            self._keep_part(name, part)
            setattr(self, f"{name}_proba_", part.selection_proba_)
            if name == HURDLE:
                self._count_either_part(part)
            self.converged_ = self.converged_ and part.converged_
            self.findings_ = self.findings_ + [
                each | {"message": _PREFIXES[name] + each["message"]} for each in part.findings_
            ]
        return owed

    def _count_either_part(self, hurdle: "WithParts") -> None:
        """Let the probabilities count a column that is in the positive part or in the hurdle."""
        own, other = vars(self), vars(hurdle)
        estimate = ("selection_proba_", "selection_proba_se_")
        either = in_either(*(part[name] for part in (own, other) for name in estimate))
        union = dict(zip(estimate, either, strict=True))
        for name in ("value_proba_", "gap_proba_"):
            union[name] = in_either(own[name], 0.0 * own[name], other[name], 0.0 * own[name])[0]
        for name in ("selection_proba_range_", "free_mask_"):
            union[name] = np.maximum(own[name], other[name])
        self._positive_ = {name: own[name] for name in (*union, "findings_")}
        self.__dict__.update(union)

    def _keep_moments(self, problems: list[Problem]) -> None:
        super()._keep_moments(problems[:1])
        for problem in problems[1:]:
            part = self._part(_name(problem))
            part._keep_moments([problem])
            self._keep_part(_name(problem), part)

    def _take_effects(self, twin: Any) -> None:
        for name in self._part_names():
            part = self._part(name)
            part._take_effects(twin._part(name))
            self._keep_part(name, part)
        super()._take_effects(twin)

    def _posteriors(self) -> list[Posterior]:
        further = [Posterior.load(self._parts_[name]["_posterior_"]) for name in self._part_names()]
        return [self._posterior(), *further]

    def _draws(self, most: int = MOST_DRAWS) -> Draws:
        return Draws(self._posteriors(), most)

    def _draws_of_part(self, name: Any, most: int = MOST_DRAWS) -> Draws:
        """Take them from the draws of the whole, so that draw d is the same in every part."""
        if name is None:
            return self._draws(most)
        self._part(name)  # This raises if there is no such part.
        names = [POSITIVE, *self._part_names()]
        wanted = (POSITIVE, SPREAD) if name == POSITIVE else (name,)
        return self._draws(most).of_predictors([k for k, own in enumerate(names) if own in wanted])

    def _summarise_law(
        self, rows: Any, summary: Callable[[Law], np.ndarray], offsets: Any = 0.0
    ) -> np.ndarray:
        """Return a summary of each row's predictive law, with all parts in it."""
        if not self._part_names():
            return self._posterior().summarise(rows, summary, offsets)
        laws = self._draws(_PREDICTIVE_DRAWS).laws(rows, np.zeros(rows.shape[0]) + offsets)
        return np.concatenate([summary(law) for law in laws])

    def _moments_of_mean(self) -> FitMoments | None:
        moments = self._moments()
        if moments is None or HURDLE not in self._part_names():
            return moments
        return side_by_side(moments, FitMoments(**self._parts_[HURDLE]["_moments_"]))

    def _credible_sets(self, coverage: float, min_purity: float) -> list[CredibleSet]:
        """Add those of the hurdle's sets that share no column with one of the positive part."""
        sets = super()._credible_sets(coverage, min_purity)
        if HURDLE not in self._part_names():
            return sets
        taken = [j for found in sets for j in found.features]
        of_hurdle = self._part(HURDLE)._credible_sets(coverage, min_purity)
        return sets + [found for found in of_hurdle if not np.isin(found.features, taken).any()]
