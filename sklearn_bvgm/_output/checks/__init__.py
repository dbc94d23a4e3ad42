"""Cheap checks, made after a fit, of whether the data contradict an assumption of the model.

A check reports a departure only if it is statistically significant. With enough rows, any real data
depart significantly from any model. So where a check can tell, it warns only if the departure
changes the answer, and otherwise it leaves a note in ``findings_``.

Start with `dispatch`, which decides which checks apply to a fit. These modules hold the checks:

- `table_faults`: rows are copies of others, or a column holds y.
- `target_kind`: y suits another estimator, or the fit interpolates repeated rows.
- `skew`: y is a skewed amount, or Student noise misses its mean.
- `neighbours`: the noise of nearby rows is correlated.
- `hidden_groups`: whole numbers are the codes of groups, or two categories name groups together.
- `subjects`: slopes differ between subjects, or an effect within them differs from that between.
- `cycles`: a time has a daily, weekly or yearly cycle that the model lacks.
- `residuals`: there are outliers, extra zeros or underdispersion, or `uneven_scale` has found rows
  whose intervals are too narrow.
- `selection`: a selected column rests on a missed curve or interaction, on uneven noise or on one
  or two rows. Its statistics come from `sensitivity`, and their algebra from `refit`.
- `random_slopes`: a slope for each level only stands in for uneven noise.
- `proportional_odds`: under ordered classes, an effect differs between the cutpoints.
- `proportional_hazards`: for survival times, a hazard ratio changes over time.
- `copies`: near copies of a column enter with coefficients that cancel.
- `diffuse`: many features matter a little each.

`evidence` holds what the checks read from a fit, and `advice` chooses their remedies. `candidates`
gives the columns that the two checks of proportionality test, `one_way` the analysis of variance by
groups, and `arrays` some helpers.
"""
