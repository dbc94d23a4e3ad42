"""What the estimators are assembled from: a base, a kind of design and a kind of outcome."""
