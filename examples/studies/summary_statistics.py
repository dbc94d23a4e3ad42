"""Fits to summary statistics: accuracy and speed against susie_rss, and the cost of a dask array.

The genotypes are simulated, unless --data names a folder with n3finemapping.csv.gz: the matrix
X of N3finemapping in the R package susieR (Wang, Sarkar, Carbonetto and Stephens 2020), with a
header, and with any column named y ignored. The peer is left out if R lacks susieR.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from sklearn_bvgm import BVGMRegressor, SufficientStatistics

SUSIE = """
shape <- as.numeric(commandArgs(TRUE)); p <- shape[1]; input <- file("input", "rb")
listed <- function(v) paste0("[", paste(v, collapse = ","), "]")
invisible(loadNamespace("susieR"))
while (length(z <- readBin(input, "double", p))) {
  R <- matrix(readBin(input, "double", p^2), p)
  cpu <- sum(system.time(fit <- susieR::susie_rss(z, R, n = shape[2], check_prior = FALSE))[1:2])
  sets <- listed(sapply(fit$sets$cs, function(members) listed(members - 1)))
  cat(listed(c(cpu, listed(fit$pip), sets)), "\n")
}"""

DASK = """
import resource, sys, time
import dask, dask.array as da
from sklearn_bvgm import BVGMRegressor, SufficientStatistics
n_rows, rng = int(sys.argv[1]), da.random.default_rng(0)
X = rng.random((n_rows, 200), chunks=(50_000, 200))
y = X[:, 7] + rng.standard_normal(n_rows, chunks=50_000)
start = time.process_time()
with dask.config.set(num_workers=2):
    if sys.argv[2] == "ours":
        model = BVGMRegressor(random_state=0).fit_statistics(SufficientStatistics.from_data(X, y))
        assert model.selection_proba_[7] > 0.99
    else:
        (X.T @ X).compute()
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


class Case(NamedTuple):
    """The input of one fit, and its true features."""

    z: np.ndarray
    correlation: np.ndarray
    n_samples: int
    true: np.ndarray


Result = tuple[float, np.ndarray, list]  # CPU seconds, probabilities and credible sets


def simulated_genotypes(n_features: int, n_rows: int = 574) -> np.ndarray:
    """Return counts of an allele on two chromosomes, along which neighbours are alike."""
    rng = np.random.default_rng(0)
    latent = lfilter([0.02**0.5], [1, -0.99], rng.standard_normal((2, n_rows, n_features + 300)))
    return (latent[..., 300:] > rng.uniform(0.0, 1.0, n_features)).sum(axis=0, dtype=float)


