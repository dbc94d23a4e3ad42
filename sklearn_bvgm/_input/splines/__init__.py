"""Knots, the basis and the design of an additive model."""
