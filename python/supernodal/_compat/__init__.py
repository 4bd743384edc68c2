"""SciPy's signatures, and putting them in SciPy's place."""
