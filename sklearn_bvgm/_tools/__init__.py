"""The parts of the search, the selector and the path."""
