"""From finished chains to answers in the user's units."""
