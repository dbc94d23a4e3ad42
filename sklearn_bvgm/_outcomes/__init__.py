"""All that depends on the law of y, one file for each."""
