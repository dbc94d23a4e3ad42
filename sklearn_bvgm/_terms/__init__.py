"""From the features to terms, and from terms to the columns and the prior that the sampler sees."""
