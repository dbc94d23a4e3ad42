"""The tuned constants of burn-in. They decide how soon the chains mix, never what they sample."""

# ---- The stages, in units of n_burnin / UNITS sweeps.
UNITS = 12
# After the search: to settle under the true prior, to learn the rates, and to refine them.
SETTLING_STAGES = (2, 2, 4)
# A single-site sweep reads all of X, and on large data a few find all that is plain. Beyond this
# cost, the first stages are shortened in proportion. A search that does not settle still goes on.
DEAR_SCAN = 5e5
DEAR_SURVEY = 1e7  # Beyond this cost, one chain weighs the terms for all, if they fit alike.

# ---- The search, for signals that hide each other and that no single one could reveal.
# They come in together in a model that holds many terms, but is far from fitting every row.
SEARCH_FILL = 0.25  # terms that the prior expects, per row
SEARCH_FILL_OF_CLASSES = 0.03  # A label holds one bit at most, and fuller models separate them.
SEARCH_BUDGET = 5e7  # per chain, in the units of ``sweep_cost``
SEARCH_UNITS = (8, 60)  # the least and the most units that the budget may come to
# A search is promising if, among terms that the chains hold, the lasting are this share of the
# passing. Noise alone stays below. It then goes on PATIENCE times longer.
PROMISING, PATIENCE = 0.33, 6
# It has settled when log sigma is steady to STEADY / sqrt(rows), and few terms pass through for
# each row. With more, noise is still standing in for signals that have not been found.
STEADY, PASSING_PER_ROW = 3.5, 0.085
# Or when sigma stays above this share of y's sd: hidden signals would be fitted in part by proxies.
NOTHING_HIDDEN = 0.8

# ---- Choosing between modes.
DECISIVE = 5.0  # the log posterior ratio at which one mode is given up for another
DISTINCT = 0.2  # fits whose log sigmas differ by this much are different modes
# A fuller fit is a rival of the final one if it was closer by this many DISTINCT: more if it had
# settled, since a settled search overfits by the noise that it holds.
RIVAL_MARGINS = (1.25, 2.5)
POOR_FIT = 0.55  # sigma over sd(y). A better fit has no rival: wide noise fits closely too.

# ---- The start from least squares, for effects that show only jointly.
MAX_START_COLUMNS = 1000  # Beyond this its cubic cost would exceed that of the fit.
JOINT_INFLATION = 20.0  # With less variance inflation, a column can enter on its own.
CLOSE_PAIR = 0.95  # the correlation that gives about that inflation

# ---- Visits per sweep. A term's rate is a floor, plus these multiples of its probability q, of
# its doubt q (1 - q), and of the doubt squared: the error of an estimate grows with the doubt.
RATE_TERMS = (0.15, 2.0, 40.0)
FLOOR_VISITS, FLOOR_RANGE = 12.0, (0.004, 0.25)  # for all terms together; for each
MOST_VISITS = 60.0  # above the floor. More would leave sigma and the scales too seldom drawn.
# A short burn-in can miss stand-ins that are then seldom visited. A run of automatic length that
# is in doubt after so many sweeps discards them as further burn-in, and learns the rates anew.
RETUNINGS = (512, 2048)

# ---- Choosing the move.
SMALL_TABLE = 64  # With so few columns, add-drop-swap is cheap even while all are in.
FEW_COLUMNS = 100  # Up to so many included columns, integrating them all out is worth its price,
LITTLE_DOUBT = 20.0  # unless their doubts sum to more than this.
SPARE_COLUMNS = 200  # how far a model may outgrow that of burn-in before the move is changed
SURROGATE_ROWS = 6.0  # for each included column, from which a normal surrogate is tried
LEAST_KEPT = 0.25  # the share of its sweeps that each chain must accept
MAX_POOL = 1500  # columns whose products are cached when not all can be: 18 MB
MAX_METRIC_COLUMNS = 500  # Beyond this, weighting all products anew costs more than it saves.