def half_rows(X: np.ndarray, seed: int) -> Case:
    """Return one to five effects that explain a fifth of y, with R from half of the rows."""
    rng, n_rows = np.random.default_rng(seed), len(X)
    true = rng.choice(X.shape[1], seed % 5 + 1, replace=False)
    signal = X[:, true] @ rng.normal(size=true.size)
    y = signal + rng.normal(scale=2 * signal.std(), size=n_rows)
    r = (X - X.mean(axis=0)).T @ (y - y.mean()) / (n_rows * X.std(axis=0) * y.std())
    half = np.random.default_rng([seed, 1]).permutation(n_rows)[: n_rows // 2]
    return Case(r * np.sqrt((n_rows - 2) / (1 - r**2)), np.corrcoef(X[half].T), n_rows, true)


def small_panel(X: np.ndarray, seed: int) -> Case:
    """Return effects of joint z = 25 in a large study of X's population, with R from 500 of it."""
    rng, scaled = np.random.default_rng(seed), (X - X.mean(axis=0)) / X.std(axis=0)
    true = rng.choice(X.shape[1], seed % 5 + 1, replace=False)
    signal = scaled[:, true] @ rng.normal(size=true.size)
    z = (25 * signal / np.linalg.norm(signal) + rng.normal(size=len(X))) @ scaled / len(X) ** 0.5
    return Case(z, np.corrcoef(X[rng.integers(len(X), size=500)].T), 50_000, true)


def ours(cases: list[Case]) -> Iterator[Result]:
    """Fit with the defaults. The time includes reading the input and finding the sets."""
    for seed, (z, correlation, n_samples, _) in enumerate(cases):
        start = time.process_time()
        statistics = SufficientStatistics.from_z_scores(z, correlation, n_samples)
        model = BVGMRegressor(random_state=seed).fit_statistics(statistics)
        sets = [found.features for found in model.credible_sets()]
        yield time.process_time() - start, model.selection_proba_, sets


def susie_rss(cases: list[Case]) -> Iterator[Result]:
    """Fit with the peer's defaults, less a check that would stop it on some of these inputs."""
    installed = ["Rscript", "-e", "library(susieR)"]
    if not shutil.which("Rscript") or subprocess.run(installed, capture_output=True).returncode:
        return
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "input").open("wb") as file:
            for case in cases:
                case.z.tofile(file)
                ((case.correlation + case.correlation.T) / 2).tofile(file)
        Path(folder, "fit.R").write_text(SUSIE)
        command = ["Rscript", "fit.R", str(cases[0].z.size), str(cases[0].n_samples)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    yield from map(json.loads, done.stdout.splitlines())


def compare(title: str, cases: list[Case]) -> None:
    """Print how often a set holds a true feature, and how often a true feature is in a set."""
    print(f"\n{title}")
    for method in (ours, susie_rss):
        if not (results := list(method(cases))):
            print(f"  {method.__name__} is not installed")
            continue
        holds, sizes, found, errors = [], [], [], []
        for case, (_, proba, sets) in zip(cases, results, strict=True):
            holds += [np.isin(members, case.true).any() for members in sets]
            sizes += map(len, sets)
            found += [any(j in members for members in sets) for j in case.true]
            errors.append(np.sum((proba - np.isin(np.arange(case.z.size), case.true)) ** 2))
        print(
            f"  {method.__name__}: coverage {np.mean(holds):.3f} ({sum(holds)} of {len(holds)}), "
            f"power {np.mean(found):.3f} ({sum(found)} of {len(found)}), median size "
            f"{np.median(sizes):.1f}, Brier {np.mean(errors):.2f}, "
            f"{np.mean([result[0] for result in results]):.2f} CPU s",
            flush=True,
        )


def large_array(n_rows: int) -> None:
    """Print the time and the peak memory of a whole fit and of the bare product, each alone."""
    print(f"\nA dask array of {n_rows:,} x 200, on two threads")
    seconds = []
    for task in ("ours", "X.T @ X"):
        output = subprocess.check_output([sys.executable, "-c", DASK, str(n_rows), task], text=True)
        spent, memory = map(float, output.split())
        seconds.append(spent)
        print(f"  {task}: {spent:.1f} CPU s, {memory:.2f} GB", flush=True)
    print(f"  ratio {seconds[0] / seconds[1]:.2f}")


if __name__ == "__main__":
    parts = ["dask", "half", "panel", "wide"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with the real genotypes")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--traits", type=int, default=40)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check the script")
    args = parser.parse_args()
    if "dask" in args.only:  # First, since a new process inherits the peak memory of this one.
        large_array(50_000 if args.quick else 20_000_000)
    if args.data:
        table = pd.read_csv(args.data / "n3finemapping.csv.gz")
        X = table.drop(columns="y", errors="ignore").to_numpy(float)
    else:
        X = simulated_genotypes(40 if args.quick else 1000)
    seeds = range(1 if args.quick else args.traits)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        list(ours([half_rows(X[:, :20], 0)]))  # Loading the compiled code is not timed.
        if "half" in args.only:
            compare("Correlations from half of the rows", [half_rows(X, seed) for seed in seeds])
        if "panel" in args.only and not args.quick:
            compare("Strong effects and a small panel", [small_panel(X, seed) for seed in seeds])
        if "wide" in args.only and not args.quick:
            # Shuffling the rows of each copy makes five unlinked regions.
            copies = [np.random.default_rng(k).permutation(X[:, :1000]) for k in range(5)]
            compare("5000 features", [half_rows(np.hstack(copies), seed) for seed in range(5)])
