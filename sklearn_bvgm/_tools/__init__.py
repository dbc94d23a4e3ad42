"""What the search, the selector, the path and the plots use to work around an estimator.

- `folds` splits the rows for cross-validation, and scores those that are held out.
- `trials` fits a grid of b to the folds, and chooses among its values.
- `routing` passes weights and other metadata on to the estimator and the splitter.
- `effect_sizes` ranks the columns of a fit for the selector.
- `wrappers` finds a fitted model inside pipelines and other meta-estimators.
"""
