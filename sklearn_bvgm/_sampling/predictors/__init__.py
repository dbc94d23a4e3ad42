"""Outcomes with several predictors. One driver updates each predictor given the others."""
