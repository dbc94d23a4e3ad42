"""Extensions of numba that shorten the compilation of the kernels."""
