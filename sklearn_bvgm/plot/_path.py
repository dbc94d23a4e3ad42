"""The profile curves over b."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._input.validation import check_b, is_auto
from .._path import SelectionPath, selection_path
from ._drawing import (
    COLORS,
    FAINT,
    Display,
    label_in_margin,
    legend_below,
    panels,
    require_matplotlib,
)

# A coefficient's standard error is about 1 on the scale of b. A slab that is not much wider
# leaves noise features near their prior, whatever the data.
_LEAST_CLEAR_B = 10.0
_LINE_STYLES = ("-", "--", "-.", ":")


def _check_choice(b: Any) -> None:
    """Refuse a b to mark that is not "auto", None or a positive number."""
    if b is not None and not is_auto(b):
        check_b(b, "'auto', None or a positive number")


def _nearest(path: SelectionPath, b: float) -> int:
    """Return the position of the value of the grid that is nearest to b on a log scale."""
    return int(np.abs(np.log(path.bs / b)).argmin())


def _n_selected(path: SelectionPath) -> np.ndarray:
    """Return the number of free features with a probability above 1/2 at each b."""
    return (path.selection_proba[:, path.free_mask] > 0.5).sum(axis=1)


def _is_clear(path: SelectionPath) -> np.ndarray:
    """Return a mask of the b at which selecting by a cut at 1/2 should make few mistakes.

    A feature of probability p is misclassified with the probability min(p, 1 - p). With k features
    selected, the sum of those may be at most k / 2 + 2.
    """
    proba = path.selection_proba[:, path.free_mask]
    expected_mistakes = np.minimum(proba, 1 - proba).sum(axis=1)
    return (path.bs >= _LEAST_CLEAR_B) & (expected_mistakes <= _n_selected(path) / 2 + 2)


def _first_clear(path: SelectionPath) -> int:
    """Return the position of the smallest clear b or, if none is clear, of the largest b."""
    is_clear = _is_clear(path)
    if not is_clear.any():
        return int(path.bs.argmax())
    return int(np.where(is_clear, path.bs, np.inf).argmin())


def _automatic_choice(path: SelectionPath) -> float | None:
    """Return the b that ``from_path`` marks for ``b="auto"``, or None if no b qualifies."""
    n_selected = _n_selected(path)
    keeps_most = n_selected >= 3 * n_selected[_first_clear(path)] // 4
    candidates = path.bs[_is_clear(path) & keeps_most & path.converged]
    return float(candidates.min()) if candidates.size else None


@dataclass(kw_only=True, eq=False, repr=False)
class SelectionPathDisplay(Display):
    """The selection probability of each feature against b: the paper's profile curves.

    Features above 1/2 at the b in the title are coloured and named, as far as there is room. The
    others are faint. A bar shows the largest gap at the marked b, and shading the b at which the
    chains have not converged. Constant and forced features are left out.

    Parameters
    ----------
    path : SelectionPath
        The result of `selection_path`.
    b : float, optional
        The b to mark. The nearest on the grid is taken. With None, the colours are those of the
        smallest clear b (see `from_path`), or else of the largest b.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor
    >>> from sklearn_bvgm.datasets import make_linear
    >>> from sklearn_bvgm.plot import SelectionPathDisplay
    >>> data = make_linear("case1-large", random_state=0)
    >>> display = SelectionPathDisplay.from_estimator(
    ...     BVGMRegressor(random_state=0), data.X, data.y, bs=[100, 300, 1000], b=250
    ... )
    >>> display.b
    300.0
    """

    path: SelectionPath
    b: float | None = None

    @classmethod
    def from_path(
        cls, path: SelectionPath, *, b: float | str | None = "auto", ax: Any = None
    ) -> Self:
        """Draw a path that is already computed.

        Parameters
        ----------
        path : SelectionPath
            The result of `selection_path`.
        b : float, "auto" or None, default="auto"
            The b to mark. A number, such as the ``b_`` of a model or of a search, is moved
            to the nearest on the grid. None marks no b.

            "auto" does not seek the widest gap, which is often at a huge b where real features
            are lost. It calls a b of 10 or more clear if selecting the k features above 1/2 is
            expected to make at most k / 2 + 2 mistakes, and marks the smallest clear b at which
            the chains have converged and k is still three quarters (rounded down) of that at the
            first clear b. If there is none, no b is marked. This is a reading aid that sees no
            held-out error, and need not agree with the estimators' ``b="auto"``.
        ax : matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : SelectionPathDisplay
            Its ``b`` is the value on the grid that was marked, or None.
        """
        if not isinstance(path, SelectionPath):
            raise ValueError(
                f"path must be the result of selection_path; got {type(path).__name__}. "
                "To compute one, use from_estimator."
            )
        _check_choice(b)
        chosen = None
        if is_auto(b):
            chosen = _automatic_choice(path)
        elif b is not None:
            chosen = float(path.bs[_nearest(path, float(b))])
        return cls(path=path, b=chosen).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        *,
        bs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        b: float | str | None = "auto",
        n_jobs: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Compute the path with `selection_path`, and draw it.

        Parameters
        ----------
        estimator : estimator
            Any regressor or classifier of this package. It gives every setting but ``b``, need
            not be fitted, and is not changed.
        X : array-like of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The target.
        bs : array-like of shape (n_bs,), optional
            The grid. By default it comes from the data.
        sample_weight, exposure : array-like of shape (n_samples,), optional
            As in the estimator's ``fit``.
        b : float, "auto" or None, default="auto"
            The b to mark, as in `from_path`.
        n_jobs : int, optional
            The number of joblib workers.
        ax : matplotlib Axes, optional
            By default a new figure is made.

        Returns
        -------
        display : SelectionPathDisplay
            Its ``path`` holds the numbers.
        """
        require_matplotlib()
        _check_choice(b)
        if ax is not None:
            panels(ax, 1, (0, 0))  # Refuse bad axes before the long computation.
        verbose = getattr(estimator, "verbose", 0)
        path = selection_path(
            estimator,
            X,
            y,
            bs=bs,
            sample_weight=sample_weight,
            exposure=exposure,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        return cls.from_path(path, b=b, ax=ax)

    def _draw(self, ax: Any) -> Any:
        path = self.path
        # This is the position in the grid of the b that decides which features are coloured.
        at = _first_clear(path) if self.b is None else _nearest(path, check_b(self.b))
        proba = path.selection_proba[at]
        order = np.argsort(path.bs, kind="stable")
        bs = path.bs[order]
        curves = path.selection_proba[order]  # (n_bs, n_features)
        unselected = np.flatnonzero(path.free_mask & (proba <= 0.5))
        selected = np.flatnonzero(path.free_mask & (proba > 0.5))
        # The most probable come first. Among ties, so do those whose whole curve is higher.
        selected = selected[np.lexsort((-curves[:, selected].sum(axis=0), -proba[selected]))]

        (ax,) = panels(ax, 1, (7.5, 6.0 if selected.size > 20 else 4.8))
        edges = _cell_edges(bs)
        ax.set(xscale="log", xlim=edges[[0, -1]], ylim=(-0.03, 1.03))
        ax.set(xlabel="b", ylabel="Selection probability")
        handles = _shade_unconverged(ax, edges, path.converged[order])
        marker = "o" if bs.size == 1 else ""
        if unselected.size:
            handles += _draw_unselected(ax, bs, curves[:, unselected], marker)
        styles = [_line_style(k) for k in range(selected.size)]
        for j, style in zip(selected, styles, strict=True):
            ax.plot(bs, curves[:, j], lw=1.3, marker=marker, label=path.feature_names[j], **style)
        if self.b is not None:
            handles += _mark_choice(ax, path.bs[at], path.gaps[at], path.thresholds[at])

        ax.set_title(self._title(at, selected.size), fontsize="medium")
        if handles:
            legend_below(ax, handles)
        right_ends = np.column_stack([np.full(selected.size, bs[-1]), curves[-1, selected]])
        label_in_margin(ax, path.feature_names[selected].tolist(), right_ends, styles)
        return ax

    def _title(self, at: int, n_selected: int) -> str:
        """Say how many features are selected at the position ``at`` of the grid."""
        rounded_b = float(f"{self.path.bs[at]:.3g}")
        title = f"{n_selected} of {self.path.free_mask.sum()} above 0.5 at b = {rounded_b:g}"
        if not self.path.converged[at]:
            title += " (not converged)"
        if self.b is None:
            title += "; no b is chosen"
        return title


def _line_style(k: int) -> dict[str, str]:
    """Return the style of the k-th curve. Each time the colours run out, the dashes change."""
    cycle, place = divmod(k, len(COLORS))
    return {"color": COLORS[place], "ls": _LINE_STYLES[cycle % len(_LINE_STYLES)]}


def _draw_unselected(ax: Any, bs: np.ndarray, curves: np.ndarray, marker: str) -> list[Any]:
    """Draw faint curves, of shape (n_bs, n_curves), and return their one handle for the legend."""
    n_curves = curves.shape[1]
    # One line broken by NaN draws far faster than a line for each feature.
    x = np.tile(np.append(bs, np.nan), n_curves)
    y = np.vstack([curves, np.full(n_curves, np.nan)]).T.ravel()
    width = 0.25 if n_curves > 200 else 0.7
    label = f"Not selected ({n_curves})"
    return ax.plot(x, y, color=FAINT, lw=width, alpha=0.7, marker=marker, label=label)


def _cell_edges(bs: np.ndarray) -> np.ndarray:
    """Return the n_bs + 1 edges that divide a log axis among the sorted values of b."""
    pad = (bs[-1] / bs[0]) ** 0.015 if bs[-1] > bs[0] else 2.0
    return np.concatenate([[bs[0] / pad], np.sqrt(bs[:-1] * bs[1:]), [bs[-1] * pad]])


def _shade_unconverged(ax: Any, edges: np.ndarray, converged: np.ndarray) -> list[Any]:
    """Shade each run of unconverged b, and return a handle for the legend if there is any."""
    # With a converged value added at each end, the changes alternate between starts and ends.
    padded = np.concatenate([[True], converged, [True]])
    runs = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
    style = {"color": "gold", "alpha": 0.14, "lw": 0, "zorder": 0, "label": "Not converged"}
    spans = [ax.axvspan(edges[start], edges[end], **style) for start, end in runs]
    return spans[:1]


def _mark_choice(ax: Any, b: float, gap: float, threshold: float) -> list[Any]:
    """Draw the chosen b and its gap, and return their handles."""
    handles = [ax.axvline(b, color="black", lw=0.8, ls="--", label="Chosen b")]
    if gap > 0:
        ends = [threshold - gap / 2, threshold + gap / 2]
        label = f"Largest gap ({gap:.2f})"
        handles += ax.plot([b, b], ends, "k_-", lw=2, ms=9, mew=2, label=label)
    return handles
