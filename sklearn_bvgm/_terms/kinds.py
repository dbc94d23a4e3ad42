"""The kinds of term. The sampler knows them only as the rows of this table.

A term of the first kind says whether a feature is in. Any other is a *child* of the main terms of
the features that it reads, and may be in only while those are. A new kind needs a row here, and a
``Term`` that names it.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    """The prior of one kind of term. Each kind learns its own share of included terms."""

    name: str
    n_parents: int
    highest_share: float  # of the allowed terms that are in, under the prior
    toll: float  # what each included term costs beyond the share, in log odds
    slab_sd: float  # of the log of the slab's learned scale; 0 if the scale is b itself


KINDS = (
    # With a higher share, idle columns come in with the many that matter. The outcome adds a toll.
    # Learning the slab helps where signals are weak.
    Kind("main", n_parents=0, highest_share=1 / 3, toll=0.0, slab_sd=0.5),
    # With a lower share, a U shape would pay for its line and its curve, where the paper's spline
    # pays once.
    Kind("curve", n_parents=1, highest_share=0.75, toll=0.0, slab_sd=0.0),
    # Without the toll, tables with no interaction fill up with tiny ones.
    Kind("pair", n_parents=2, highest_share=0.5, toll=1.0, slab_sd=0.0),
    # Few columns have gaps, and being missing matters about as often as not.
    Kind("gap", n_parents=1, highest_share=0.5, toll=0.0, slab_sd=0.0),
    # A time is offered several cycles, and without the toll one would often come in by chance.
    Kind("cycle", n_parents=1, highest_share=0.5, toll=1.0, slab_sd=0.0),
)
MAIN, CURVE, PAIR, GAP, CYCLE = range(len(KINDS))
