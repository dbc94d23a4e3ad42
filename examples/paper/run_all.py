"""Reproduce the paper: print its tables, and write its figures to the output folder."""

import importlib

from common import make_parser

SCRIPTS = [
    "theory_curves",
    "three_priors",
    "three_regions",
    "cluster_mixing",
    "additive_curves",
    "ring_prior",
    "ozone",
    "pathway",
    "table2",
]

if __name__ == "__main__":
    make_parser(__doc__).parse_args()  # Each script reads the same options again.
    for name in SCRIPTS:
        script = importlib.import_module(name)
        print(f"\n{str(script.__doc__).splitlines()[0]}", flush=True)
        script.main()
