"""Cheap checks, after a fit, of whether the data are as the model assumes.

Each speaks only if a departure is both beyond chance and large enough to matter, since with enough
rows no real data pass a test of significance alone.
"""
