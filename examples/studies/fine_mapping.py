"""Credible sets on genotypes, from the rows and from summary statistics, against susieR.

The peer is left out if R lacks susieR.
"""

import json
import shutil
import subprocess
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import load, run, warm
from scipy.signal import lfilter

from sklearn_bvgm import BVGMRegressor, SufficientStatistics

# Its defaults, less a check that would stop susie_rss on some of these inputs.
SUSIE = """
shape <- as.numeric(commandArgs(TRUE)); input <- file("input", "rb")
listed <- function(v) paste0("[", paste(v, collapse = ","), "]")
invisible(loadNamespace("susieR"))
while (length(v <- readBin(input, "double", shape[1]))) {
  M <- matrix(readBin(input, "double", shape[1] * shape[2]), shape[1], byrow = TRUE)
  used <- system.time(fit <- if (shape[3]) {
    susieR::susie_rss(v, M, n = shape[3], check_prior = FALSE)
  } else susieR::susie(M, v))
  sets <- listed(sapply(fit$sets$cs, function(members) listed(members - 1)))
  cat(listed(c(sum(used[1:2]), listed(fit$pip), sets)), "\n")
}"""
BINS = [0, 0.01, 0.03, 0.1, 0.3, 0.5, 0.9, 1]


class Case(NamedTuple):
    """The input of one fit, and its true features."""

    vector: np.ndarray  # y, or z-scores
    matrix: np.ndarray  # X, or correlations
    n_samples: Any  # behind the z-scores; 0 for rows
    true: np.ndarray


Result = tuple[float, np.ndarray, list]  # CPU seconds, probabilities and credible sets


def genotypes(args: Namespace) -> np.ndarray:
    """Return the real ones, or allele counts on two chromosomes whose neighbours are alike."""
    if args.data:
        return load(args.data, "n3finemapping")[0].to_numpy()
    rng, n_features = np.random.default_rng(0), 40 if args.quick else 1000
    latent = lfilter([0.02**0.5], [1, -0.99], rng.standard_normal((2, 574, n_features + 300)))
    return (latent[..., 300:] > rng.uniform(0.0, 1.0, n_features)).sum(axis=0, dtype=float)


def trait(X: np.ndarray, seed: int) -> Case:
    """Return one to five effects that explain a fifth of y."""
    rng = np.random.default_rng(seed)
    true = rng.choice(X.shape[1], seed % 5 + 1, replace=False)
    signal = X[:, true] @ rng.normal(size=true.size)
    return Case(signal + rng.normal(scale=2 * signal.std(), size=len(X)), X, 0, true)


