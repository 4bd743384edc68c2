"""From a `Request` to a `Factorization`."""
