"""The chain loop and its moves. All numba code lives here."""