def z_scores(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the Wald statistic of each column's simple regression."""
    r = (y - y.mean()) @ X / (len(y) * X.std(axis=0) * y.std())
    return r * np.sqrt((len(y) - 2) / (1 - r**2))


def summarised(X: np.ndarray, seed: int) -> Case:
    """Return the z-scores of such a trait, with the correlations of half of the rows."""
    (y, _, _, true), n_rows = trait(X, seed), len(X)
    kept = np.random.default_rng([seed, 1]).permutation(n_rows)[: n_rows // 2]
    return Case(z_scores(X, y), np.corrcoef(X[kept].T), n_rows, true)


def large_study(X: np.ndarray, seed: int) -> Case:
    """Return effects of joint z = 25 in a large study of X's population, with R from 500 of it."""
    rng, scaled = np.random.default_rng(seed), (X - X.mean(axis=0)) / X.std(axis=0)
    true = rng.choice(X.shape[1], seed % 5 + 1, replace=False)
    signal = scaled[:, true] @ rng.normal(size=true.size)
    z = (25 * signal / np.linalg.norm(signal) + rng.normal(size=len(X))) @ scaled / len(X) ** 0.5
    return Case(z, np.corrcoef(X[rng.integers(len(X), size=500)].T), 50_000, true)


def faulty(X: np.ndarray, seed: int, fault: str) -> Case:
    """Return one effect with z near 60 in a large study of X's population, with the exact R."""
    rng, n_rows = np.random.default_rng(seed), 20_000
    true, rows = rng.choice(X.shape[1], 1), rng.integers(len(X), size=n_rows)
    study = X[rows]
    y = 0.45 * study[:, true[0]] / study[:, true[0]].std() + rng.normal(size=n_rows)
    z, sizes = z_scores(study, y), np.full(X.shape[1], n_rows)
    if "missing" in fault:
        fewer = rng.random(z.size) < 0.02
        z[fewer], sizes[fewer] = z_scores(study[:14_000, fewer], y[:14_000]), 14_000
    z = z * np.sqrt(n_rows / (n_rows - 2 + z**2)) if fault == "score test" else z
    z = z.clip(-38.5, 38.5) if fault == "capped" else z
    stated = {"wrong n": 2000, "missing rows, with each n": sizes}.get(fault, n_rows)
    return Case(z, np.corrcoef(study.T), stated, true)


def ours(cases: list[Case]) -> Iterator[Result]:
    """Fit with the defaults. The time includes reading the input and finding the sets."""
    warm(BVGMRegressor())
    for seed, (vector, matrix, n_samples, _) in enumerate(cases):
        start, model = time.process_time(), BVGMRegressor(random_state=seed)
        if n_samples:
            model.fit_statistics(SufficientStatistics.from_z_scores(vector, matrix, n_samples))
        else:
            model.fit(matrix, vector)
        sets = [found.features for found in model.credible_sets()]
        yield time.process_time() - start, model.selection_proba_, sets


def susie(cases: list[Case]) -> Iterator[Result]:
    """Fit with susie or susie_rss."""
    installed = ["Rscript", "-e", "library(susieR)"]
    if not shutil.which("Rscript") or subprocess.run(installed, capture_output=True).returncode:
        return
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "input").open("wb") as file:
            for vector, matrix, n_samples, _ in cases:
                vector.tofile(file)
                ((matrix + matrix.T) / 2 if n_samples else matrix).tofile(file)
        Path(folder, "fit.R").write_text(SUSIE)
        command = ["Rscript", "fit.R", *map(str, [*matrix.shape, n_samples])]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    yield from map(json.loads, done.stdout.splitlines())


def compare(cases: list[Case], calibration: bool = False) -> None:
    """Print how often a set holds a true feature, and how often a true feature is in a set."""
    truth = np.array([np.isin(np.arange(case.matrix.shape[1]), case.true) for case in cases])
    for method in (ours, susie):
        if not (results := list(method(cases))):
            print(f"  {method.__name__} is not installed")
            continue
        holds, sizes, found = [], [], []
        for case, (_, _, sets) in zip(cases, results, strict=True):
            holds += [np.isin(members, case.true).any() for members in sets]
            sizes += map(len, sets)
            found += [any(j in members for members in sets) for j in case.true]
        proba = np.array([result[1] for result in results])
        print(
            f"  {method.__name__}: coverage {np.mean(holds):.3f} ({sum(holds)} of {len(holds)}), "
            f"power {np.mean(found):.3f} ({sum(found)} of {len(found)}), median size "
            f"{np.median(sizes):.1f}, Brier {np.sum((proba - truth) ** 2) / len(cases):.2f}, "
            f"{np.mean([result[0] for result in results]):.3f} CPU s",
            flush=True,
        )
        if calibration:
            table = pd.DataFrame({"features": 1, "expected": proba.ravel(), "true": truth.ravel()})
            bins = pd.cut(table.expected, BINS, include_lowest=True).rename("probability")
            print(table.groupby(bins, observed=True).sum().round(1).T.to_string())


def rows(args: Namespace) -> None:
    """From the rows"""
    X = genotypes(args)
    compare([trait(X, seed) for seed in range(1 if args.quick else 40)], calibration=True)


def half(args: Namespace) -> None:
    """From z-scores, with correlations from half of the rows"""
    X = genotypes(args)
    compare([summarised(X, seed) for seed in range(1 if args.quick else 40)])


def panel(args: Namespace) -> None:
    """Strong effects and a small panel"""
    X = genotypes(args)
    compare([large_study(X, seed) for seed in range(1 if args.quick else 40)])


def faults(args: Namespace) -> None:
    """One strong effect, and z-scores with a fault"""
    X = genotypes(args)[:, 300:600] if not args.quick else genotypes(args)
    kinds = ["none", "score test", "wrong n", "capped", "missing rows", "missing rows, with each n"]
    for fault in kinds:
        false = silent = found = warned = 0
        for seed in range(n_traits := 1 if args.quick else 20):
            z, matrix, n_samples, true = faulty(X, seed, fault)
            statistics = SufficientStatistics.from_z_scores(z, matrix, n_samples)
            model = BVGMRegressor(random_state=seed).fit_statistics(statistics)
            holds = [true[0] in each.features for each in model.credible_sets()]
            false, found = false + (not all(holds)), found + any(holds)
            silent += not (all(holds) or model.findings_)
            warned += bool(model.findings_)
        print(
            f"  {fault}: of {n_traits} traits, {found} found, {false} with a false set "
            f"({silent} in silence), {warned} warned",
            flush=True,
        )


def wide(args: Namespace) -> None:
    """Five regions side by side, unlinked by shuffling the rows of each"""
    region = genotypes(args)[:, :1000]
    X = np.hstack([np.random.default_rng(k).permutation(region) for k in range(5)])
    compare([summarised(X, seed) for seed in range(1 if args.quick else 3)])


if __name__ == "__main__":
    run(__doc__, [rows, half, panel, faults, wide])
