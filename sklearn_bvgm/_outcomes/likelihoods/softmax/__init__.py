"""Several classes as one softmax, sampled class by class with the moves of two classes."""
