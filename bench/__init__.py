"""Benchmarks of supernodal: see `python -m bench --help` and docs/benchmarking.md."""
