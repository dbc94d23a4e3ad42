"""The inner products of the terms of many levels, and the shear that lets columns move past them.

Write Z for their columns, one for each level, and u for their coefficients. No row has two levels
of one term, so that term's part of Z'Z is diagonal, and the part between two terms is their sparse
cross-tabulation. Such terms are too wide for the ``Factor``, so they take turns with the columns X.

That would be slow for a column that is nearly constant within levels, such as a trait of a subject:
given u, its coefficient could hardly move. So the columns move at fixed ``v = u + C beta``, where

    C = inv(Z'Z + ridge) Z'X

holds the columns' shrunk means in each level. The levels then give way as far as the data ask them
to. This *shear* is a linear change of variables with no Jacobian, so it is exact for any C.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .columns import take_columns
from .structures import NO_SHEAR, Crosstabs, Data, Shear

_LEAST_ABSORBED = 0.5  # A term joins the shear if it can take up this share of some column.
_BACKFITS = 6
_MOST_ENTRIES = 2**22  # of the columns that are written out at once


class Known(NamedTuple):
    """An earlier design of the same rows, whose products need not be computed again."""

    data: Data
    old_coefs: np.ndarray  # where it has each of the new design's coefficients, or -1


def level_columns(data: Data) -> sparse.csr_array:
    """Return Z, of shape (n_rows, n_levels). Its rows are weighted, but it is not centred."""
    levels = data.levels
    n_terms, n_rows = levels.codes.shape
    entries = (levels.values * data.roots).T.ravel(), levels.codes.T.ravel()
    pointers = np.arange(0, n_terms * n_rows + 1, n_terms)
    return sparse.csr_array((*entries, pointers), shape=(n_rows, levels.start[-1]))


def level_mass(data: Data, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the diagonal of Z'Z, with a further weight on each row."""
    levels = data.levels
    squares = levels.values**2 * (weights * data.roots**2)
    return np.bincount(levels.codes.ravel(), squares.ravel(), levels.start[-1])


def cross_tabulate(
    data: Data,
    weights: np.ndarray | None = None,
    centres: np.ndarray | None = None,
    known: Known | None = None,
) -> Crosstabs:
    """Return the products of Z with itself, with y and with the columns.

    ``weights`` and ``centres`` are those of a metric. Under one, Z is not centred.
    """
    levels, plain = data.levels, level_columns(data)
    weighted = plain if weights is None else (sparse.diags_array(weights) @ plain).tocsr()
    sums, with_columns = data.roots @ weighted, np.zeros((data.xty.size, levels.start[-1]))
    columns, every = np.arange(data.xty.size), np.arange(levels.start[-1])
    if known and known.data.crosstabs is not None and known.data.xty.size:
        old_columns, old_levels = np.split(known.old_coefs, [columns.size])
        places = np.ix_(old_columns, np.maximum(old_levels - known.data.xty.size, 0))
        with_columns[:] = known.data.crosstabs.with_columns[places]
        _fill_products(data, columns[old_columns < 0], every, weighted, with_columns)
        _fill_products(
            data, columns[old_columns >= 0], every[old_levels < 0], weighted, with_columns
        )
    else:
        _fill_products(data, columns, every, weighted, with_columns)
    if centres is not None:
        with_columns -= np.outer(centres, sums)

    among = (plain.T @ weighted).tocsr()
    mass = among.diagonal()
    among = (among - sparse.diags_array(mass)).tocsr()
    among.eliminate_zeros()
    among.sort_indices()
    # Each level's entries are in the order of the other terms, so each of those has a run of them.
    term_of_entry = np.searchsorted(levels.start, among.indices, side="right") - 1
    runs = np.repeat(np.arange(mass.size), np.diff(among.indptr)) * levels.terms.size
    counts = np.bincount(runs + term_of_entry, minlength=mass.size * levels.terms.size)
    return Crosstabs(
        with_columns=with_columns,
        with_y=data.y @ weighted,
        mass=mass,
        centring=sums * (weights is None and data.is_centred) / np.sqrt(data.total),
        run_start=np.append(0, np.cumsum(counts)).astype(np.int64),
        other_levels=among.indices.astype(np.uint32),
        products=among.data,
        shear=NO_SHEAR,
    )


def _fill_products(
    data: Data, columns: np.ndarray, listed: np.ndarray, Z: sparse.csr_array, out: np.ndarray
) -> None:
    """Put the products of some columns with the listed levels into their places in ``out``."""
    if listed.size == 0:
        return
    transposed = Z[:, listed].T.tocsr()
    for some in gen_batches(max(columns.size, 1), max(1, _MOST_ENTRIES // data.y.size)):
        out[np.ix_(columns[some], listed)] = (transposed @ take_columns(data, columns[some]).T).T


def find_shear(data: Data, tabs: Crosstabs, gram: np.ndarray, ridges: np.ndarray) -> Shear:
    """Return the shear of the terms that need one. ``gram`` is that of the columns.

    ``ridges`` holds each term's prior precision times the noise variance, which is infinite for a
    term that is mostly out. C is found by backfitting, one term at a time.
    """
    levels, squares = data.levels, np.diag(gram)
    term_of_level = np.repeat(np.arange(levels.terms.size), np.diff(levels.start))
    precision = tabs.mass + ridges[levels.terms][term_of_level]
    held = []
    for k in np.flatnonzero(np.isfinite(ridges[levels.terms])):
        own = slice(levels.start[k], levels.start[k + 1])
        products = tabs.with_columns[:, own]
        absorbed = np.einsum("jl,jl,l->j", products, products, 1.0 / precision[own])
        if np.any(absorbed > _LEAST_ABSORBED * squares):
            held.append(k)
    if not held:
        return NO_SHEAR

    listed = np.flatnonzero(np.isin(term_of_level, held))
    pointers = tabs.run_start[:: levels.terms.size]
    among = sparse.csr_array((tabs.products, tabs.other_levels, pointers), (precision.size,) * 2)
    among, precision = among[listed][:, listed], precision[listed]
    products = tabs.with_columns[:, listed]
    slopes, masks = np.zeros(products.shape), [term_of_level[listed] == k for k in held]
    for own in masks * (_BACKFITS if len(held) > 1 else 1):
        slopes[:, own] = (products[:, own] - slopes @ among[:, own]) / precision[own]

    # The Gram matrix of X - ZC, with the ridges' penalty on C.
    overlap = slopes @ (0.5 * (slopes * precision + slopes @ among) - products).T
    centring = slopes @ tabs.centring[listed]
    return Shear(
        held=np.array(held, dtype=np.int64),
        levels=listed,
        terms=levels.terms[term_of_level[listed]],
        slopes=slopes,
        ridges=ridges[levels.terms[held]],
        gram=gram + overlap + overlap.T - np.outer(centring, centring),
        ridge_grams=np.empty((0, 0, 0)),
    )


def with_shear(data: Data, ridges: np.ndarray) -> Data:
    """Return data under normal noise with a shear for these ridges, if any term needs one."""
    if data.crosstabs is None or data.cached_gram.shape[0] < max(data.xty.size, 1):
        return data
    shear = find_shear(data, data.crosstabs, data.cached_gram, ridges)
    if shear.held.size:
        parts = [shear.slopes[:, shear.terms == term] for term in data.levels.terms[shear.held]]
        shear = shear._replace(ridge_grams=np.array([part @ part.T for part in parts]))
    return data._replace(crosstabs=data.crosstabs._replace(shear=shear))
