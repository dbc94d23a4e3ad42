"""The tuned constants of burn-in. They decide how soon the chains mix, never what they sample.

Each names a case that is worse without it. IA and IIA are designs of ``datasets.make_linear``.
"""

# ---- The stages, in units of n_burnin / UNITS sweeps.
UNITS = 12
# After the search: to settle under the true prior, to learn the rates, and to refine them.
SETTLING_STAGES = (2, 2, 4)
# Beyond this cost of a sweep over all of X, the first stages are shortened in proportion. Beyond
# the next, one chain evaluates the terms for all. They save a half and a fifth on 1000 x 20,000.
DEAR_SCAN, DEAR_EVALUATION = 5e5, 1e7

# ---- The search.
MOST_SEARCHED_SHARE = (
    0.25  # of all terms. ``Traits.search_density`` sets another limit by the rows.
)
SEARCH_BUDGET = 5e7  # per chain, in the units of ``sweep_cost``
SEARCH_UNITS = (8, 60)  # the least and the most that it comes to. A fixed 20 loses signals of IA.
# Beyond the least, half of each stage has log odds of inclusion this much higher. Without that,
# the signals of IA are found half as often in 160 rows.
HEATING = 0.6
# A search is promising if, among terms that the chains hold, the lasting are this share of the
# passing. Noise alone stays below. It then goes on PATIENCE times longer, which IIA needs.
PROMISING, PATIENCE = 0.33, 6
# It has settled when so few terms pass through for each row. With more, noise is still standing in
# for signals that have not been found.
PASSING_PER_ROW = 0.085
# Or when sigma stays above this share of y's sd, since proxies would fit hidden signals in part.
# That spares data with little signal the whole budget.
NOTHING_HIDDEN = 0.8

# ---- Choosing between modes.
DECISIVE = 5.0  # the log posterior ratio at which one mode is given up for another
DISTINCT = 0.2  # fits whose log sigmas differ by this much are different modes
# The search's fit casts doubt on the final one if it was closer by this many DISTINCT: more if it
# had settled, since a settled search overfits by the noise that it holds. That is the only sign of
# the signals that IIA hides in 85 rows.
UNSETTLED_MARGIN, SETTLED_MARGIN = 1.25, 2.5

# ---- The start from least squares, for effects that show only jointly, such as raw powers.
MAX_START_COLUMNS = 1000  # Beyond this its cubic cost would exceed that of the fit.
JOINT_INFLATION = 20.0  # With less variance inflation, a column can enter on its own.
CLOSE_PAIR = 0.95  # the correlation that gives about that inflation

# ---- Visits per sweep. A term's rate is a floor, plus these multiples of its probability q and of
# its doubt q (1 - q). The variance of its estimate goes with the doubt over the rate.
RATE_TERMS = (0.15, 6.0)
FLOOR_VISITS, FLOOR_RANGE = 12.0, (0.004, 0.25)  # for all terms together; for each
MOST_VISITS = 60.0  # above the floor. With no limit, communities and GDSC take twice as long.
# A term of many levels is visited in every sweep if that costs less than the first, and in at least
# the second share of them.
CHEAP_LEVELS, LEAST_LEVEL_RATE = 5e4, 0.125
# A short burn-in can miss stand-ins that are then seldom visited, as among spectra. A run of
# automatic length that is in doubt after so many sweeps discards them, and learns the rates anew.
RETUNINGS = (512, 2048)

# ---- Terms that are alike. Diamonds' length, width and depth pass their pairs among them.
N_PARTNERS, LEAST_LIKENESS = 12, 0.2  # the slots for a term's partners; their least RV coefficient
SURE_PARENT = 0.95  # Below this probability, a parent is a partner of its children.
# Two main terms trade places if they correlate so closely and one is so likely, as do churn's
# minutes and charge.
NEAR_COPY, LIKELY_COPY, MOST_TRADES = 0.9, 0.2, 12

# ---- Choosing the move.
# Most sweeps are those of ``block_gibbs`` from so many included columns, and so many for each term.
BLOCK_COLUMNS, BLOCK_WIDTH = 64, 3.0
SWAP_TIME = 0.25  # the share of the time that add-drop-swap then keeps
# The families that such a sweep tries: spread evenly, and at most among those in doubt.
FAMILY_VISITS = (0.5, 2.0)
MANY_COLUMNS, LEAST_THINNING = 300, 0.2  # Beyond so many, sure terms are visited less often.
IDLE_COLUMNS = 0.5  # of improbable terms in such a sweep, for each included column
SMALL_TABLE = 64  # With so few columns, add-drop-swap is cheap even while all are in.
# Integrating out all included columns is worth its cost while they are few or, under a learned
# share, up to a cost: single-site sweeps never cross between a total and its parts.
FEW_COLUMNS, DEAR_SWAPS = 100, 5e6
LITTLE_DOUBT = 20.0  # Unless their doubts add up to more. A small b would take three times as long.
SPARE_COLUMNS = 200  # how far a model may outgrow that of burn-in before the move is changed
SURROGATE_ROWS = 6.0  # for each included column, from which a normal surrogate is tried
LEAST_ACCEPTED = 0.25  # the share of its sweeps that each chain must accept. Spam falls short.
# A chain gets a ``companion`` if a Newton sweep costs this much, and keeps it while this share of
# the swaps is made. That about halves a fit of 200,000 rows.
DEAR_NEWTON_SWEEP, LEAST_SWAPPED = 2e6, 0.5
MAX_CACHED = 1500  # columns whose products are cached if not all can be. 4000 x 2500 gains a fifth.
MAX_METRIC_COLUMNS = 500  # Beyond this, weighting all products anew costs more than it saves.
DEAR_PRODUCTS = 1e10  # rows times squared columns, from which pairs keep the metric's first weights
# The same where most terms are blocks, or twice that with more rows than columns. A cache allows a
# surrogate, under which a wide table of classes often misses a U shape or a pure pair.
MAX_BLOCK_METRIC_COLUMNS = 2000
