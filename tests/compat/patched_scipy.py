"""A pytest plugin that runs SciPy's own tests with our functions in place of its own."""

import supernodal


def pytest_configure(config):
    patch = supernodal.patch_scipy()
    patch.__enter__()
    config.add_cleanup(lambda: patch.__exit__(None, None, None))
