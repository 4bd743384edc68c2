import os


def allowed_cores() -> set[int]:
    return os.sched_getaffinity(0)
