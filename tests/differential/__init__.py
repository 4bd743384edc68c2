"""Every result, on structured matrices, against SuperLU and dense LAPACK. See `__main__`."""
