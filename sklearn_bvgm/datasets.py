"""Simulated regression problems whose true features are known.

Most are from section 8 of Fang and Kim, "A Graphical View of Bayesian Variable Selection".
"""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Bunch, check_array

from ._input.validation import check_count, check_option, import_extra

__all__ = ["additive_components", "make_additive", "make_linear", "make_pathway", "make_sales"]

_Seed = int | np.random.Generator | np.random.RandomState | None


class _Design(NamedTuple):
    """The default size and the true coefficients of one linear problem."""

    n_samples: int
    n_features: int
    effects: dict[int, float]  # column index: coefficient
    correlation: float = 0.0  # between neighbouring columns


def _interleaved(n_pairs: int, first: float, second: float) -> dict[int, float]:
    """Return the effects of section 8.2: ``first`` at 31, 91, ... and ``second`` at 60, 120, ...

    The paper counts features from 1, so the column indices are one less.
    """
    starts = range(0, 60 * n_pairs, 60)
    return {j + 30: first for j in starts} | {j + 59: second for j in starts}


def _evenly_spread(count: int, n_features: int, effect: float) -> dict[int, float]:
    """Return one effect in the middle of each of `count` equal stretches of the columns."""
    return {((2 * k + 1) * n_features - 1) // (2 * count): effect for k in range(count)}


_N_SCALE_EFFECTS = 20
_DESIGNS = {
    "case1-large": _Design(50, 100, {1: -4.0, 2: 2.0, 4: -1.0, 9: 2.5}),
    "case1-small": _Design(50, 100, {1: -0.9, 2: 0.7, 4: -0.6, 9: 0.8}),
    "IA": _Design(200, 1000, _interleaved(16, 0.8, 1.0)),
    "IB": _Design(500, 1000, _interleaved(16, 0.8, 1.0)),
    "IIA": _Design(100, 500, _interleaved(8, -0.8, 0.8)),
    "IIB": _Design(500, 500, _interleaved(8, -0.8, 0.8)),
    "chain": _Design(100, 100, {j: 0.8 if j % 2 else 0.4 for j in range(15)}),
    "ar09": _Design(200, 1000, _evenly_spread(10, 1000, 1.0), correlation=0.9),
    "null": _Design(100, 200, {}),
    "scale": _Design(1000, 20_000, {}),  # its effects are spread once n_features is known
}


def make_linear(
    design: str = "IA",
    *,
    n_samples: int | None = None,
    n_features: int | None = None,
    n_test: int = 0,
    random_state: _Seed = None,
) -> Bunch:
    """Simulate a sparse linear model, ``y = X @ coef + noise``.

    The features and the noise are standard normal, and independent unless stated below.

    Parameters
    ----------
    design : str, default="IA"
        The paper's designs, with their rows, columns and true coefficients:

        - ``"case1-large"``: 50 x 100; -4, 2, -1 and 2.5 (section 8.1).
        - ``"case1-small"``: 50 x 100; -0.9, 0.7, -0.6 and 0.8 (section 8.1).
        - ``"IA"``, ``"IB"``: 200 or 500 x 1000; 32 of 0.8 or 1 (section 8.2).
        - ``"IIA"``, ``"IIB"``: 100 or 500 x 500; 16 of -0.8 or 0.8 (section 8.2).
        - ``"chain"``: 100 x 100; the first 15 alternate between 0.4 and 0.8 (section 8.5).

        Benchmarks that are not in the paper:

        - ``"ar09"``: 200 x 1000; 10 of 1. Columns i and j have correlation ``0.9 ** abs(i - j)``.
        - ``"null"``: 100 x 200; y is pure noise.
        - ``"scale"``: 1000 x 20000; 20 of 0.5, evenly spread.
    n_samples : int, optional
        Replaces the design's number of rows.
    n_features : int, optional
        Replaces the design's number of columns. The true features keep their positions and must
        fit, except in ``"scale"``, which spreads them over any number of columns from 20 up.
    n_test : int, default=0
        Number of test rows. It does not affect the training rows.
    random_state : int, Generator or RandomState, optional
        Pass an int for the same data on every call.

    Returns
    -------
    data : Bunch
        ``X``, ``y`` and ``mean`` (y without its noise); ``X_test``, ``y_test`` and ``mean_test``;
        the true ``coef``; and ``support``, the boolean mask of the true features.

    Examples
    --------
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", random_state=0)
    >>> data.X.shape
    (50, 100)
    >>> data.coef[data.support].tolist()
    [-4.0, 2.0, -1.0, 2.5]
    """
    check_option("design", design, tuple(_DESIGNS))
    default_samples, default_features, effects, correlation = _DESIGNS[design]
    n_samples = default_samples if n_samples is None else n_samples
    n_features = default_features if n_features is None else n_features
    if design == "scale":
        check_count("n_features", n_features, _N_SCALE_EFFECTS)
        effects = _evenly_spread(_N_SCALE_EFFECTS, int(n_features), 0.5)
    check_count("n_features", n_features, max(effects, default=0) + 1)
    coef = np.zeros(n_features)
    coef[list(effects)] = list(effects.values())

    def draw_rows(rng: np.random.Generator, n_rows: int) -> NDArray[np.float64]:
        X = rng.standard_normal((n_rows, n_features))
        if correlation:
            for j in range(1, n_features):
                X[:, j] *= np.sqrt(1 - correlation**2)
                X[:, j] += correlation * X[:, j - 1]
        return X

    data = _simulate(draw_rows, lambda X: X @ coef, 1.0, n_samples, n_test, random_state)
    return Bunch(**data, coef=coef, support=coef != 0)


def make_additive(
    n_samples: int = 100,
    n_features: int = 10,
    *,
    t: float = 0.0,
    n_test: int = 0,
    random_state: _Seed = None,
) -> Bunch:
    """Simulate the sparse additive model of the paper's section 8.4.

    y is the sum of the four curves of `additive_components` and normal noise of variance 1.74.
    Feature j is ``(w_j + t u) / (1 + t)``, with all w_j and u independent and uniform on [0, 1].

    Parameters
    ----------
    n_samples : int, default=100
        Number of rows.
    n_features : int, default=10
        Number of columns, at least 4. Only the first four affect y.
    t : float, default=0.0
        Any two features have correlation ``t**2 / (1 + t**2)``. The paper uses 0 and 1.
    n_test : int, default=0
        Number of test rows. It does not affect the training rows.
    random_state : int, Generator or RandomState, optional
        Pass an int for the same data on every call.

    Returns
    -------
    data : Bunch
        ``X``, ``y`` and ``mean`` (y without its noise); ``X_test``, ``y_test`` and ``mean_test``;
        ``components``, the true curves at X, of shape (n_samples, 4); and ``support``, the
        boolean mask of the true features.

    Examples
    --------
    >>> from sklearn_bvgm.datasets import make_additive
    >>> data = make_additive(n_features=80, t=1.0, random_state=0)
    >>> data.X.shape, data.components.shape
    ((100, 80), (100, 4))
    """
    check_count("n_features", n_features, 4)
    if not (isinstance(t, Real) and 0 <= t < np.inf):
        raise ValueError(f"t must be a finite number of at least 0; got {t!r}.")

    def draw_rows(rng: np.random.Generator, n_rows: int) -> NDArray[np.float64]:
        X = rng.random((n_rows, n_features))
        X += t * rng.random((n_rows, 1))
        X /= 1 + t
        return X

    def true_mean(X: NDArray[np.float64]) -> NDArray[np.float64]:
        return additive_components(X).sum(axis=1)

    data = _simulate(draw_rows, true_mean, np.sqrt(1.74), n_samples, n_test, random_state)
    support = np.arange(n_features) < 4
    return Bunch(**data, components=additive_components(data["X"]), support=support)


def additive_components(X: ArrayLike) -> NDArray[np.float64]:
    """Evaluate the four true curves of `make_additive`, weights included.

    With ``s = sin(2 pi x)`` and ``c = cos(2 pi x)`` they are::

        5 x
        3 (2 x - 1)^2
        4 s / (2 - s)
        6 (0.1 s + 0.2 c + 0.3 s^2 + 0.4 c^3 + 0.5 s^3)

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Curve j is evaluated at column j. Columns after the fourth are not used.

    Returns
    -------
    components : ndarray of shape (n_samples, 4)
        The curves, not centred. A row sums to the noise-free response.

    Examples
    --------
    >>> from sklearn_bvgm.datasets import additive_components
    >>> additive_components([[0.25, 0.25, 0.25, 0.25]]).round(2).tolist()
    [[1.25, 0.75, 4.0, 5.4]]
    """
    X = check_array(X, dtype=np.float64, ensure_min_samples=0, ensure_min_features=4)
    x1, x2, x3, x4 = np.asarray(X)[:, :4].T
    wave = np.sin(2 * np.pi * x3)
    sin, cos = np.sin(2 * np.pi * x4), np.cos(2 * np.pi * x4)
    return np.column_stack(
        [
            5 * x1,
            3 * (2 * x2 - 1) ** 2,
            4 * wave / (2 - wave),
            6 * (0.1 * sin + 0.2 * cos + 0.3 * sin**2 + 0.4 * cos**3 + 0.5 * sin**3),
        ]
    )


def make_pathway(
    n_samples: int = 35,
    n_features: int = 173,
    *,
    effect: float = 0.5,
    correlation: float = 0.3,
    n_test: int = 0,
    random_state: _Seed = None,
) -> Bunch:
    """Simulate a small gene expression study with weak signals inside gene sets.

    The data are simulated. They have the size of the diabetes study in the paper's section 9.2
    and, like it, three sets among mostly unconnected genes, but none of its measurements.

    The sets are columns 0 to 7, 8 to 13 and 14 to 19. The true genes are six of the first set
    (0 to 5) and four of the second (8 to 11). The third set has none, which shows whether a
    graph prior selects genes merely for being connected. Genes and noise are standard normal.

    Parameters
    ----------
    n_samples : int, default=35
        Number of subjects.
    n_features : int, default=173
        Number of genes, at least 20.
    effect : float, default=0.5
        The coefficient of each true gene.
    correlation : float, default=0.3
        Correlation of two genes in one set, from 0 to 1. All other pairs are independent.
    n_test : int, default=0
        Number of test rows. It does not affect the training rows.
    random_state : int, Generator or RandomState, optional
        Pass an int for the same data on every call.

    Returns
    -------
    data : Bunch
        The entries of `make_linear`, and ``feature_sets``, a list of three arrays of column
        indices.

    Examples
    --------
    >>> from sklearn_bvgm.datasets import make_pathway
    >>> from sklearn_bvgm.graphs import from_feature_sets
    >>> data = make_pathway(random_state=0)
    >>> data.X.shape
    (35, 173)
    >>> from_feature_sets(data.feature_sets, 173).shape
    (173, 173)
    """
    check_count("n_features", n_features, 20)
    if not (isinstance(effect, Real) and np.isfinite(effect)):
        raise ValueError(f"effect must be a finite number; got {effect!r}.")
    if not (isinstance(correlation, Real) and 0 <= correlation <= 1):
        raise ValueError(f"correlation must be a number from 0 to 1; got {correlation!r}.")
    feature_sets = [np.arange(0, 8), np.arange(8, 14), np.arange(14, 20)]
    coef = np.zeros(n_features)
    coef[feature_sets[0][:6]] = coef[feature_sets[1][:4]] = effect

    def draw_rows(rng: np.random.Generator, n_rows: int) -> NDArray[np.float64]:
        X = rng.standard_normal((n_rows, n_features))
        for members in feature_sets:
            X[:, members] *= np.sqrt(1 - correlation)
            X[:, members] += np.sqrt(correlation) * rng.standard_normal((n_rows, 1))
        return X

    data = _simulate(draw_rows, lambda X: X @ coef, 1.0, n_samples, n_test, random_state)
    return Bunch(**data, coef=coef, support=coef != 0, feature_sets=feature_sets)


def make_sales(n_samples: int = 1000, *, n_test: int = 0, random_state: _Seed = None) -> Bunch:
    """Simulate house sales as a raw table, with text, categories, a date and gaps. Needs pandas.

    y is the price in thousands, with normal noise of sd 20. Six columns bear on it:

    - ``area``: 1.5 for each square metre, but 2.1 in the centre and 1.1 in a village.
    - ``district`` (text): from -60 in a village to 80 in the centre, at 120 square metres.
    - ``age``: a curve that is lowest at 50 years, and 50 higher at 0 and at 100.
    - ``condition`` (a category): -25 if poor, 0 if fair and 15 if good.
    - ``sold`` (a date): 8 more each year.
    - ``garden``: 0.05 for each square metre. It is missing where there is none, which costs 15.

    Five do not: ``rooms``, which goes with the area; ``frontage``, which has gaps; ``roof`` (text
    with gaps); ``agent`` (text of 20 levels); and ``corner`` (a boolean).

    Parameters
    ----------
    n_samples : int, default=1000
        Number of sales.
    n_test : int, default=0
        Number of test rows. It does not affect the training rows.
    random_state : int, Generator or RandomState, optional
        Pass an int for the same data on every call.

    Returns
    -------
    data : Bunch
        The DataFrame ``X``, ``y`` and ``mean`` (y without its noise); ``X_test``, ``y_test`` and
        ``mean_test``; ``support``, the boolean mask of the true columns; and ``pairs``, a list of
        the one pair of columns that interact.

    Examples
    --------
    >>> from sklearn_bvgm.datasets import make_sales
    >>> data = make_sales(random_state=0)
    >>> data.X.columns[data.support].tolist()
    ['area', 'district', 'age', 'condition', 'sold', 'garden']
    >>> data.X.shape, data.pairs
    ((1000, 11), [('area', 'district')])
    """
    pandas = import_extra("pandas", "pandas", "make_sales()")
    start = np.datetime64("2020-01-01", "s")
    premium = {"centre": 80.0, "harbour": 30.0, "suburb": 0.0, "village": -60.0}
    per_metre = {"centre": 2.1, "harbour": 1.5, "suburb": 1.5, "village": 1.1}
    by_condition = {"poor": -25.0, "fair": 0.0, "good": 15.0}

    def draw_rows(rng: np.random.Generator, n: int) -> Any:
        area = (40 + 200 * rng.beta(2, 3, n)).round()
        conditions = rng.choice(3, n, p=[0.15, 0.5, 0.35])
        columns = {
            "area": area,
            "district": rng.choice(list(premium), n, p=[0.25, 0.15, 0.4, 0.2]),
            "age": rng.integers(0, 101, n),
            "condition": pandas.Categorical.from_codes(conditions, list(by_condition)),
            "sold": start + rng.integers(0, 5 * 365, n).astype("timedelta64[D]"),
            "garden": np.where(rng.random(n) < 0.3, np.nan, rng.integers(20, 600, n)),
            "rooms": np.maximum(1, rng.normal(area / 30, 1.0).round()).astype(np.int64),
            "frontage": np.where(rng.random(n) < 0.1, np.nan, rng.uniform(5, 25, n).round(1)),
            "roof": rng.choice(np.array(["flat", "gable", "hip", None]), n),
            "agent": rng.choice([f"agent {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"], n),
            "corner": rng.random(n) < 0.2,
        }
        return pandas.DataFrame(columns)

    def true_mean(X: Any) -> NDArray[np.float64]:
        base = X.district.map(premium).astype(float)
        slope = X.district.map(per_metre).astype(float)
        house = (X.age - 50) ** 2 / 50 + X.condition.map(by_condition).astype(float)
        years = (X.sold - start) / pandas.Timedelta(days=365)
        garden = (0.05 * X.garden).fillna(-15)
        return (300 + base + slope * (X.area - 120) + house + 8 * years + garden).to_numpy(float)

    data = _simulate(draw_rows, true_mean, 20.0, n_samples, n_test, random_state)
    return Bunch(**data, support=np.arange(11) < 6, pairs=[("area", "district")])


def _simulate(
    draw_rows: Callable[[np.random.Generator, int], Any],
    true_mean: Callable[[Any], NDArray[np.float64]],
    noise_sd: float,
    n_samples: int,
    n_test: int,
    random_state: _Seed,
) -> dict[str, NDArray[np.float64]]:
    """Return X, y and the true mean for the training rows and for the test rows.

    The training rows and their noise are drawn first, so that `n_test` cannot change them.
    """
    check_count("n_samples", n_samples, 1)
    check_count("n_test", n_test, 0)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(np.iinfo(np.int32).max)
    elif not (random_state is None or isinstance(random_state, np.random.Generator)):
        check_count("random_state", random_state, 0)
    rng = np.random.default_rng(random_state)
    data: dict[str, NDArray[np.float64]] = {}
    for suffix, n_rows in (("", n_samples), ("_test", n_test)):
        X = draw_rows(rng, n_rows)
        mean = true_mean(X)
        y = mean + noise_sd * rng.standard_normal(n_rows)
        data |= {f"X{suffix}": X, f"y{suffix}": y, f"mean{suffix}": mean}
    return data
