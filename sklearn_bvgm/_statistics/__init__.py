"""Summary statistics: making them from rows or z-scores, checking them, and their design."""
