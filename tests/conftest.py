import os
import platform
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=100, derandomize=True, **COMMON)
settings.register_profile("sanitized", max_examples=25, derandomize=True, **COMMON)
settings.register_profile("thorough", max_examples=2000, derandomize=False, **COMMON)
settings.register_profile(
    "emulated", max_examples=10, derandomize=True, phases=[Phase.explicit, Phase.generate], **COMMON
)
IS_EMULATED = "SUPERNODAL_EMULATED" in os.environ
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "emulated" if IS_EMULATED else "quick"))


def pytest_addoption(parser):
    parser.addoption(
        "--matrices",
        default=os.environ.get("SUPERNODAL_MATRICES"),
        help="a folder of .npz matrices in spd/, indefinite/, unsymmetric/, complex/ and singular/",
    )


def pytest_generate_tests(metafunc):
    """A test that takes `path` runs on the files that match its `matrices` mark."""
    if mark := metafunc.definition.get_closest_marker("matrices"):
        folder = metafunc.config.getoption("--matrices")
        paths = (
            [path for glob in mark.args for path in sorted(Path(folder).glob(glob))]
            if folder
            else []
        )
        if folder and not paths:
            raise pytest.UsageError(f"{folder} has nothing that matches {mark.args}")
        metafunc.parametrize("path", paths, ids=[path.stem for path in paths])


def pytest_configure(config):
    config.addinivalue_line("markers", "matrices(*globs): runs on files under --matrices")
    config.addinivalue_line("markers", "slow: left out on an emulated processor")
    if platform.machine() == "aarch64":
        # There NumPy's determinant, which is only our reference, warns even of a complex 1 x 1.
        ignored = r"ignore:(divide by zero|invalid value) encountered in (slog)?det:RuntimeWarning"
        config.addinivalue_line("filterwarnings", ignored)
    if IS_EMULATED and not config.option.markexpr:
        config.option.markexpr = "not slow"
