"""Burn-in: all that is learned before the kept sweeps, and then frozen."""
