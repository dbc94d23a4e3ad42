"""What the benchmarks share: one thread, CPU time, and fresh processes."""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sklearn_bvgm import BVGMRegressor

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def run(description: str | None, sections: list[Callable[[bool], None]]) -> None:
    """Run the sections that the command line names, with warm kernels and one thread."""
    names = [section.__name__ for section in sections]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check the script")
    args = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        BVGMRegressor().fit(np.eye(40), np.arange(40))
        for section in sections:
            if section.__name__ in args.only:
                print(f"\n{section.__doc__}", flush=True)
                section(args.quick)


def cpu_seconds(function: Callable[..., Any], *args: Any, **kwargs: Any) -> float:
    """Return the CPU time of one call."""
    start = time.process_time()
    function(*args, **kwargs)
    return time.process_time() - start


def in_new_process(code: str, **environment: str) -> str:
    """Return what some Python code prints in an interpreter of its own."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    environment = os.environ | ONE_THREAD | environment
    return subprocess.check_output(command, env=environment, text=True).strip()


def report(label: str, ours: float, peer: str, theirs: float | None) -> None:
    """Print one comparison of CPU times."""
    if theirs is None:
        print(f"  {label}: {ours:.3f} s; {peer} is not installed", flush=True)
    else:
        print(
            f"  {label}: {ours:.3f} s; {peer} {theirs:.3f} s; ratio {ours / theirs:.3f}", flush=True
        )
