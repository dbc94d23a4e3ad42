"""What the installed scikit-learn can do with data frames."""

import polars as pl
import pytest
from sklearn.preprocessing import StandardScaler

needs_polars_names = pytest.mark.skipif(
    not hasattr(StandardScaler().fit(pl.DataFrame({"a": [0.0, 1.0]})), "feature_names_in_"),
    reason="this scikit-learn cannot read the column names of this polars",
)
