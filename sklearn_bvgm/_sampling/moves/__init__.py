"""The moves. Each leaves the posterior exactly invariant.

Each module states the target of its move, its proposal and its acceptance ratio.
"""
