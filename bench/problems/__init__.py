"""The benchmark matrices, by "name:size" or by the path of a .npz file."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from .catalog import APPLIED, DEFINITE, GENERATORS, LISTS, SUITE
from .parts import Sparse

__all__ = [
    "APPLIED",
    "DEFINITE",
    "GENERATORS",
    "LISTS",
    "SUITE",
    "expand",
    "generate",
    "is_definite",
    "is_file",
    "label",
]


def is_file(problem: str) -> bool:
    return problem.endswith(".npz")


def is_definite(problem: str) -> bool:
    """Whether the problem is positive definite by construction."""
    return problem.partition(":")[0] in DEFINITE


def label(problem: str) -> str:
    return Path(problem).stem if is_file(problem) else problem


def _parse(problem: str) -> tuple[Callable[[int], Sparse], int]:
    name, _, size = problem.partition(":")
    if name not in GENERATORS or not size.isdigit():
        raise ValueError(
            f"{problem!r} is not a .npz file, a folder of them, a list ({', '.join(LISTS)}), "
            f"or name:size with a name among {', '.join(GENERATORS)}"
        )
    return GENERATORS[name], int(size)


def expand(problems: Iterable[str]) -> list[str]:
    """Replace each list and folder by the problems in it, and check the other names."""
    expanded: list[str] = []
    for problem in problems:
        if problem in LISTS:
            expanded += LISTS[problem]
            continue
        if files := sorted(Path(problem).rglob("*.npz")):
            expanded += [str(path) for path in files]
            continue
        if not (is_file(problem) and Path(problem).is_file()):
            _parse(problem)
        expanded.append(problem)
    return expanded


def generate(problem: str) -> sp.csc_array:
    """The matrix in canonical CSC form, in double precision, with narrow indices if they fit."""
    if is_file(problem):
        A = sp.csc_array(sp.load_npz(problem))
    else:
        generator, size = _parse(problem)
        A = sp.csc_array(generator(size))
    A.sum_duplicates()
    index: type[np.signedinteger] = np.int32 if max(A.nnz, *A.shape) < 2**31 else np.int64
    data = A.data.astype(np.result_type(A.dtype, np.float64), copy=False)
    return sp.csc_array((data, A.indices.astype(index), A.indptr.astype(index)), shape=A.shape)
