"""The samplers of the paper, and its exchange between values of b. The default uses none."""
