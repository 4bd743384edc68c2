"""The BLAS, the operating system, threads and progress."""
